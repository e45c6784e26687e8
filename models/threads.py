"""Use the cores by fitting several estimators at once, and not by splitting small operations.

The thread pools of BLAS, OpenMP and torch make models of this size crawl on a busy machine.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from importlib import import_module
from queue import SimpleQueue
from typing import TypeVar

import joblib
from threadpoolctl import threadpool_limits

from wattahead.models.estimators.catalogue import TRAINED_BY
from wattahead.models.observer import LossReporter, reporting_to

Result = TypeVar("Result")
_REPORT_S = 0.1


class _PoolLimits:
    """The limits hold for the whole process, so the last thread that needs them lifts them."""

    def __init__(self) -> None:
        self._lock, self._users, self._restore = threading.Lock(), 0, ExitStack()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            self._users += 1
            self._restore.enter_context(threadpool_limits(1, "blas"))
            if (torch := sys.modules.get("torch")) and torch.get_num_threads() > 1:
                self._restore.callback(torch.set_num_threads, torch.get_num_threads())
                torch.set_num_threads(1)
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._restore.close()


_limits = _PoolLimits()


@contextmanager
def without_pools(estimators: Iterable[str] = ()) -> Iterator[None]:
    """Keep the libraries that are loaded to one thread each, and then put their settings back.

    Where `OMP_NUM_THREADS` is set, as the command line does, that holds. The libraries that train
    `estimators` are loaded first.
    """
    for name in estimators:
        if name in TRAINED_BY:
            import_module(TRAINED_BY[name])
    if "OMP_NUM_THREADS" in os.environ:
        yield
        return
    # OpenMP has a setting for each thread.
    with _limits.held(), threadpool_limits(1, "openmp"):
        yield


class _StoppedError(Exception):
    """The caller no longer waits for this work."""


class Background:
    """Fits on other threads. Their losses are reported on the caller's, while it waits."""

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(joblib.cpu_count(), "fitting")
        self._losses: SimpleQueue[tuple[LossReporter, str, float]] = SimpleQueue()
        self._is_closed = False

    def start(self, fit: Callable[[], Result], reporter: LossReporter | None) -> Future[Result]:
        def pass_on(curve: str, loss: float) -> None:
            if self._is_closed:
                raise _StoppedError
            if reporter:
                self._losses.put((reporter, curve, loss))

        def run() -> Result:
            with without_pools(), reporting_to(pass_on):
                return fit()

        return self._pool.submit(run)

    def result(self, work: Future[Result]) -> Result:
        while True:
            is_done = bool(wait([work], _REPORT_S).done)
            while not self._losses.empty():
                reporter, curve, loss = self._losses.get()
                reporter(curve, loss)
            if is_done:
                return work.result()

    def close(self) -> None:
        """Stop all work at its next report of a loss."""
        self._is_closed = True
        self._pool.shutdown(cancel_futures=True)
