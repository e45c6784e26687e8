"""Where tasks go: to this machine's cores, or to a Dask cluster."""

import logging
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass

import joblib

from wattahead.errors import InputError, WattaheadError
from wattahead.pipelines.fleet import RELEASE
from wattahead.pipelines.fleet.processes import Pool, run_on_worker
from wattahead.pipelines.tracking.connection import cause_of

log = logging.getLogger(__name__)

_CONNECT_S, _RECOUNT_S = 20, 2


class SchedulerLostError(WattaheadError):
    def __init__(self, message: str = "The scheduler was lost. Start it again.") -> None:
        super().__init__(message)


@dataclass(frozen=True)
class Workers:
    submit: Callable[[bytes], Future]
    capacity: Callable[[], int]
    """How many sites may be under way, counting those that are being packed or written."""


def reply_of(future: Future) -> bytes:
    """Return a worker's pickled result, or raise an error that says why there is none."""
    try:
        return future.result()
    except WattaheadError:
        raise
    except CancelledError:
        raise SchedulerLostError from None
    except Exception as error:
        if type(error).__name__ == "KilledWorker":
            reason = "Each worker that took it was lost. Check their memory and their logs."
        else:
            reason = (
                f"No worker could start on it ({cause_of(error)}). Check that each, and any "
                "scheduler, has Wattahead installed and space in its temporary folder."
            )
        raise WattaheadError(reason) from error


@contextmanager
def workers_at(scheduler: str | None, count: int | None) -> Iterator[Workers]:
    if count is not None and count < 1:
        raise InputError(f"A job cannot have {count} workers. Give 1 or more.")
    with _local(count) if scheduler is None else _cluster(scheduler, count) as workers:
        yield workers


@contextmanager
def _local(count: int | None) -> Iterator[Workers]:
    cores = count or joblib.cpu_count()
    with ThreadPoolExecutor(cores) as threads, closing(Pool()) as pool:
        yield Workers(lambda task: threads.submit(pool.run, task), lambda: 2 * cores)


@contextmanager
def _cluster(address: str, count: int | None) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask, which is not installed. Run `pip install distributed`, or "
            "name no scheduler to work on this machine's cores."
        ) from None

    # It logs a traceback for a lost scheduler, which is told here in one line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        if not address.strip():
            raise ValueError
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        raise InputError(
            f"No Dask scheduler answers at '{address}'. Start one with `dask scheduler`, and give "
            "the address that it prints, like tcp://127.0.0.1:8786."
        ) from None
    executor = client.get_executor(pure=False)
    threads, counted_at = -1, -float("inf")

    def submit(task: bytes) -> Future:
        if client.status != "running":
            raise SchedulerLostError
        with warnings.catch_warnings():
            # The scheduler must keep the task, to give it to another worker if one is lost.
            warnings.filterwarnings("ignore", "Sending large graph")
            return executor.submit(run_on_worker, task, RELEASE)

    def capacity() -> int:
        nonlocal threads, counted_at
        if time.monotonic() - counted_at > _RECOUNT_S:
            if client.status != "running":
                raise SchedulerLostError
            try:
                before, threads = threads, sum(client.nthreads().values())
            except OSError:
                raise SchedulerLostError from None
            counted_at = time.monotonic()
            if before and not threads:
                log.info("Waiting for a worker. Start one with `dask worker %s`.", address)
        return count or 2 * max(threads, 1)

    try:
        yield Workers(submit, capacity)
    finally:
        client.close()
