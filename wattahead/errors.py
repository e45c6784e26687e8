"""The errors that Wattahead raises on purpose. Each message names the cause and the remedy."""

import errno
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

__all__ = ["InputError", "StoreError", "WattaheadError"]

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_FORBIDDEN = (errno.EACCES, errno.EPERM, errno.EROFS)
WRITE_ERRNOS = (*_DISK_FULL, *_FORBIDDEN)
"""The codes with which a system refuses a write, for a reason that a user can put right."""


class WattaheadError(Exception):
    """Base of every error that a user can put right."""


class InputError(WattaheadError, ValueError):
    """A site file, a data file or an argument is wrong."""


class StoreError(WattaheadError):
    """A store of models or of measurements cannot be used, or lacks what was asked for."""


def explained(error: OSError, place: object) -> str:
    """Why a file or a folder cannot be written, with the remedy."""
    if error.errno in _DISK_FULL:
        remedy = "Free some space, or choose another folder"
    elif error.errno in _FORBIDDEN:
        remedy = "Make it writable, or choose another folder"
    else:
        remedy = "Choose another path"
    reason = os.strerror(error.errno) if error.errno else error
    return f"{place} cannot be written: {reason}. {remedy}."


@contextmanager
def naming(file: object) -> Iterator[None]:
    """Put a file's name before the message of any `InputError` that is raised within."""
    try:
        yield
    except InputError as error:
        # The error itself goes on, since callers tell some kinds of it apart.
        if not str(error).startswith(str(file)):
            error.args = (f"{file}: {error}",)
        raise


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for a name that is not among `choices`: the nearest one, or else all of them."""
    options = list(choices)
    close = get_close_matches(word.lower(), options, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(options)}."
