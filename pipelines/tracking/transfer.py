"""Take a snapshot from the store, work on it elsewhere, and write back what changed."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from wattahead.pipelines.tracking import labels, models, runs, snapshot
from wattahead.pipelines.tracking.connection import every, store
from wattahead.pipelines.tracking.snapshot import Changes, LabelChange, Snapshot

_JOB = "fleet_job"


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
