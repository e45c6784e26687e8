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
from wattahead.pipelines.fleet.coordinator import Clerk
from wattahead.pipelines.fleet.task import Facts, Outcome
from wattahead.pipelines.fleet.workers import SchedulerLostError, Workers, answer_of
from wattahead.pipelines.tracking import local
from wattahead.pipelines.tracking.connection import OutageError

log = logging.getLogger(__name__)

# A server answers many requests at once. SQLite takes one writer, and a second would only wait.
_CLERKS_OF_A_SERVER = 8


@dataclass
class Result:
    site: Site
    status: str = "done"
    """Or "skipped", if it was done before, or "failed"."""
    error: str = ""
    facts: Facts = field(default_factory=Facts)
    work_s: float = 0.0
    store_s: float = 0.0


Steps = Iterator[Future]
"""A site's way through the job. It yields what it waits for, and goes on when that is done."""


def run(sites: Sequence[Site], clerk: Clerk, workers: Workers) -> Generator[Result, None, None]:
    """Yield each site's result as it ends. Only a fault of the store or scheduler raises."""
    threads = 1 if local.database(tracking.tracking_uri()) else _CLERKS_OF_A_SERVER
    # In threads, Ctrl+C cannot cut a write short: those under way are finished first.
    clerks, waiting = ThreadPoolExecutor(threads), list(reversed(sites))
    under_way: dict[Future, tuple[Result, Steps]] = {}
    try:
        while waiting or under_way:
            ready: list[tuple[Result, Steps]] = []
            room = workers.room()
            while waiting and len(under_way) + len(ready) < room:
                result = Result(waiting.pop())
                ready.append((result, _steps(result, clerk, clerks, workers)))
            if not ready:
                ready = [under_way.pop(f) for f in wait(under_way, 2, FIRST_COMPLETED).done]
            for result, steps in ready:
                if future := _advance(result, steps):
                    under_way[future] = result, steps
                else:
                    yield result
    finally:
        clerks.shutdown(cancel_futures=True)


def _advance(result: Result, steps: Steps) -> Future | None:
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


def _steps(result: Result, clerk: Clerk, clerks: ThreadPoolExecutor, workers: Workers) -> Steps:
    def timed(call: Callable[..., Any], *arguments: object) -> Any:
        began = time.perf_counter()
        try:
            return call(result.site, *arguments)
        finally:
            result.store_s += time.perf_counter() - began

    yield (packing := clerks.submit(timed, clerk.pack))
    if isinstance(packed := packing.result(), Facts):
        result.status, result.facts = "skipped", packed
        return
    ticket, parcel = packed
    yield (working := workers.submit(parcel))
    outcome: Outcome = pickle.loads(answer_of(working))
    result.work_s = outcome.seconds
    for level, note in outcome.notes:
        log.log(level, "%s: %s", result.site.name, note)
    if outcome.error:
        raise WattaheadError(outcome.error)
    yield (writing := clerks.submit(timed, clerk.write, ticket, outcome))
    result.facts = writing.result()
