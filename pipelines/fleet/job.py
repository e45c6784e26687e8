"""Take many sites through packing, work and writing, a few at a time."""

import logging
import pickle
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any

from wattahead.errors import WattaheadError
from wattahead.pipelines import tracking
from wattahead.pipelines.config import Site
from wattahead.pipelines.fleet.coordinator import Coordinator
from wattahead.pipelines.fleet.task import SiteSummary, TaskResult
from wattahead.pipelines.fleet.workers import SchedulerLostError, Workers, reply_of
from wattahead.pipelines.tracking import local
from wattahead.pipelines.tracking.connection import OutageError

log = logging.getLogger(__name__)

# A server answers many requests at once. SQLite takes one writer, and a second would only wait.
_SERVER_THREADS = 8


@dataclass
class SiteResult:
    site: Site
    status: str = "done"
    """One of "done", "skipped" (it was done before) and "failed"."""
    error: str = ""
    summary: SiteSummary = field(default_factory=SiteSummary)
    work_s: float = 0.0
    store_s: float = 0.0


Stages = Iterator[Future]
"""A generator that takes one site through the job, and yields each future that it waits for."""


def run(
    sites: Sequence[Site], coordinator: Coordinator, workers: Workers
) -> Generator[SiteResult, None, None]:
    """Yield each site's result as it ends. Only a fault of the store or scheduler raises."""
    threads = 1 if local.database(tracking.tracking_uri()) else _SERVER_THREADS
    # In threads, Ctrl+C cannot cut a write short: those under way are finished first.
    store_threads, waiting = ThreadPoolExecutor(threads), list(reversed(sites))
    under_way: dict[Future, tuple[SiteResult, Stages]] = {}
    try:
        while waiting or under_way:
            ready: list[tuple[SiteResult, Stages]] = []
            capacity = workers.capacity()
            while waiting and len(under_way) + len(ready) < capacity:
                result = SiteResult(waiting.pop())
                ready.append((result, _stages(result, coordinator, store_threads, workers)))
            if not ready:
                ready = [under_way.pop(f) for f in wait(under_way, 2, FIRST_COMPLETED).done]
            for result, steps in ready:
                if future := _advance(result, steps):
                    under_way[future] = result, steps
                else:
                    yield result
    finally:
        store_threads.shutdown(cancel_futures=True)


def _advance(result: SiteResult, steps: Stages) -> Future | None:
    try:
        return next(steps, None)
    except (OutageError, SchedulerLostError):
        raise
    except WattaheadError as error:
        result.error = str(error)
    except Exception as error:
        result.error = f"Unexpected {error!r}."
    result.status = "failed"
    return None


def _stages(
    result: SiteResult,
    coordinator: Coordinator,
    store_threads: ThreadPoolExecutor,
    workers: Workers,
) -> Stages:
    def timed(call: Callable[..., Any], *arguments: object) -> Any:
        began = time.perf_counter()
        try:
            return call(result.site, *arguments)
        finally:
            result.store_s += time.perf_counter() - began

    yield (packing := store_threads.submit(timed, coordinator.pack))
    if isinstance(packed := packing.result(), SiteSummary):
        result.status, result.summary = "skipped", packed
        return
    fingerprint, task = packed
    yield (working := workers.submit(task))
    outcome: TaskResult = pickle.loads(reply_of(working))
    result.work_s = outcome.seconds
    for level, note in outcome.notes:
        log.log(level, "%s: %s", result.site.name, note)
    if outcome.error:
        raise WattaheadError(outcome.error)
    yield (writing := store_threads.submit(timed, coordinator.write, fingerprint, outcome))
    result.summary = writing.result()
