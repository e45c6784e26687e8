"""The documents in a file: the file itself, or the members of a zip or gzip archive."""

import gzip
import io
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

from wattahead.errors import InputError
from wattahead.features.readers.cells import EXPORT_LESS, MAX_MB

MAX_MEMBERS = 5000
MAX_RATIO = 200
"""How many times its own size an archive may unpack to. Real exports reach about 50."""

ZIP_START = b"PK\3\4"
_GZIP_START = b"\x1f\x8b"
_ALWAYS_ALLOWED_BYTES = 10_000_000
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "mimetype"}


@dataclass(frozen=True)
class Document:
    source: str
    """How messages name it: its path, and for a member of an archive its name after that."""
    name: str
    read: Callable[[], bytes]
    in_archive: bool = False


def documents_in(path: Path) -> list[Document]:
    """List what a file holds. The content and not the name tells whether it is an archive."""
    with _reading():
        size = path.stat().st_size
        if size > MAX_MB * 1e6:
            raise InputError(f"it is over {MAX_MB} MB. {EXPORT_LESS}")
        with path.open("rb") as file:
            start = file.read(len(ZIP_START))
        if start.startswith(_GZIP_START):
            return [Document(str(path), path.stem, partial(_gunzip, path, size))]
        if start == ZIP_START:
            archive = checked_zip(path.read_bytes())
            if not is_workbook(archive):
                return _members(archive, path)
    return [Document(str(path), path.name, partial(_read_file, path))]


def checked_zip(raw: bytes) -> ZipFile:
    """Open an archive, unless it would unpack to more than the limits allow."""
    with _reading():
        archive = ZipFile(io.BytesIO(raw))
    members = archive.infolist()
    if len(members) > MAX_MEMBERS:
        raise InputError(f"it holds over {MAX_MEMBERS:,} files. Unpack those that you need.")
    # Python stops a member at its stated size, so the stated sizes can be trusted.
    _refuse_large(sum(member.file_size for member in members), len(raw))
    return archive


def is_workbook(archive: ZipFile) -> bool:
    return not _WORKBOOK_MEMBERS.isdisjoint(archive.namelist())


def _members(archive: ZipFile, path: Path) -> list[Document]:
    documents = []
    for member in sorted(archive.infolist(), key=lambda member: member.filename):
        name = PurePosixPath(member.filename).name
        # macOS adds a hidden file of metadata for each real one.
        if name and not member.is_dir() and not name.startswith((".", "~$")):
            read = partial(_unzip, archive, member)
            documents.append(Document(f"{path}/{member.filename}", name, read, in_archive=True))
    if not documents:
        raise InputError("the archive is empty. Download it again.")
    return documents


def _read_file(path: Path) -> bytes:
    with _reading():
        return path.read_bytes()


def _unzip(archive: ZipFile, member: ZipInfo) -> bytes:
    # Python cannot bound what the other methods of compression unpack to.
    if member.flag_bits & 1 or member.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
        raise InputError("it has a password or an unusual compression. Unpack it first.")
    with _reading(), archive.open(member) as file:
        return file.read(member.file_size)


def _gunzip(path: Path, size: int) -> bytes:
    with _reading(), gzip.open(path) as file:
        raw = file.read(_unpacked_limit(size) + 1)
    _refuse_large(len(raw), size)
    return raw


def _unpacked_limit(packed_bytes: int) -> int:
    return min(MAX_MB * 10**6, max(MAX_RATIO * packed_bytes, _ALWAYS_ALLOWED_BYTES))


def _refuse_large(unpacked_bytes: int, packed_bytes: int) -> None:
    if unpacked_bytes > _unpacked_limit(packed_bytes):
        raise InputError(
            f"it unpacks to over {MAX_MB} MB, or to over {MAX_RATIO} times its size. {EXPORT_LESS}"
        )


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot be read ({error}). Download it again.") from None
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror or error}). Check the path.") from None
