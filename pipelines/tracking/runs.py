"""Write runs, and the versions that they register."""

import logging
import re
import shutil
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from wattahead.pipelines.storage.folders import write_files
from wattahead.pipelines.storage.staging import uninterrupted
from wattahead.pipelines.tracking import local, snapshot
from wattahead.pipelines.tracking.connection import TAKEN, store, tracking_uri, unless
from wattahead.pipelines.tracking.labels import with_model
from wattahead.pipelines.tracking.snapshot import Record

log = logging.getLogger(__name__)

_KIND, _TRAINING_KIND = "mlflow.experimentKind", "custom_model_development"


def texts(params: Mapping[str, object]) -> dict[str, str]:
    return {key: str(value) for key, value in params.items()}


def now_ms() -> int:
    return int(1000 * time.time())


def points(name: str, values: Sequence[float], first_step: int = 0) -> list[Any]:
    """A curve's values as MLflow's metrics. Blanks are left out."""
    from mlflow.entities import Metric

    key, now = re.sub(r"[^\w./ -]", "", name.replace("+", "/")), now_ms()
    steps = enumerate(values, first_step)
    return [Metric(key, float(value), now, step) for step, value in steps if pd.notna(value)]


@contextmanager
def open_run(site: str, record: Record, start_ms: int | None = None) -> Iterator[Any]:
    """A run that holds `record` and lasts as long as the block.

    Only its own calls count as faults of the store, and not what the block raises.
    """
    with ExitStack() as stack:
        with store() as client:
            experiment = experiment_of(client, site)
            run = stack.enter_context(_running(client, experiment, record, {}, start_ms))
            _write_contents(client, run, record)
        yield run
        with store():
            stack.close()


def add(site: str, record: Record) -> str:
    """Write a run, and return the version that it registers, if any."""
    if part := snapshot.in_use.get():
        return part.changes.add(record)
    with store() as client:
        run = write_run(client, experiment_of(client, site), record, {})
        return write_version(client, run, record) if record.registers else ""


def complete(run: Any, record: Record) -> str:
    """Like `add`, into a run that has ended."""
    with store() as client:
        try:
            _write_contents(client, run, record)
        except BaseException as error:
            _abandon(client, run, error)
            raise
        return write_version(client, run, record) if record.registers else ""


def experiment_of(client: Any, site: str) -> str:
    uri = tracking_uri()
    here = local.artifacts_folder().as_uri() if local.database(uri) else None
    if (found := client.get_experiment_by_name(site)) is None:
        # Another command may be making it at this moment.
        unless(TAKEN, client.create_experiment, site, here, {_KIND: _TRAINING_KIND})
        found = client.get_experiment_by_name(site)
    if _KIND not in found.tags:
        # Without it, MLflow's page opens on its view for generative AI.
        client.set_experiment_tag(found.experiment_id, _KIND, _TRAINING_KIND)
    if found.lifecycle_stage == "deleted":
        log.warning("The experiment '%s' was deleted. It is restored to take new runs.", site)
        client.restore_experiment(found.experiment_id)
    if found.artifact_location != here:
        local.follow_move(uri)
    return found.experiment_id


def write_run(client: Any, experiment: str, record: Record, tags: Mapping[str, str]) -> Any:
    start_ms, end_ms = record.span_ms or (None, None)
    with _running(client, experiment, record, tags, start_ms, end_ms) as run:
        _write_contents(client, run, record)
    return run


def write_version(client: Any, run: Any, record: Record) -> str:
    """Only a finished run is registered, so that every version has all of its files."""
    source, labels = f"{run.artifact_uri}/model", dict(record.labels)
    create = partial(client.create_model_version, description=record.description or None)
    return str(with_model(client, record.registers, create, source, run.run_id, labels).version)


def _write_contents(client: Any, run: Any, record: Record) -> None:
    from mlflow.entities import Dataset, DatasetInput, InputTag, Param, RunTag

    used = {
        f"model.{name.rsplit('-', 1)[-1]}": f"models:/{name}/{version}"
        for name, version in record.used.items()
    }
    metrics = [
        point
        for name, values in record.metrics.items()
        for point in points(name, values if isinstance(values, list) else [values])
    ]
    params = [Param(key, value) for key, value in {**record.params, **used}.items()]
    notes = [RunTag("mlflow.note.content", record.description)] if record.description else []
    client.log_batch(run.run_id, metrics, params, notes)
    if record.datasets:
        context = [InputTag("mlflow.data.context", "training")]
        inputs = [DatasetInput(Dataset(**each), context) for each in record.datasets]
        client.log_inputs(run.run_id, inputs)
    if record.files:
        with tempfile.TemporaryDirectory() as scratch:
            write_files(Path(scratch), record.files)
            client.log_artifacts(run.run_id, scratch)


@contextmanager
def _running(
    client: Any,
    experiment: str,
    record: Record,
    tags: Mapping[str, str],
    start_ms: int | None,
    end_ms: int | None = None,
) -> Iterator[Any]:
    tags = {**tags, "wattahead.version": _version()}
    tags |= {"mlflow.parentRunId": record.parent} if record.parent else {}
    run = None
    try:
        with uninterrupted():
            run = client.create_run(experiment, start_ms, tags, record.title).info
        yield run
        client.set_terminated(run.run_id, "FINISHED", end_ms)
    except BaseException as error:
        if run:
            _abandon(client, run, error)
        raise


def _abandon(client: Any, run: Any, error: BaseException) -> None:
    from mlflow.exceptions import MlflowException

    # Half of a model is of no use, and a full disk needs the space for the next write.
    if folder := local.run_folder(tracking_uri(), run.run_id):
        shutil.rmtree(folder.parent, ignore_errors=True)
    with uninterrupted(), suppress(MlflowException):
        client.set_terminated(run.run_id, "FAILED" if isinstance(error, Exception) else "KILLED")


@cache
def _version() -> str:
    return metadata.version("wattahead")
