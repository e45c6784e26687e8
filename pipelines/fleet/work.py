"""Do one site's work from its task, with the same functions as for a site alone."""

import logging
import os
import pickle
import sys
import tempfile
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from logging.handlers import BufferingHandler
from pathlib import Path

import pandas as pd

import wattahead
from wattahead.errors import WattaheadError
from wattahead.pipelines import times, tracking
from wattahead.pipelines.config import Site
from wattahead.pipelines.fleet.registrar import Registrar
from wattahead.pipelines.fleet.task import Operation, SiteSummary, Task, TaskResult
from wattahead.pipelines.monitor import REMEDY, health
from wattahead.pipelines.reports.fleet import share_script
from wattahead.pipelines.storage.folders import read_files
from wattahead.pipelines.tracking import transfer
from wattahead.pipelines.tracking.connection import OutageError, cause_of
from wattahead.pipelines.tracking.locking import training_lock
from wattahead.pipelines.tracking.snapshot import Changes, Snapshot

_METRICS = ("bill", "savings", "score")


def work(message: bytes) -> bytes:
    """Run a pickled task. This changes the environment and the logger of the whole process."""
    task: Task = pickle.loads(message)
    began, records = time.perf_counter(), BufferingHandler(sys.maxsize)
    logger = logging.getLogger("wattahead")
    logger.handlers, logger.propagate = [records], False
    logger.setLevel(logging.INFO)
    if task.snapshot:
        return pickle.dumps(_compute(task, task.snapshot, records))
    outcome = _compute_and_register(task, records)
    notes = outcome.notes + [(record.levelno, record.getMessage()) for record in records.buffer]
    store_s = time.perf_counter() - began - outcome.seconds
    return pickle.dumps(replace(outcome, changes=Changes(), notes=notes, store_s=store_s))


def _compute_and_register(task: Task, records: BufferingHandler) -> TaskResult:
    """Take the site's lock, do the work, and write its result to the server."""
    site, outcome = task.inputs.site, None
    lock = training_lock(site.name)
    try:
        transfer.require_server(task.server, site.name)
        if not lock.try_acquire():
            return TaskResult(declined="locked")
        registrar = Registrar(task)
        if registrar.done_before:
            return TaskResult(summary=registrar.done_before, declined="done before")
        outcome = _compute(task, registrar.snapshot(), records)
        if not outcome.error:
            registrar.write(outcome, lock)
        return outcome
    except WattaheadError as error:
        if outcome and not isinstance(error, OutageError):
            return replace(outcome, error=str(error))
        # The coordinator tries next. If the fault is the store's, it meets it too and reports it.
        return TaskResult(str(error), declined="no store")
    except Exception as error:
        # The libraries of cloud storage raise errors of their own, or may not be installed here.
        return TaskResult(f"{cause_of(error)}.", declined="no store")
    finally:
        lock.release()


def _compute(task: Task, snapshot: Snapshot, records: BufferingHandler) -> TaskResult:
    """Do the work on a snapshot of the store. What `records` holds moves into the result."""
    began = time.perf_counter()
    originals: dict[str, str] = {}
    try:
        with _scratch_folder() as scratch, transfer.using(snapshot):
            site, originals = task.inputs.unpack(scratch)
            out = scratch / "out"
            summary = _COMMANDS[task.operation.command](site, task.operation, out)
            outcome = TaskResult("", summary, snapshot.changes, read_files(out))
    except WattaheadError as error:
        outcome = TaskResult(str(error))
    except OSError as error:
        outcome = TaskResult(f"The worker's temporary folder failed: {error}. Check its space.")
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        outcome = TaskResult(f"Unexpected {error!r} in {place.filename}, line {place.lineno}.")

    def as_on_client(text: str) -> str:
        for copy, original in originals.items():
            text = text.replace(copy, original)
        return text

    notes = list(dict.fromkeys((r.levelno, as_on_client(r.getMessage())) for r in records.buffer))
    records.flush()
    warnings = [text for level, text in notes if level >= logging.WARNING]
    return replace(
        outcome,
        error=as_on_client(outcome.error),
        summary=replace(outcome.summary, warnings=warnings),
        notes=notes,
        seconds=time.perf_counter() - began,
    )


@contextmanager
def _scratch_folder() -> Iterator[Path]:
    """A temporary folder that stands in for the worker's own state folder during the block."""
    own = os.environ.get("MLFLOW_TRACKING_URI", "")
    with tempfile.TemporaryDirectory() as scratch:
        # This store is never opened. The state folder lies beside it.
        os.environ["MLFLOW_TRACKING_URI"] = f"sqlite:///{scratch}/unused.db"
        try:
            yield Path(scratch)
        finally:
            os.environ["MLFLOW_TRACKING_URI"] = own


def _train(site: Site, operation: Operation, out: Path) -> SiteSummary:
    table = wattahead.train(site, **operation.arguments)
    champions = list(table[table["champion"]].itertuples())
    return SiteSummary(
        ", ".join(f"{row.target}: {row.forecaster}" for row in champions),
        {f"{row.target}_rmse_kw": float(row.validation_rmse_kw) for row in champions},
    )


def _retrain(site: Site, operation: Operation, out: Path) -> SiteSummary:
    rows = list(wattahead.retrain(site, **operation.arguments).itertuples())
    for row in rows:
        logging.getLogger(__name__).info("%s: %s", row.target, row.reason)
    result = ", ".join(f"{row.target}: {'promoted' if row.promoted else 'kept'}" for row in rows)
    promotions = float(sum(row.promoted for row in rows))
    return _with_health(site, operation, SiteSummary(result, {"promotions": promotions}))


def _backtest(site: Site, operation: Operation, out: Path) -> SiteSummary:
    found = wattahead.backtest(
        site, **operation.arguments, out=out if operation.with_files else None
    )
    if operation.with_files:
        share_script(out / "report.html")
    ranked = operation.arguments["controllers"][0]
    metrics = {name: float(found.cases[ranked][name]) for name in _METRICS}
    metrics["days"] = len(found.trajectories[ranked]) * site.step_hours / 24
    return _with_health(site, operation, SiteSummary(ranked, metrics))


def _with_health(site: Site, operation: Operation, summary: SiteSummary) -> SiteSummary:
    """Judge the last measured week, so that the answer depends on the data and not on the day."""
    data = site.measurements()
    try:
        end = times.measured(site, data)[-1] + site.step
    except WattaheadError:
        return replace(summary, alerts=["Nothing was measured. Check the meter and its export."])
    summary = replace(summary, measured_until=end.isoformat())
    if not all(tracking.champion_version(site.model_name(target)) for target in site.targets):
        return summary
    limit: pd.Timestamp = end if operation.end is None else times.instant(site, operation.end)
    # The forecaster's warnings were said above, or are about this check's own week.
    logging.disable(logging.WARNING)
    try:
        found = health(site, data, min(end, limit))
    except WattaheadError as error:
        return replace(summary, alerts=[f"Drift could not be judged. {error}"])
    finally:
        logging.disable(logging.NOTSET)
    alerts = [alert.removesuffix(REMEDY) for alert in found.alerts]
    return replace(summary, drifting=found.drifting, alerts=alerts)


_COMMANDS = {"train": _train, "retrain": _retrain, "backtest": _backtest}
