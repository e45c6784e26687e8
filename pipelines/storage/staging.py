"""Write files beside their place, and move them there all together or not at all."""

import os
import re
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from wattahead.errors import InputError, explained

_PREFIX, _SUFFIX = ".wattahead-", ".part"
# These describe the whole folder, so the old ones are removed first and the new ones moved in last.
_HEADS = ("summary.json", "report.html")


def is_staged(path: Path) -> bool:
    """Whether `path` lies in a stage, whose files are synced and moved when its block ends."""
    return any(part.startswith(_PREFIX) and part.endswith(_SUFFIX) for part in path.parts)


@contextmanager
def staged(folder: Path, check: Callable[[list[Path]], object] | None = None) -> Iterator[Path]:
    """An empty folder, whose files take their places in `folder` if the block ends well.

    `check` is given their relative paths just before, while no other writer can change `folder`.
    """
    with ExitStack() as stack:
        stack.enter_context(_named(folder))
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder):
            _sweep(folder)
            stage = Path(tempfile.mkdtemp(_SUFFIX, _PREFIX, folder))
            stack.callback(shutil.rmtree, stage, ignore_errors=True)
            stack.enter_context(_locked(stage))
        (new := stage / "new").mkdir()
        yield new
        names = [path.relative_to(new) for path in new.rglob("*") if path.is_file()]
        names.sort(key=lambda name: _HEADS.index(str(name)) if str(name) in _HEADS else -1)
        for name in names:
            with (new / name).open("r+b") as file:
                os.fsync(file.fileno())
        with _locked(folder), uninterrupted():
            if check:
                check(names)
            _swap(folder, new, names)


def _swap(folder: Path, new: Path, names: list[Path]) -> None:
    for path in (folder / name for name in names):
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a plain file. Move it away, or choose another path.")
    # A lone file is replaced in one step, so that a reader never misses it.
    old = [folder / name for name in reversed(names) if len(names) > 1 and (folder / name).exists()]
    moves = [(path, new.with_name(f"old-{number}")) for number, path in enumerate(old)]
    with ExitStack() as undo:
        for source, target in [*moves, *((new / name, folder / name) for name in names)]:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
            undo.callback(target.replace, source)
        undo.pop_all()


def _sweep(folder: Path) -> None:
    """Remove the stages that killed commands have left. A running command locks its own."""
    for stage in folder.glob(f"{_PREFIX}*{_SUFFIX}"):
        with suppress(OSError), _locked(stage, wait=False) as held:
            if held:
                shutil.rmtree(stage)


@contextmanager
def _locked(folder: Path, wait: bool = True) -> Iterator[bool]:
    """Lock a folder, which leaves no lock file. Yields False where the system has no such locks."""
    with ExitStack() as stack:
        held = False
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
                fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
                held = True
        yield held


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off an interruption until the block has ended."""
    caught: list[int] = []

    def pass_on() -> None:
        if caught:
            signal.raise_signal(caught[0])

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(pass_on)
            for number in (signal.SIGINT, signal.SIGTERM):
                # A handler that was set outside Python could not be put back.
                if (usual := signal.getsignal(number)) is not None:
                    stack.callback(signal.signal, number, usual)
                    signal.signal(number, lambda number, _: caught.append(number))
        yield


@contextmanager
def _named(folder: Path) -> Iterator[None]:
    """Turn a failed write into an `InputError` that names the final path, and not the stage's."""
    try:
        yield
    except OSError as error:
        path = str(error.filename2 or error.filename or folder)
        place = re.sub(rf"[/\\]{_PREFIX}\w+{_SUFFIX}([/\\](new|old-\d+))?", "", path)
        raise InputError(explained(error, place)) from None
