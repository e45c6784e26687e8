"""Write runs, and the versions that they register."""

import logging
import re
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd
from mlflow.entities import Metric, Param
from mlflow.exceptions import MlflowException

from wattahead.pipelines.storage.folders import write_files
from wattahead.pipelines.storage.staging import uninterrupted
from wattahead.pipelines.tracking import local, snapshot
from wattahead.pipelines.tracking.connection import TAKEN, store, tracking_uri, unless
from wattahead.pipelines.tracking.labels import with_model
from wattahead.pipelines.tracking.snapshot import Record

log = logging.getLogger(__name__)


def texts(params: Mapping[str, object]) -> dict[str, str]:
    return {key: str(value) for key, value in params.items()}


def log_run(
    site_name: str,
    kind: str,
    params: Mapping[str, object],
    metrics: Mapping[str, float],
    versions: Mapping[str, str],
    files: Sequence[Path] = (),
) -> None:
    """Record a backtest or an evaluation, tied to the model versions that it used."""
    contents = {file.name: file.read_bytes() for file in files}
    add(site_name, Record(kind, texts(params), metrics, contents, versions))


@contextmanager
def nested_runs(site: str, name: str) -> Iterator[Callable[[str, Mapping, Mapping], None]]:
    """A parent run. Yields a function that records a child's name, parameters and metrics."""
    with store() as client:
        experiment = experiment_of(client, site)
        with _running(client, experiment, name, {}) as parent:

            def log_child(child: str, params: Mapping, metrics: Mapping) -> None:
                tags = {"mlflow.parentRunId": parent.run_id}
                with store():
                    write_run(client, experiment, Record(child, texts(params), metrics), tags)

            yield log_child


def add(site: str, record: Record) -> str:
    """Write a run, and return the version that it registers, if any."""
    if part := snapshot.in_use.get():
        return part.changes.add(record)
    with store() as client:
        run = write_run(client, experiment_of(client, site), record, {})
        return write_version(client, run, record) if record.registers else ""


def experiment_of(client: Any, site: str) -> str:
    uri = tracking_uri()
    here = local.artifacts_folder().as_uri() if local.database(uri) else None
    if (found := client.get_experiment_by_name(site)) is None:
        # Another command may be making it at this moment.
        unless(TAKEN, client.create_experiment, site, here)
        found = client.get_experiment_by_name(site)
    if found.lifecycle_stage == "deleted":
        log.warning("The experiment '%s' was deleted. It is restored to take new runs.", site)
        client.restore_experiment(found.experiment_id)
    if found.artifact_location != here:
        local.follow_move(uri)
    return found.experiment_id


def write_run(client: Any, experiment: str, record: Record, tags: Mapping[str, str]) -> Any:
    used = {
        f"model.{name.rsplit('-', 1)[-1]}": f"models:/{name}/{version}"
        for name, version in record.used.items()
    }
    now = int(time.time() * 1000)
    points = [
        Metric(re.sub(r"[^\w./ -]", "", key.replace("+", "/")), float(value), now, step)
        for key, values in record.metrics.items()
        for step, value in enumerate(values if isinstance(values, list) else [values])
        if pd.notna(value)
    ]
    with _running(client, experiment, record.title, tags) as run:
        params = [Param(key, value) for key, value in {**record.params, **used}.items()]
        client.log_batch(run.run_id, points, params)
        if record.files:
            with tempfile.TemporaryDirectory() as scratch:
                write_files(Path(scratch), record.files)
                client.log_artifacts(run.run_id, scratch)
    return run


def write_version(client: Any, run: Any, record: Record) -> str:
    """Only a finished run is registered, so that every version has all of its files."""
    stated = (f"{run.artifact_uri}/model", run.run_id, dict(record.labels))
    return str(with_model(client, record.registers, client.create_model_version, *stated).version)


@contextmanager
def _running(client: Any, experiment: str, title: str, tags: Mapping[str, str]) -> Iterator[Any]:
    run = None
    try:
        with uninterrupted():
            run = client.create_run(experiment, tags=dict(tags), run_name=title).info
        yield run
        client.set_terminated(run.run_id, "FINISHED")
    except BaseException as error:
        if run:
            # Half of a model is of no use, and a full disk needs the space for the next write.
            if folder := local.run_folder(tracking_uri(), run.run_id):
                shutil.rmtree(folder.parent, ignore_errors=True)
            with uninterrupted(), suppress(MlflowException):
                status = "FAILED" if isinstance(error, Exception) else "KILLED"
                client.set_terminated(run.run_id, status)
        raise
