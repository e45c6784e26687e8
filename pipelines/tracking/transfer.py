"""Take a snapshot from the store, work on it elsewhere, and write back what changed."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from urllib.parse import urlsplit

from wattahead.errors import StoreError
from wattahead.pipelines.tracking import labels, models, runs, snapshot
from wattahead.pipelines.tracking.connection import every, store, tracking_uri
from wattahead.pipelines.tracking.snapshot import Changes, LabelChange, Snapshot

_JOB = "fleet_job"
_ALL_EXPERIMENTS = 3  # MLflow's `ViewType.ALL`, which includes those that were deleted.


def server_identity() -> str:
    """Words that are equal on two machines if they use one MLflow server. Empty for other stores.

    An address is not enough, since one like localhost means another server on each machine. So the
    time at which the store was created is added. No password is part of it.
    """
    if not (address := _server_address()):
        return ""
    with store() as client:
        oldest = client.search_experiments(_ALL_EXPERIMENTS, 1, order_by=["creation_time ASC"])
    return f"{address} {oldest[0].creation_time}" if oldest else ""


def require_server(identity: str, site: str) -> None:
    """Raise a `StoreError` unless what this machine writes for `site` reaches that server."""
    # The address is compared first, so that no other store is opened.
    if identity.split()[0] != _server_address() or identity != server_identity():
        raise StoreError("Its MLFLOW_TRACKING_URI does not name the same server.")
    with store() as client:
        files = client.get_experiment(runs.experiment_of(client, site)).artifact_location
    if urlsplit(files).scheme in ("", "file"):
        raise StoreError(f"The server has its clients write files to their own disks, at {files}.")


def _server_address() -> str:
    parts = urlsplit(tracking_uri())
    if parts.scheme not in ("http", "https"):
        return ""
    address = parts.netloc.rpartition("@")[2].lower() + parts.path.rstrip("/")
    return hashlib.sha256(address.encode()).hexdigest()


def take(state: dict[str, dict[str, str]], with_models: bool) -> Snapshot:
    """A snapshot of the registered models whose labels are `state`, with the versions in use."""
    part = Snapshot({(name, ""): found for name, found in state.items()}, {})
    for name, found in state.items():
        if with_models and (champion := found.get(labels.ALIAS)):
            tags = part.labels[name, champion] = labels.labels(name, champion)
            for version in {champion, tags.get(labels.PLANS_WITH) or champion}:
                part.models[name, version] = models.files_of(name, version)
    return part


@contextmanager
def using(part: Snapshot) -> Iterator[None]:
    token = snapshot.in_use.set(part)
    try:
        yield
    finally:
        snapshot.in_use.reset(token)


def write_records(site: str, changes: Changes, job: str) -> Sequence[LabelChange]:
    """Write the runs and versions, and return the changes with the new versions' numbers.

    What an earlier attempt at the same `job` wrote is used, and not written again.
    """
    numbers: dict[str, str] = {}
    run_ids: dict[str, str] = {}
    with store() as client:
        experiment = runs.experiment_of(client, site)
        query = f"tags.{_JOB} = '{job}'"
        earlier = {}
        for run in every(client.search_runs, experiment_ids=[experiment], filter_string=query):
            if run.info.status == "FINISHED":
                earlier[run.info.run_name] = run.info
            elif run.info.status == "RUNNING":
                client.set_terminated(run.info.run_id, "KILLED")
        for key, record in changes.records.items():
            if run := earlier.get(record.title):
                known = models.versions_of(client, record.registers) if record.registers else []
                if made := [entry for entry in known if entry.run_id == run.run_id]:
                    numbers[key] = str(made[0].version)
            else:
                used = {name: numbers.get(v, v) for name, v in record.used.items()}
                linked = replace(record, used=used, parent=run_ids.get(record.parent, ""))
                run = runs.write_run(client, experiment, linked, {_JOB: job})
            run_ids[key] = run.run_id
            if record.registers and key not in numbers:
                numbers[key] = runs.write_version(client, run, record)
    return [
        LabelChange(name, numbers.get(version, version), key, numbers.get(value, value))
        for name, version, key, value in changes.labels
    ]
