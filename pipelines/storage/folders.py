"""Where local state is kept. This avoids importing the registry, which takes seconds."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

from filelock import FileLock

Files = Mapping[str, bytes]
"""A folder's contents, by relative path."""

# File systems allow 255, and the longest suffix is SQLite's.
_MOST_NAME_BYTES = 255 - len(".db-journal")


def state_folder() -> Path:
    """The folder of a SQLite model store, or else ./mlruns. It may not exist yet."""
    uri = os.environ.get("MLFLOW_TRACKING_URI", "")
    local = uri.startswith("sqlite:///")
    return (Path(uri.removeprefix("sqlite:///")).parent if local else Path("mlruns")).resolve()


def file_name(site_name: str) -> str:
    """A site's name, cut short where its letters take more bytes than a file's name may."""
    raw = site_name.encode()
    if len(raw) <= _MOST_NAME_BYTES:
        return site_name
    return f"{site_name[:40]}~{hashlib.sha256(raw).hexdigest()[:16]}"


def read_files(folder: Path) -> dict[str, bytes]:
    found = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in found}


def write_files(folder: Path, files: Files) -> None:
    for name, raw in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(raw)


def create_whole(file: Path, fill: Callable[[Path], object]) -> None:
    """Create a missing file atomically and only once, by having `fill` write it elsewhere."""

    def missing() -> bool:
        return not file.exists() or file.stat().st_size == 0

    if not missing():
        return
    work = file.parent / "locks" / f".{file.name}"
    with FileLock(f"{work}.lock"):
        if missing():
            work.mkdir(exist_ok=True)
            try:
                # Libraries remember a database by its path, so each attempt gets its own.
                new = Path(tempfile.mkdtemp(dir=work), file.name)
                fill(new)
                new.replace(file)
            finally:
                shutil.rmtree(work, ignore_errors=True)
