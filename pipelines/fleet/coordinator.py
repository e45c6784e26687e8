"""Take many sites through packing, work and registering, a few at a time."""

import logging
import pickle
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from wattahead.errors import WattaheadError
from wattahead.pipelines import tracking
from wattahead.pipelines.config import Site
from wattahead.pipelines.fleet.registrar import Registrar
from wattahead.pipelines.fleet.task import (
    SUMMARY_FILE,
    Operation,
    SiteFiles,
    SiteSummary,
    Task,
    TaskResult,
)
from wattahead.pipelines.fleet.workers import SchedulerLostError, Workers, reply_of
from wattahead.pipelines.reports.fleet import site_folder
from wattahead.pipelines.storage.folders import Files, write_files
from wattahead.pipelines.storage.output import results
from wattahead.pipelines.tracking import local, locking, transfer
from wattahead.pipelines.tracking.connection import OutageError

log = logging.getLogger(__name__)

# A server answers many requests at once. SQLite takes one writer, and a second would only wait.
_SERVER_THREADS = 8

T = TypeVar("T")
Stages = Generator[Future, None, T]
"""A generator that does some of a site's job, and yields each future that it waits for."""


@dataclass
class SiteResult:
    site: Site
    status: str = "done"
    """One of "done", "skipped" (it was done before) and "failed"."""
    error: str = ""
    summary: SiteSummary = field(default_factory=SiteSummary)
    work_s: float = 0.0
    store_s: float = 0.0


@dataclass
class _Turn:
    """A site's place in the queue."""

    result: SiteResult
    lock: locking.TrainingLock
    retry_at: float = 0.0
    """The monotonic time of the next attempt, once the site was found locked."""


class _LockedError(Exception):
    """Someone else is training the site."""


