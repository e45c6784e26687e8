"""Compile with numba, and keep the result on disk."""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload, register_jitable

Function = TypeVar("Function", bound=Callable)
Record = Any
"""One row of a structured array, whose fields compiled code reads as attributes."""

# numba compiles a function once for each set of options among its callers, so all have the same.
_OPTIONS: Any = {
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": False,
}

# When each file with compiled code was last changed. A function's module is imported before that
# of any function that calls it, so this always covers the callees of the function being compiled.
_changed_at: dict[str, float] = {}
_cache_folders: set[Path] = set()


def compiled(function: Function) -> Function:
    """Compile a function on its first call, or load it from the cache if that is up to date."""
    _note_source(function)
    dispatcher = _dispatcher(function)

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        return dispatcher(*arguments, **keywords)

    # A dispatcher would be compiled again for each constant that compiled callers pass to it.
    overload(call, jit_options=_OPTIONS, strict=False)(lambda *_, **__: function)
    return cast(Function, call)


def compilable(function: Function) -> Function:
    """Leave a function as plain Python, and let compiled code call it too."""
    _note_source(function)
    return register_jitable(**_OPTIONS)(function)


def is_cache_empty() -> bool:
    """Whether compiled code can be kept on disk, and none has been so far."""
    return bool(_cache_folders) and not any(any(each.glob("*.nbi")) for each in _cache_folders)


def _dispatcher(function: Callable) -> Callable:
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        # There is no folder that can be written to, so each process compiles for itself.
        return numba.njit(**_OPTIONS)(function)
    # numba notices a change to a function's own file, but not to the files of those it calls.
    newest = max(_changed_at.values())
    stem = f"{Path(function.__code__.co_filename).stem}.{function.__name__}-*.nbi"
    _cache_folders.add(folder := Path(str(dispatcher.stats.cache_path)))
    for index in folder.glob(stem):
        with suppress(OSError):
            if index.stat().st_mtime < newest:
                index.unlink()
    return dispatcher


def _note_source(function: Callable) -> None:
    file = function.__code__.co_filename
    _changed_at[file] = Path(file).stat().st_mtime
