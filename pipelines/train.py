"""Fit, calibrate and register a site's forecasters, and choose the champions."""

import hashlib
import json
import logging
from dataclasses import asdict

import pandas as pd

from wattahead.errors import InputError, suggest
from wattahead.models import splits
from wattahead.models.estimators.base import Settings
from wattahead.models.estimators.catalogue import ENSEMBLE, FORECASTERS, known_forecasters
from wattahead.models.fitting import Candidate, fit_candidates
from wattahead.pipelines import tracking
from wattahead.pipelines.check import require_sound
from wattahead.pipelines.config import Site, SiteLike, as_site
from wattahead.pipelines.forecast import baseline_models, cold_start_warning
from wattahead.pipelines.progress import progress
from wattahead.pipelines.reports.training import training_plot
from wattahead.pipelines.selection.deployment import deploy
from wattahead.pipelines.selection.validation_bills import CHAMPIONS, choose
from wattahead.pipelines.series import context_of, known_by, target_of
from wattahead.pipelines.times import When, instant
from wattahead.pipelines.weather import UNDATED, is_undated, site_weather

log = logging.getLogger(__name__)

_FEWEST_RANKING_DAYS = 45


def train(site: SiteLike, *, until: When | None = None) -> pd.DataFrame:
    """Train every forecaster of every target on the data before `until`.

    Returns a row for each registered version. Each target's champion is the forecaster with the
    lowest RMSE on validation data, and `auto` plans with the one that gave the lowest bill there.
    """
    site = as_site(site)
    forecaster_names(site)
    data = training_data(site, until)
    if data.empty and tracking.champion_version(site.model_name("load")):
        raise InputError(
            f"{site.path} has no measurements{f' before {until}' if until else ''}, and a guess "
            "would replace its trained models. Add data, or choose a later date."
        )
    weather = training_weather(site, data)
    with tracking.sole_trainer(site.name):
        found = {target: candidates(site, data, target, weather) for target in site.targets}
        options = _options(found)
        choice = choose(site, data, options)
        versions = {
            (target, each.model.name): register(site, data, each)
            for target in found
            for each in found[target]
        }
        champions, planning = (
            {target: versions[target, each.model.name] for target, each in options[name].items()}
            for name in (CHAMPIONS, choice.forecaster)
        )
        if choice.bills:
            used = {site.model_name(target): version for target, version in planning.items()}
            tracking.log_run(site.name, "choose auto", asdict(choice.policy), choice.bills, used)
            log.info("`auto` is %s with the %s.", choice.policy, _described(choice.forecaster))
        deploy(site, champions, planning, None if choice.is_default else choice.policy)
    rows = [
        {"target": target, "forecaster": each.model.name}
        | {"version": versions[target, each.model.name], "validation_rmse_kw": float("nan")}
        | each.scores
        for target in found
        for each in found[target]
    ]
    for target, each in options[CHAMPIONS].items():
        if each.model.is_cold_start:
            log.warning(cold_start_warning(target))
    table = pd.DataFrame(rows)
    return table.assign(champion=table["version"] == table["target"].map(champions))


def _described(forecaster: str) -> str:
    return forecaster if forecaster == CHAMPIONS else f"forecaster '{forecaster}'"


def most_accurate(found: list[Candidate]) -> Candidate:
    """The lowest validation RMSE. Few days of it cannot rank forecasters, so the ensemble leads."""
    for each in found:
        if each.model.name == ENSEMBLE and each.params["days"] < _FEWEST_RANKING_DAYS:
            return each
    return min(found, key=lambda each: each.scores.get("validation_rmse_kw", 0))


def _options(found: dict[str, list[Candidate]]) -> dict[str, dict[str, Candidate]]:
    """The champions, then each other forecaster that all targets have."""
    champions = {target: most_accurate(each) for target, each in found.items()}
    options = {CHAMPIONS: champions}
    for name in (each.model.name for each in found["load"]):
        named = {t: each for t in found for each in found[t] if each.model.name == name}
        if len(named) == len(found) and any(named[t] is not champions[t] for t in found):
            options[name] = named
    return options


def forecaster_names(site: Site) -> list[str]:
    names = list(dict.fromkeys(site.training.forecasters or FORECASTERS))
    for name in names:
        if name not in known_forecasters():
            hint = suggest(name, known_forecasters())
            raise InputError(f"{site.path}: training.forecasters has an unknown '{name}'. {hint}")
    if names == [ENSEMBLE]:
        raise InputError(
            f"{site.path}: add forecasters for '{ENSEMBLE}' to blend, under [training]."
        )
    return names


def training_data(site: Site, until: When | None) -> pd.DataFrame:
    """The measurements before `until`, if they are sound."""
    data = site.measurements()
    if until is not None:
        data = known_by(data, instant(site, until))
    require_sound(site, data)
    if site.holidays is None:
        region = site.holiday_region or "none"
        log.info("Public holidays: %s, going by the time zone. Set `holidays` to change.", region)
    return data


def training_weather(site: Site, data: pd.DataFrame) -> pd.DataFrame | None:
    weather = site_weather(site, data.index[0], data.index[-1]) if len(data) else None
    if is_undated(weather):
        log.warning(UNDATED)
    return weather


def measured_days(site: Site, data: pd.DataFrame, target: str) -> float:
    return data[f"{target}_kw"].count() * site.step_hours / 24


def settings_of(site: Site, tuned: str = "{}") -> Settings:
    """The defaults, under what `tune` found, under what the site file states."""
    stated = site.training.model_dump(exclude={"forecasters"}, exclude_none=True)
    return Settings(**json.loads(tuned) | stated)


def tuned_settings(site: Site, target: str) -> dict[str, Settings]:
    tags = tracking.tags(site.model_name(target))
    return {
        name: settings_of(site, tags.get(f"tuned.{name}", "{}")) for name in known_forecasters()
    }


def candidates(
    site: Site, data: pd.DataFrame, target: str, weather: pd.DataFrame | None
) -> list[Candidate]:
    if measured_days(site, data, target) < splits.FEWEST_DAYS:
        return [Candidate(baseline_models(site, data).by_target[target], {}, {})]
    settings = tuned_settings(site, target)
    queue = progress([(n, settings[n]) for n in forecaster_names(site)], f"Training {target}")
    context = context_of(site, data, target, weather)
    return fit_candidates(target_of(site, target), data[f"{target}_kw"], context, queue)


def register(
    site: Site, data: pd.DataFrame, candidate: Candidate, tags: dict[str, str] | None = None
) -> str:
    model = candidate.model
    params = {"forecaster": model.name, "data_sha256": fingerprint(data[f"{model.target.name}_kw"])}
    by_lead = {"mae_by_lead_kw": model.bounds.mae_by_lead_kw.tolist()}
    return tracking.register(
        site.name,
        model,
        params=params | asdict(model.target) | candidate.params | model.forecaster.params,
        metrics=candidate.scores | candidate.curves | by_lead,
        plots={"training.png": training_plot(model, candidate.curves)},
        notes=tags or {},
    )


def fingerprint(power_kw: pd.Series) -> str:
    seen = power_kw.dropna()
    return hashlib.sha256(
        seen.index.as_unit("s").asi8.tobytes() + seen.to_numpy().tobytes()
    ).hexdigest()
