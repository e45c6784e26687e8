"""Independent runs, on several cores."""

import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import joblib

from wattahead.pipelines.progress import progress


def in_parallel(jobs: Sequence[Any], label: str, workers: int = -1) -> list[Any]:
    """The results of `joblib.delayed` calls, in their order."""
    with _deaf():
        done = joblib.Parallel(workers, return_as="generator", batch_size=1)(jobs)
    return list(progress(done, label, len(jobs)))


@contextmanager
def _deaf() -> Iterator[None]:
    """Workers that start now ignore Ctrl+C, and print no traceback. joblib still ends them."""
    usual = signal.getsignal(signal.SIGINT)
    if usual is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
