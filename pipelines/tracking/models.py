"""Register, list and open model versions."""

import re
import tempfile
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import requires
from pathlib import Path
from typing import Any

import pandas as pd

from wattahead.errors import StoreError
from wattahead.features.clock import ISO_UTC
from wattahead.features.weather import GHI, ISSUED_AT, OWN_FORECAST
from wattahead.models.metrics import LEVELS
from wattahead.models.storage import load_model, save_model
from wattahead.models.trained import TrainedModel
from wattahead.pipelines.storage.folders import Files, read_files, write_files
from wattahead.pipelines.tracking import labels, reading, runs, snapshot, training_runs
from wattahead.pipelines.tracking.connection import (
    cause_of,
    every,
    store,
)

_OWN_FILES = "model/data/wattahead"
_EXAMPLE_ROWS = 24
_OWN_TAGS = {"forecaster", "validation_rmse_kw", "data_end"}


def register(
    site: str,
    model: TrainedModel,
    params: Mapping[str, object],
    metrics: Mapping[str, Any],
    plots: Mapping[str, Any],
    notes: Mapping[str, str],
    power_kw: pd.Series,
    datasets: Sequence[Mapping[str, str]],
) -> str:
    """Record a training on `power_kw` as a run, register its model, and return the new version."""
    target = model.target.name
    tags = {
        **notes,
        "forecaster": model.name,
        "data_end": model.data_end.isoformat(),
        "validation_rmse_kw": f"{metrics.get('validation_rmse_kw', float('nan')):.6g}",
    }
    try:
        files = _packed(model, plots, power_kw)
    except OSError as error:
        raise StoreError(
            f"The model cannot be written to the temporary folder: {cause_of(error)}. Free some "
            "space there, or set TMPDIR."
        ) from error
    record = snapshot.Record(
        title=training_title(target, model.name),
        params=runs.texts(params),
        metrics=metrics,
        files=files,
        registers=f"{site}-{target}",
        labels=tags,
        description=_description(site, model),
        datasets=datasets,
    )
    return training_runs.add(site, record)


def training_title(target: str, estimator: str) -> str:
    return f"train {target} {estimator}"


def _description(site: str, model: TrainedModel) -> str:
    target = model.target
    weather = f"the weather's {', '.join(target.weather)}" if target.weather else "no weather"
    return (
        f"Forecasts {target.name}_kw at {site} by `{model.name}`, for {target.horizon_steps} steps "
        f"of {target.step_minutes} minutes, as a mean and the 5%, 50% and 95% quantiles in kW. It "
        f"reads its own history and {weather}, "
        f"and was trained on data before {model.data_end:%Y-%m-%d %H:%M} UTC."
    )


@cache
def _requirements() -> list[str]:
    return [each for each in requires("wattahead") or [] if "extra ==" not in each]


def _signature(model: TrainedModel) -> Any:
    """MLflow drops the columns that this leaves out, so it names all the usable weather."""
    from mlflow.models import ModelSignature
    from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema

    variables = [*(model.weather_model.variables if model.weather_model else ())]
    variables += [GHI, OWN_FORECAST] if model.target.solar else []
    inputs = [ColSpec("string", "time"), ColSpec("double", f"{model.target.name}_kw")]
    if variables:
        inputs.append(ColSpec("string", ISSUED_AT, required=False))
        inputs += [ColSpec("double", name, required=False) for name in dict.fromkeys(variables)]
    return ModelSignature(
        Schema(inputs),
        Schema([ColSpec("string", "time"), *(ColSpec("double", c) for c in ("mean", *LEVELS))]),
        ParamSchema([ParamSpec("at", "string", "")]),
    )


def _input_example(model: TrainedModel, power_kw: pd.Series) -> pd.DataFrame:
    """The last measured steps, or a row of zero if there are none."""
    last_kw = power_kw.dropna().tail(_EXAMPLE_ROWS)
    if last_kw.empty:
        last_kw = pd.Series(0.0, pd.DatetimeIndex([model.data_end]))
    times = last_kw.index.strftime(ISO_UTC).astype(object)
    return pd.DataFrame({"time": times, f"{model.target.name}_kw": last_kw.to_numpy()})


def _packed(model: TrainedModel, plots: Mapping[str, Any], power_kw: pd.Series) -> Files:
    import mlflow.pyfunc

    with tempfile.TemporaryDirectory() as scratch:
        own, run = Path(scratch, "wattahead"), Path(scratch, "run")
        save_model(model, own)
        mlflow.pyfunc.save_model(
            run / "model",
            loader_module="wattahead.mlflow_model",
            data_path=str(own),
            signature=_signature(model),
            input_example=_input_example(model, power_kw),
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
                anchor = labels.anchor(name)
                changes = labels.pending(known.get(anchor), anchor)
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
    possible = re.fullmatch(r"[1-9][0-9]{0,8}", version)
    entry = reading.model_version(name, version) if possible else None
    if entry is None or not entry.tags.keys() >= _OWN_TAGS:
        raise labels.missing_version(name, version)
    try:
        return reading.run_files(entry.run_id, _OWN_FILES)
    except reading.MissingFilesError as error:
        raise StoreError(
            f"The files of '{name}' version {version} cannot be fetched: {error}. Put the store's "
            "artifacts back, or train again."
        ) from error
