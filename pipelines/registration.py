"""Put a fitted model in the model store, with the record of its training."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from wattahead import optional
from wattahead.errors import InputError
from wattahead.features.clock import unix_seconds
from wattahead.models.fitting import Candidate, most_accurate
from wattahead.models.forecaster_base import PowerForecaster, fitted_model
from wattahead.models.observer import Item, LossReporter, Observer
from wattahead.pipelines import tracking
from wattahead.pipelines.config.schema import Site, require_usable_name
from wattahead.pipelines.progress import progress


def log_to_mlflow(forecaster: PowerForecaster, site: str, *, champion: bool = False) -> str:
    """Log a fitted forecaster as an MLflow run, and register its model.

    The store is `MLFLOW_TRACKING_URI` where that is set, and else `./mlruns`.

    Parameters
    ----------
    forecaster : PVForecaster, LoadForecaster or WindForecaster
        A fitted forecaster.
    site : str
        The site's name. It names the experiment, and the model is `<site>-<pv|load|wind>`.
    champion : bool
        Whether the new version becomes the one that the commands and the service use.

    Returns
    -------
    str
        The version's URI, which `mlflow.pyfunc.load_model` opens.

    Examples
    --------
    >>> import wattahead
    >>> load_kw = wattahead.sample_data()["load_kw"]["2023-06-01":"2023-06-20"]
    >>> model = wattahead.LoadForecaster(timezone="UTC", model="profile").fit(load_kw)
    >>> wattahead.log_to_mlflow(model, "cottage")
    'models:/cottage-load/1'
    """
    name = f"{site}-{fitted_model(forecaster).target.name}"
    try:
        require_usable_name(site)
    except ValueError as error:
        raise InputError(f"site='{site}' is not possible. {error}.") from None
    version = register_candidate(site, most_accurate(forecaster.candidates_), forecaster.series_)
    if champion:
        tracking.promote(name, version)
    return f"models:/{name}/{version}"


def register_candidate(
    site: str,
    candidate: Candidate,
    power_kw: pd.Series,
    tags: dict[str, str] | None = None,
    site_file: Path | None = None,
) -> str:
    """Record a training on `power_kw` as a run, and return the version that it registers."""
    model = candidate.model
    params = {"forecaster": model.name, "data_sha256": fingerprint(power_kw)}
    by_lead = {"mae_by_lead_kw": model.bounds.mae_by_lead_kw.tolist()}
    return tracking.register(
        site,
        model,
        params=params | asdict(model.target) | candidate.params | model.forecaster.params,
        metrics=candidate.scores | candidate.curves | by_lead,
        plots=_plots(candidate),
        notes=tags or {},
        power_kw=power_kw,
        datasets=[_dataset(f"{site} {model.target.name}_kw", power_kw, site_file)],
    )


def _plots(candidate: Candidate) -> dict[str, Any]:
    """The light install draws none. MLflow's page plots the same curves from the metrics."""
    if not optional.is_installed("matplotlib"):
        return {}
    from wattahead.pipelines.reports.training import training_plot

    return {"training.png": training_plot(candidate.model, candidate.curves)}


def _dataset(name: str, power_kw: pd.Series, site_file: Path | None) -> dict[str, str]:
    """The series as MLflow describes a dataset. Its source is the site file, if any."""
    measured = power_kw.dropna()
    columns = [("datetime", "time"), ("double", name.split()[-1])]
    schema = [{"type": kind, "name": column, "required": True} for kind, column in columns]
    profile: dict[str, object] = {"num_rows": len(measured)}
    if len(measured):
        profile |= {"from": measured.index[0].isoformat(), "to": measured.index[-1].isoformat()}
    return {
        "name": name,
        "digest": fingerprint(power_kw)[:32],
        "source_type": "local" if site_file else "code",
        "source": json.dumps({"uri": str(site_file)} if site_file else {"tags": {}}),
        "schema": json.dumps({"mlflow_colspec": schema}),
        "profile": json.dumps(profile),
    }


class TrackedTraining(Observer):
    """Shows progress, and gives each estimator a live run under the training that is under way."""

    def __init__(self, target: str) -> None:
        self._target = target

    def progress(self, estimators: list[Item]) -> Iterable[Item]:
        return progress(estimators, f"Training {self._target}")

    @contextmanager
    def fitting(self, name: str) -> Iterator[LossReporter | None]:
        with tracking.live_run(tracking.training_title(self._target, name)) as log:
            yield log


def training_run(site: Site, title: str, params: Mapping[str, object]) -> AbstractContextManager:
    """The parent run of a site's training. It and each of its children keep the site file."""
    files = {"site.toml": site.path.read_bytes()} if site.path.is_file() else {}
    return tracking.training(site.name, title, params, files)


def fingerprint(power_kw: pd.Series) -> str:
    """A hash of the measured times and values."""
    measured = power_kw.dropna()
    content = unix_seconds(measured.index).tobytes() + measured.to_numpy().tobytes()
    return hashlib.sha256(content).hexdigest()
