"""A training as MLflow's users expect it: one parent run, with a live child for each estimator."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from wattahead.pipelines.storage.folders import Files
from wattahead.pipelines.tracking import runs, snapshot
from wattahead.pipelines.tracking.connection import store
from wattahead.pipelines.tracking.snapshot import Record

_FLUSH_S = 1.0


@dataclass
class _Child:
    """One estimator's run from the start of its fitting. `run` is None on a fleet's worker."""

    start_ms: int
    end_ms: int = 0
    run: Any = None
    curves: dict[str, list[float]] = field(default_factory=dict)


class Training:
    """The runs of one training. The parent starts with its first child, so idle work has none."""

    def __init__(self, site: str, parent: Record, cleanup: ExitStack) -> None:
        self._site, self._parent, self._cleanup = site, parent, cleanup
        self._start_ms, self._parent_id = runs.now_ms(), ""
        self._children: dict[str, _Child] = {}

    @contextmanager
    def child(self, title: str) -> Iterator[Callable[[str, float], None]]:
        """Span a child run, and yield what logs the next value of one of its curves."""
        child = self._children[title] = _Child(runs.now_ms())
        if snapshot.in_use.get():
            yield lambda curve, value: child.curves.setdefault(curve, []).append(value)
            child.end_ms = runs.now_ms()
            return
        waiting: list[Any] = []
        flushed_s = 0.0

        def flush() -> None:
            nonlocal flushed_s
            with store() as client:
                client.log_batch(child.run.run_id, waiting)
            waiting.clear()
            flushed_s = time.monotonic()

        def log(curve: str, value: float) -> None:
            values = child.curves.setdefault(curve, [])
            waiting.extend(runs.points(curve, [value], len(values)))
            values.append(value)
            if time.monotonic() - flushed_s > _FLUSH_S:
                flush()

        with runs.open_run(
            self._site, Record(title, files=self._parent.files, parent=self._parent_key())
        ) as child.run:
            yield log
            flush()
        child.end_ms = runs.now_ms()

    def add(self, record: Record) -> str:
        """Write a record under the parent: into the child of its title, if there was one."""
        record = replace(
            record, parent=self._parent_key(), files={**self._parent.files, **record.files}
        )
        if (child := self._children.pop(record.title, None)) is None:
            return runs.add(self._site, record)
        record = replace(record, span_ms=(child.start_ms, child.end_ms))
        if child.run is None:
            return runs.add(self._site, replace(record, metrics={**child.curves, **record.metrics}))
        unlogged = {key: each for key, each in record.metrics.items() if key not in child.curves}
        return runs.complete(child.run, replace(record, metrics=unlogged))

    def finish(self) -> None:
        """On a fleet's worker, record the children that registered nothing, and the end."""
        if part := snapshot.in_use.get():
            for title, child in list(self._children.items()):
                self.add(Record(title, metrics=child.curves))
            if self._parent_id:
                span_ms = (self._start_ms, runs.now_ms())
                part.changes.records[self._parent_id] = replace(self._parent, span_ms=span_ms)

    def _parent_key(self) -> str:
        if not self._parent_id:
            if part := snapshot.in_use.get():
                self._parent_id = part.changes.add(self._parent)
            else:
                started = runs.open_run(self._site, self._parent, self._start_ms)
                self._parent_id = self._cleanup.enter_context(started).run_id
        return self._parent_id


_current: ContextVar[Training | None] = ContextVar("training", default=None)


@contextmanager
def training(site: str, title: str, params: Mapping[str, object], files: Files) -> Iterator[None]:
    """Make every run that is added meanwhile a child of one parent. Each run keeps `files`."""
    with ExitStack() as cleanup:
        parent = Training(site, Record(title, runs.texts(params), files=files), cleanup)
        cleanup.callback(_current.reset, _current.set(parent))
        yield
        parent.finish()


@contextmanager
def live_run(title: str) -> Iterator[Callable[[str, float], None] | None]:
    """A child of the training under way. Without one nothing is logged, and it yields None."""
    if parent := _current.get():
        with parent.child(title) as log:
            yield log
    else:
        yield None


def add(site: str, record: Record) -> str:
    """Write a run, and return the version that it registers, if any."""
    parent = _current.get()
    return parent.add(record) if parent else runs.add(site, record)


def log_run(
    site_name: str,
    kind: str,
    params: Mapping[str, object],
    metrics: Mapping[str, Any],
    versions: Mapping[str, str],
    files: Sequence[Path] = (),
    start_s: float | None = None,
) -> None:
    """Record a backtest or an evaluation, tied to the model versions that it used.

    `start_s` is the Unix time at which the work began.
    """
    contents = {file.name: file.read_bytes() for file in files if file.is_file()}
    span_ms = None if start_s is None else (int(1000 * start_s), runs.now_ms())
    add(site_name, Record(kind, runs.texts(params), metrics, contents, versions, span_ms=span_ms))
