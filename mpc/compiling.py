"""Compile with numba, and keep the result on disk."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable)

_NEWEST = max(file.stat().st_mtime for file in Path(__file__).parent.glob("*.py"))


def compiled(function: Function) -> Function:
    try:
        dispatcher = numba.njit(cache=True, error_model="numpy")(function)
    except RuntimeError:
        # There is no folder that can be written to, so each process compiles for itself.
        return cast(Function, numba.njit(error_model="numpy")(function))
    # numba notices a change to a function's own file, but not to the files of those it calls.
    stem = f"{Path(function.__code__.co_filename).stem}.{function.__name__}-*.nbi"
    for index in Path(str(dispatcher.stats.cache_path)).glob(stem):
        with suppress(OSError):
            if index.stat().st_mtime < _NEWEST:
                index.unlink()
    return cast(Function, dispatcher)
