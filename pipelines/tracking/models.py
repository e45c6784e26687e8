"""Register, list and open model versions."""

import re
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import requires
from pathlib import Path
from typing import Any

import mlflow
import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema

from wattahead.errors import StoreError
from wattahead.models.metrics import LEVELS
from wattahead.models.storage import load_model, save_model
from wattahead.models.trained import TrainedModel
from wattahead.pipelines.storage.folders import Files, read_files, write_files
from wattahead.pipelines.tracking import labels, local, runs, snapshot
from wattahead.pipelines.tracking.connection import (
    ABSENT,
    cause_of,
    every,
    store,
    tracking_uri,
    unless,
)

_OWN_FILES = "model/data/wattahead"
_OWN_TAGS = {"forecaster", "validation_rmse_kw", "data_end"}


def register(
    site: str,
    model: TrainedModel,
    params: Mapping[str, object],
    metrics: Mapping[str, Any],
    plots: Mapping[str, Any],
    notes: Mapping[str, str],
) -> str:
    """Record a training as a run, register its model, and return the new version."""
    target = model.target.name
    tags = {
        **notes,
        "forecaster": model.name,
        "data_end": model.data_end.isoformat(),
        "validation_rmse_kw": f"{metrics.get('validation_rmse_kw', float('nan')):.6g}",
    }
    try:
        files = _packed(model, plots)
    except OSError as error:
        raise StoreError(
            f"The model cannot be written to the temporary folder: {cause_of(error)}. Free some "
            "space there, or set TMPDIR."
        ) from error
    title, name = f"train {target} {model.name}", f"{site}-{target}"
    record = snapshot.Record(title, runs.texts(params), metrics, files, {}, name, tags)
    return runs.add(site, record)


@cache
def _requirements() -> list[str]:
    return [each for each in requires("wattahead") or [] if "extra ==" not in each]


def _packed(model: TrainedModel, plots: Mapping[str, Any]) -> Files:
    signature = ModelSignature(
        Schema([ColSpec("string", "time"), ColSpec("double", f"{model.target.name}_kw")]),
        Schema([ColSpec("string", "time"), *(ColSpec("double", c) for c in ("mean", *LEVELS))]),
        ParamSchema([ParamSpec("at", "string", "")]),
    )
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        # An input example would be run through the model at every save, which takes seconds.
        warnings.filterwarnings("ignore", ".*An input example was not provided")
        own, run = Path(scratch, "wattahead"), Path(scratch, "run")
        save_model(model, own)
        mlflow.pyfunc.save_model(
            run / "model",
            loader_module="wattahead.mlflow_model",
            data_path=str(own),
            signature=signature,
            pip_requirements=list(_requirements()),
        )
        for file, figure in plots.items():
            figure.savefig(run / file)
        return read_files(run)


def versions(names: Sequence[str] | None = None) -> pd.DataFrame:
    """Every version of the named models, or of all that Wattahead made, oldest first."""
    with store() as client:
        if names:
            champions = {name: labels.champion_version(name) for name in names}
            found = [entry for name in names for entry in versions_of(client, name)]
        else:
            known = {model.name: model for model in every(client.search_registered_models)}
            champions = {}
            for name, model in known.items():
                changes = labels.pending(known.get(labels.anchor(name)))
                champions[name] = labels.after(changes, labels.of_model(model), name).get(
                    labels.ALIAS, ""
                )
            found = sorted(every(client.search_model_versions), key=lambda entry: entry.name)
    places = {name: place for place, name in enumerate(dict.fromkeys(e.name for e in found))}
    rows = [
        (
            entry.name,
            str(entry.version),
            entry.tags["forecaster"],
            str(entry.version) == champions.get(entry.name),
            float(entry.tags["validation_rmse_kw"]),
            entry.tags["data_end"],
        )
        for entry in sorted(found, key=lambda entry: (places[entry.name], int(entry.version)))
        if entry.tags.keys() >= _OWN_TAGS
    ]
    columns = ["model", "version", "forecaster", "champion", "validation_rmse_kw", "data_end"]
    return pd.DataFrame(rows, columns=columns).astype({"champion": bool})


def versions_of(client: Any, name: str) -> list[Any]:
    # A filter has no escapes, and no site's name has a quote.
    if "'" in name:
        return []
    return list(every(client.search_model_versions, filter_string=f"name = '{name}'"))


def load(name: str, forecaster: str | None = None) -> tuple[TrainedModel, str]:
    """The champion, or the newest version of one forecaster, with its version number."""
    if forecaster:
        known = versions([name])
        version = max(known["version"][known["forecaster"] == forecaster], key=int, default="")
    else:
        version = labels.champion_version(name)
    if not version:
        raise StoreError(
            f"The model store has no {forecaster or labels.CHAMPION} of '{name}'. Run `wattahead "
            "train` first, in this folder or with the same MLFLOW_TRACKING_URI."
        )
    return load_version(name, version), version


def load_version(name: str, version: str) -> TrainedModel:
    files = files_of(name, version)
    try:
        with tempfile.TemporaryDirectory() as scratch:
            write_files(Path(scratch), files)
            return load_model(Path(scratch))
    except OSError as error:
        raise StoreError(
            f"'{name}' cannot be opened in the temporary folder: {cause_of(error)}. Free some "
            "space there, or set TMPDIR."
        ) from error


def files_of(name: str, version: str) -> Files:
    """A version in the form that `save_model` writes."""
    if part := snapshot.in_use.get():
        if record := part.changes.records.get(version):
            own = {path: raw for path, raw in record.files.items() if path.startswith(_OWN_FILES)}
            return {path.removeprefix(f"{_OWN_FILES}/"): raw for path, raw in own.items()}
        return part.models[name, version]
    with store() as client:
        possible = re.fullmatch(r"[1-9][0-9]{0,8}", version)
        entry = unless(ABSENT, client.get_model_version, name, version) if possible else None
        if entry is None or not entry.tags.keys() >= _OWN_TAGS:
            raise StoreError(f"'{name}' has no version {version}. `wattahead models` lists them.")
        if folder := local.run_folder(tracking_uri(), entry.run_id):
            return read_files(folder / _OWN_FILES)
        with tempfile.TemporaryDirectory() as scratch:
            try:
                fetched = client.download_artifacts(entry.run_id, _OWN_FILES, scratch)
            except MlflowException as error:
                raise StoreError(
                    f"The files of '{name}' version {version} cannot be fetched: {cause_of(error)}"
                    ". Put the store's artifacts back, or train again."
                ) from error
            return read_files(Path(fetched))