class Coordinator:
    """Runs one operation at many sites. A site that someone else is training is put off."""

    def __init__(self, operation: Operation, out: Path | None, workers: Workers) -> None:
        self._operation, self._out, self._workers = operation, out, workers
        threads = 1 if local.database(tracking.tracking_uri()) else _SERVER_THREADS
        # In threads, Ctrl+C cannot cut a write short: those under way are finished first.
        self._threads = ThreadPoolExecutor(threads)
        self._locks: set[locking.TrainingLock] = set()
        """The locks that this process may hold."""
        self._server = ""
        self._with_store = self._without_store = 0
        """How many tasks have gone to a worker that could use the server, and that could not."""

    def run(self, sites: Sequence[Site]) -> Generator[SiteResult, None, None]:
        """Yield each site's result as it ends. Only a fault of the store or scheduler raises."""
        self._server = transfer.server_identity()
        queue = deque(_Turn(SiteResult(site), locking.training_lock(site.name)) for site in sites)
        under_way: dict[Future, tuple[_Turn, Stages[None]]] = {}
        try:
            while queue or under_way:
                ready: list[tuple[_Turn, Stages[None]]] = []
                room = self._workers.capacity() - len(under_way)
                while queue and len(ready) < room and queue[0].retry_at <= time.monotonic():
                    ready.append((turn := queue.popleft(), self._stages(turn)))
                if not ready and under_way:
                    done = wait(under_way, locking.RETRY_S, FIRST_COMPLETED).done
                    ready = [under_way.pop(future) for future in done]
                elif not ready:
                    time.sleep(locking.RETRY_S)
                for turn, stages in ready:
                    try:
                        future = _advance(turn.result, stages)
                    except _LockedError:
                        if not turn.retry_at:
                            name = turn.result.site.name
                            log.info("%s is being trained elsewhere, so it is put off.", name)
                        turn.retry_at = time.monotonic() + locking.RETRY_S
                        queue.append(turn)
                        continue
                    if future:
                        under_way[future] = turn, stages
                    else:
                        yield turn.result
        finally:
            self._threads.shutdown(cancel_futures=True)
            # If the server is lost, each of these waits for it, so they wait side by side.
            with ThreadPoolExecutor(max(len(self._locks), 1)) as threads:
                for lock in self._locks:
                    threads.submit(lock.release)

    def _stages(self, turn: _Turn) -> Stages[None]:
        result = turn.result
        if turn.retry_at and not (yield from self._aside(result, turn.lock.is_free)):
            raise _LockedError
        task = yield from self._aside(result, self._task_of, result.site)
        outcome = None
        # Where most workers cannot use the server, asking each first would send all data twice.
        if self._server and self._without_store <= self._with_store:
            outcome = yield from self._registered_by_worker(result, task)
        if outcome is None:
            outcome = yield from self._registered_here(result, task, turn.lock)
        if outcome.declined == "locked":
            raise _LockedError
        if outcome.error:
            raise WattaheadError(outcome.error)
        if outcome.files:
            yield from self._aside(result, self._write_files, result.site, outcome.files)
        result.status, result.summary = "skipped" if outcome.declined else "done", outcome.summary

    def _registered_by_worker(self, result: SiteResult, task: Task) -> Stages[TaskResult | None]:
        """The task's outcome, or None if the worker that got it cannot use the server."""
        # The worker looks again under the lock. This spares it the sites that are done.
        if summary := (yield from self._aside(result, Registrar, task)).done_before:
            return TaskResult(summary=summary, declined="done before")
        outcome = yield from self._at_worker(result, replace(task, server=self._server))
        if outcome.declined != "no store":
            self._with_store += 1
            return outcome
        if not self._without_store:
            log.info(
                "A worker cannot register its results, so this machine does, which limits how "
                "many workers are kept busy. %s",
                outcome.error,
            )
        self._without_store += 1
        return None

    def _registered_here(
        self, result: SiteResult, task: Task, lock: locking.TrainingLock
    ) -> Stages[TaskResult]:
        self._locks.add(lock)
        try:
            outcome = yield from self._under_lock(result, task, lock)
        except (OutageError, SchedulerLostError):
            raise
        except Exception as error:
            outcome = TaskResult(_told(error))
        yield from self._aside(result, lock.release)
        self._locks.remove(lock)
        return outcome

    def _under_lock(
        self, result: SiteResult, task: Task, lock: locking.TrainingLock
    ) -> Stages[TaskResult]:
        if not (yield from self._aside(result, lock.try_acquire)):
            return TaskResult(declined="locked")
        registrar = yield from self._aside(result, Registrar, task)
        if registrar.done_before:
            return TaskResult(summary=registrar.done_before, declined="done before")
        snapshot = yield from self._aside(result, registrar.snapshot)
        outcome = yield from self._at_worker(result, replace(task, snapshot=snapshot))
        if not outcome.error:
            yield from self._aside(result, registrar.write, outcome, lock)
        return outcome

    def _at_worker(self, result: SiteResult, task: Task) -> Stages[TaskResult]:
        yield (working := self._workers.submit(pickle.dumps(task)))
        outcome: TaskResult = pickle.loads(reply_of(working))
        result.work_s += outcome.seconds
        result.store_s += outcome.store_s
        for level, note in outcome.notes:
            log.log(level, "%s: %s", result.site.name, note)
        return outcome

    def _aside(self, result: SiteResult, call: Callable[..., T], *arguments: Any) -> Stages[T]:
        """Make a call that reads or writes in a thread, and count its time as the store's."""

        def timed() -> T:
            began = time.perf_counter()
            try:
                return call(*arguments)
            finally:
                result.store_s += time.perf_counter() - began

        yield (future := self._threads.submit(timed))
        return future.result()

    def _task_of(self, site: Site) -> Task:
        last_summary = b""
        if self._out and self._operation.with_files:
            file = site_folder(self._out, site.name) / SUMMARY_FILE
            last_summary = file.read_bytes() if file.is_file() else b""
        return Task(self._operation, SiteFiles.of(site), last_summary)

    def _write_files(self, site: Site, files: Files) -> None:
        assert self._out
        with results(site_folder(self._out, site.name)) as stage:
            write_files(stage, files)


def _advance(result: SiteResult, stages: Stages[None]) -> Future | None:
    try:
        return next(stages, None)
    except (OutageError, SchedulerLostError, _LockedError):
        raise
    except Exception as error:
        result.status, result.error = "failed", _told(error)
    return None


def _told(error: Exception) -> str:
    return str(error) if isinstance(error, WattaheadError) else f"Unexpected {error!r}."
