"""Fit, calibrate and register a site's forecasters, and choose the champions."""

import hashlib
import logging
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import pandas as pd

from wattahead.errors import InputError, suggest
from wattahead.features.resample import KNOWN_AT
from wattahead.features.windows import Timeline
from wattahead.models import splits
from wattahead.models.base import Settings
from wattahead.models.bounds import calibrate
from wattahead.models.catalogue import FORECASTERS, forecaster_class
from wattahead.models.scoring import rmse
from wattahead.models.trained import TrainedModel, possible
from wattahead.pipelines import registry
from wattahead.pipelines.check import require_sound
from wattahead.pipelines.forecast import target_of
from wattahead.pipelines.progress import progress
from wattahead.pipelines.reports.training import training_plot
from wattahead.pipelines.site import Site, SiteLike, as_site
from wattahead.pipelines.times import When, instant, measured

log = logging.getLogger(__name__)


def train(site: SiteLike, *, until: When | None = None) -> pd.DataFrame:
    """Train every forecaster of every target on the data before `until`.

    Returns a row for each registered version. Each target's champion is the forecaster with the
    lowest RMSE on validation data.
    """
    site = as_site(site)
    names = list(dict.fromkeys(site.training.forecasters or FORECASTERS))
    for name in names:
        if name not in FORECASTERS:
            hint = suggest(name, FORECASTERS)
            raise InputError(f"{site.path}: training.forecasters has an unknown '{name}'. {hint}")
    data = site.measurements()
    measured(site, data)
    if until is not None:
        data = data[data[KNOWN_AT] <= instant(site, until)]
    for target in site.targets:
        days = data[f"{target}_kw"].count() * site.step_hours / 24
        if days < splits.FEWEST_DAYS:
            raise InputError(
                f"{site.path}: {target}_kw has {days:.1f} days of measurements"
                f"{f' before {until}' if until else ''}, and training needs {splits.FEWEST_DAYS}. "
                "Add data, or choose a later date."
            )
    require_sound(site, data)
    if site.holidays is None:
        region = site.holiday_region or "none"
        log.info("Public holidays: %s, going by the time zone. Set `holidays` to change.", region)

    table = pd.DataFrame([row for t in site.targets for row in _train_target(site, data, t, names)])
    best = table.groupby("target")["validation_rmse_kw"].idxmin()
    # Aliases move last, so that an interrupted training leaves the old champions in place.
    for row in table.loc[best].itertuples():
        registry.promote(f"{site.name}-{row.target}", row.version)
    return table.assign(champion=table.index.isin(best))


def _train_target(
    site: Site, data: pd.DataFrame, target_name: str, names: list[str]
) -> Iterator[dict[str, Any]]:
    power = data[f"{target_name}_kw"]
    target = target_of(site, target_name)
    periods = splits.split(power, target)
    target = target.fitted(power[: periods.train[-1]])
    timeline = Timeline(target, power, power.index, data[KNOWN_AT])
    origins = {
        "train": splits.training_origins(periods.train, target),
        "validation": splits.hourly_origins(periods.validation, target),
        "calibration": splits.hourly_origins(periods.calibration, target),
    }
    fitting, validation, calibration = (
        splits.examples(timeline, times, getattr(periods, period)[-1])
        for period, times in origins.items()
    )
    settings = Settings(**site.training.model_dump(exclude={"forecasters"}, exclude_none=True))
    common = asdict(target) | asdict(settings) | {"data_sha256": _fingerprint(power)}
    common |= {f"{period}_from": times[0].isoformat() for period, times in origins.items()}

    for name in progress(names, f"Training {target_name}"):
        forecaster = forecaster_class(name)()
        curves = forecaster.fit(fitting, validation, settings)
        held, unseen = (
            possible(e.view, forecaster.predict(e.view)) for e in (validation, calibration)
        )
        bounds = calibrate(calibration, origins["calibration"], unseen)
        model = TrainedModel(name, target, forecaster, bounds, periods.calibration[-1] + site.step)
        scores = {
            "validation_rmse_kw": rmse(validation.actual_kw - held),
            "calibration_rmse_kw": rmse(calibration.actual_kw - unseen),
            "window_error_kwh": float(bounds.window_error_kwh),
        }
        version = registry.register(
            site.name,
            model,
            params={"forecaster": name} | common | forecaster.params,
            metrics=scores | curves | {"mae_by_lead_kw": bounds.mae_by_lead_kw.tolist()},
            plots={"training.png": training_plot(model, curves)},
        )
        yield {"target": target_name, "forecaster": name, "version": version, **scores}


def _fingerprint(power_kw: pd.Series) -> str:
    seen = power_kw.dropna()
    return hashlib.sha256(
        seen.index.as_unit("s").asi8.tobytes() + seen.to_numpy().tobytes()
    ).hexdigest()
