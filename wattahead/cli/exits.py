"""How a command ends when it is interrupted, or when the machine refuses its writes."""

import gc
import os
import signal
import stat
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from wattahead import optional
from wattahead.errors import WRITE_ERRNOS, WattaheadError, explained


def run(command: Callable[[], object]) -> NoReturn:
    """Run a command and exit: with 2 on a user's error, and with 128 plus a signal's number."""
    with _interruptible() as signals:
        try:
            status, message = _status_of(command), ""
        except BaseException as error:
            # Libraries turn an interruption into errors of their own.
            status, message = (1, "") if signals else _exit_for(error)
    # The service handles a signal itself and returns 0, which is kept.
    if signals and status:
        status, message = 128 + signals[0], "Interrupted. No file is half written."
    if message:
        # The error's frames may hold a progress bar, which must close before the message prints.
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
    # Flush now, while a failed write can still be reported.
    print(end="", flush=True)
    return status


def _exit_for(error: BaseException) -> tuple[int, str]:
    if isinstance(error, WattaheadError):
        return 2, f"Error: {error}"
    if isinstance(error, ModuleNotFoundError) and error.name in optional.LEFT_OUT:
        return 2, f"Error: {optional.lack_of(error.name, 'This command')}"
    if isinstance(error, BrokenPipeError):
        return 1, ""
    if isinstance(error, OSError) and error.errno in WRITE_ERRNOS:
        return 2, f"Error: {explained(error, error.filename or 'The output')}"
    raise error


def print_whole(pieces: Iterable[str]) -> None:
    """Print a table. If that fails, truncate a redirected file, so that no part passes for all."""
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
    """Make SIGTERM raise `KeyboardInterrupt` as Ctrl+C does. Yields the signals received."""
    signals: list[int] = []

    def interrupt(number: int, _: object) -> None:
        signals.append(number)
        raise KeyboardInterrupt

    def unraisable(details: Any) -> None:
        # Python drops an interrupt that arrives in a callback or a destructor, where numba's
        # compiler spends much of its time. So the signal is raised again.
        if signals and details.exc_type is KeyboardInterrupt:
            again = threading.Timer(0.05, signal.raise_signal, signals[:1])
            again.daemon = True
            again.start()
        elif not signals:
            usual_hook(details)

    # A shell starts a background job with Ctrl+C ignored.
    handled = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) != signal.SIG_IGN]
    usual = {number: signal.signal(number, interrupt) for number in handled}
    usual_hook, sys.unraisablehook = sys.unraisablehook, unraisable
    try:
        yield signals
    finally:
        if not signals:
            sys.unraisablehook = usual_hook
        for number, handler in usual.items():
            # Once it is ending, another signal ends it at once.
            signal.signal(number, signal.SIG_DFL if signals else handler)
