"""Fit, calibrate and register a site's forecasters, and choose the champions."""

import hashlib
import logging
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import pandas as pd

from wattahead.errors import InputError, suggest
from wattahead.features.resample import KNOWN_AT
from wattahead.models import splits
from wattahead.models.base import Settings
from wattahead.models.catalogue import ENSEMBLE, FORECASTERS
from wattahead.models.fitting import fit_candidates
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
    if names == [ENSEMBLE]:
        raise InputError(
            f"{site.path}: training.forecasters needs others for '{ENSEMBLE}' to blend."
        )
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
    settings = Settings(**site.training.model_dump(exclude={"forecasters"}, exclude_none=True))
    common = asdict(settings) | {"data_sha256": _fingerprint(power)}
    target, queue = target_of(site, target_name), progress(names, f"Training {target_name}")
    for candidate in fit_candidates(target, power, data[KNOWN_AT], queue, settings):
        model, scores = candidate.model, candidate.scores
        params = asdict(model.target) | common | candidate.periods | model.forecaster.params
        by_lead = {"mae_by_lead_kw": model.bounds.mae_by_lead_kw.tolist()}
        version = registry.register(
            site.name,
            model,
            params={"forecaster": model.name} | params,
            metrics=scores | candidate.curves | by_lead,
            plots={"training.png": training_plot(model, candidate.curves)},
        )
        yield {"target": target_name, "forecaster": model.name, "version": version, **scores}


def _fingerprint(power_kw: pd.Series) -> str:
    seen = power_kw.dropna()
    return hashlib.sha256(
        seen.index.as_unit("s").asi8.tobytes() + seen.to_numpy().tobytes()
    ).hexdigest()
