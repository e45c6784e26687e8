"""How a command ends when it is interrupted, or when the machine refuses its writes."""

import errno
import gc
import os
import signal
import stat
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from wattahead.errors import WattaheadError, explained

_REFUSED = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EACCES)


def run(command: Callable[[], object]) -> NoReturn:
    """What a user can put right exits with 2, and a signal with 128 and its number."""
    with _interruptible() as signals:
        try:
            status, message = _status_of(command), ""
        except BaseException as error:
            # Libraries turn an interruption into errors of their own.
            status, message = (1, "") if signals else _ending(error)
    # A service ends well on a signal.
    if signals and status:
        status, message = 128 + signals[0], "Interrupted. No file is half written."
    if message:
        # A progress bar ends with the frames that the error held, and must do so first.
        gc.collect()
    for stream, text in ((sys.stdout, ""), (sys.stderr, message and f"{message}\n")):
        try:
            print(text, end="", file=stream, flush=True)
        except OSError:
            # Python flushes once more as it ends, and would complain again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    sys.exit(status)


def _status_of(command: Callable[[], object]) -> int | str | None:
    status: int | str | None = 0
    try:
        command()
    except SystemExit as stop:
        status = stop.code
    # What is still in the buffer would otherwise fail when it is too late to say so.
    print(end="", flush=True)
    return status


def _ending(error: BaseException) -> tuple[int, str]:
    if isinstance(error, WattaheadError):
        return 2, f"Error: {error}"
    if isinstance(error, BrokenPipeError):
        return 1, ""
    if isinstance(error, OSError) and error.errno in _REFUSED:
        return 2, f"Error: {explained(error, error.filename or 'The output')}"
    raise error


def print_whole(pieces: Iterable[str]) -> None:
    """Print a table. If that fails, a file that takes it is cut back, or it would look whole."""
    try:
        handle = sys.stdout.fileno()
    except (AttributeError, OSError):
        print(*pieces, sep="", end="")
        return
    before = os.fstat(handle)
    try:
        # Where PYTHONUNBUFFERED is set, `print` passes over a write that falls short.
        with os.fdopen(
            handle, "w", encoding=sys.stdout.encoding, errors="replace", closefd=False
        ) as out:
            out.writelines(pieces)
    except BaseException:
        if stat.S_ISREG(before.st_mode):
            with suppress(OSError):
                os.ftruncate(handle, before.st_size)
                os.lseek(handle, before.st_size, os.SEEK_SET)
        raise


@contextmanager
def _interruptible() -> Iterator[list[int]]:
    """SIGTERM unwinds as Ctrl+C does. Yields the signals that have come."""
    signals: list[int] = []

    def interrupt(number: int, _: object) -> None:
        signals.append(number)
        raise KeyboardInterrupt

    def unraisable(details: Any) -> None:
        # Python drops an exception in a callback or a destructor, where the compiler spends long.
        if signals and details.exc_type is KeyboardInterrupt:
            again = threading.Timer(0.05, signal.raise_signal, signals[:1])
            again.daemon = True
            again.start()
        elif not signals:
            usual_hook(details)

    # A shell starts a background job with Ctrl+C ignored.
    heeded = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) != signal.SIG_IGN]
    usual = {number: signal.signal(number, interrupt) for number in heeded}
    usual_hook, sys.unraisablehook = sys.unraisablehook, unraisable
    try:
        yield signals
    finally:
        if not signals:
            sys.unraisablehook = usual_hook
        for number, handler in usual.items():
            # Once it is ending, another signal ends it at once.
            signal.signal(number, signal.SIG_DFL if signals else handler)
