"""Fit, calibrate and register a site's forecasters, and choose the champions."""

import json
import logging
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from wattahead.errors import InputError, suggest
from wattahead.models.estimators.base import Settings
from wattahead.models.estimators.catalogue import (
    ENSEMBLE,
    FORECASTERS,
    known_forecasters,
    require_trainable,
    trainable_of,
)
from wattahead.models.fitting import Candidate, most_accurate
from wattahead.models.forecaster_base import PowerForecaster
from wattahead.models.forecasters import LoadForecaster, PVForecaster, WindForecaster
from wattahead.pipelines import tracking
from wattahead.pipelines.check import require_sound
from wattahead.pipelines.compiling_ahead import compiling_meanwhile
from wattahead.pipelines.config import Site, SiteLike, as_site
from wattahead.pipelines.forecast import cold_start_warning
from wattahead.pipelines.registration import TrackedTraining, register_candidate, training_run
from wattahead.pipelines.selection.auto import choose_auto
from wattahead.pipelines.selection.deployment import deploy, stored_form
from wattahead.pipelines.selection.validation_bills import CHAMPIONS, Choice
from wattahead.pipelines.series import away_periods, context_of, known_by, load_guess_kw, pv_arrays
from wattahead.pipelines.times import When, instant
from wattahead.pipelines.weather import UNDATED, is_undated, site_weather

log = logging.getLogger(__name__)


def train(site: SiteLike, *, until: When | None = None) -> pd.DataFrame:
    """Train and register every forecaster of every target, and choose what `auto` stands for.

    Each target's champion is the most accurate forecaster on validation data, and `auto` plans with
    the one that gave the lowest bill there.

    Parameters
    ----------
    site
        The path of a `site.toml` or of its folder, or what `load_site` returned.
    until
        Only the data before this date or time is used. By default, all of it is.

    Returns
    -------
    pandas.DataFrame
        A row for each registered `version`, with its `target`, its `forecaster`, its errors in kW
        and whether it is the `champion`.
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
    with tracking.sole_trainer(site.name), training_run(site, "train", {"until": until}):
        with compiling_meanwhile(site):
            found = {target: candidates(site, data, target, weather) for target in site.targets}
        best = {target: most_accurate(each) for target, each in found.items()}
        choice = choose_auto(site, data, auto_options(found, best))
        versions = {
            (target, each.model.name): register(site, data, each)
            for target in found
            for each in found[target]
        }
        champions = {target: versions[target, each.model.name] for target, each in best.items()}
        deploy_choice(site, choice, champions, lambda target, name: versions[target, name])
    rows = [
        {"target": target, "forecaster": each.model.name}
        | {"version": versions[target, each.model.name], "validation_rmse_kw": float("nan")}
        | each.scores
        for target in found
        for each in found[target]
    ]
    for target, each in best.items():
        if each.model.is_cold_start:
            log.warning(cold_start_warning(target))
        elif each is not min(found[target], key=lambda other: other.scores["validation_rmse_kw"]):
            log.info(
                "The ensemble is the champion of %s, since a small or brief lead over it on "
                "validation days seldom lasts.",
                target,
            )
    table = pd.DataFrame(rows)
    return table.assign(champion=table["version"] == table["target"].map(champions))


def auto_options(
    found: Mapping[str, list[Candidate]], champions: dict[str, Candidate]
) -> dict[str, dict[str, Candidate]]:
    """What `auto` can plan with: the champions, or another estimator that all targets have."""
    options = {CHAMPIONS: champions}
    for name in (each.model.name for each in found["load"]):
        named = {t: each for t in found for each in found[t] if each.model.name == name}
        if len(named) == len(found) and any(named[t] is not champions[t] for t in found):
            options[name] = named
    return options


def deploy_choice(
    site: Site, choice: Choice, champions: dict[str, str], version_of: Callable[[str, str], str]
) -> None:
    """Put the champions' versions to use, and make `auto` stand for `choice`.

    `version_of` gives the registered version of a target's estimator.
    """
    planning, described = champions, CHAMPIONS
    if choice.forecaster != CHAMPIONS:
        planning = {target: version_of(target, choice.forecaster) for target in champions}
        described = f"forecaster '{choice.forecaster}'"
    if choice.bills:
        used = {site.model_name(target): version for target, version in planning.items()}
        tracking.log_run(
            site.name, "choose auto", stored_form(choice.controller), choice.bills, used
        )
        forecasts = f" with the {described}" if choice.controller.needs.forecasts else ""
        log.info("`auto` is %s%s.", choice.controller.label, forecasts)
    if choice.rule:
        levels = ", ".join(f"{key} = {value:g}" for key, value in choice.rule.stated.items())
        log.info("%s is tuned to %s.", choice.rule.name, levels)
    deploy(site, champions, planning, None if choice.is_default else choice.controller, choice.rule)


def forecaster_names(site: Site) -> list[str]:
    names = list(dict.fromkeys(site.training.forecasters or trainable_of(FORECASTERS)))
    for name in names:
        if name not in known_forecasters():
            hint = suggest(name, known_forecasters())
            raise InputError(f"{site.path}: training.forecasters has an unknown '{name}'. {hint}")
        require_trainable(name)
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
    """What the site file states, else what `tune` found, else the defaults."""
    stated = site.training.model_dump(exclude={"forecasters"}, exclude_none=True)
    return Settings(**json.loads(tuned) | stated)


def tuned_settings(site: Site, target: str) -> dict[str, Settings]:
    tags = tracking.tags(site.model_name(target))
    return {
        name: settings_of(site, tags.get(f"tuned.{name}", "{}")) for name in known_forecasters()
    }


def forecaster_of(site: Site, target: str) -> PowerForecaster:
    """The library's forecaster for one of a site's targets, not yet fitted."""
    shared: dict[str, Any] = {
        "timezone": site.timezone,
        "latitude": site.latitude,
        "longitude": site.longitude,
        "holidays": site.holidays,
        "step": site.step,
        "horizon": site.horizon,
        "model": forecaster_names(site),
        "settings": tuned_settings(site, target),
    }
    if target == "load":
        return LoadForecaster(typical_kw=load_guess_kw(site), away=away_periods(site), **shared)
    peak_kw = site.renewables[target].peak_kw
    if target == "pv":
        return PVForecaster(peak_kw=peak_kw, arrays=pv_arrays(site), **shared)
    return WindForecaster(peak_kw=peak_kw, **shared)


def candidates(
    site: Site, data: pd.DataFrame, target: str, weather: pd.DataFrame | None
) -> list[Candidate]:
    context = context_of(site, data, target, weather)
    forecaster = forecaster_of(site, target).fit(
        data[f"{target}_kw"],
        weather,
        known_at=context.known_at,
        curtailed=context.curtailed,
        observer=TrackedTraining(target),
    )
    return forecaster.candidates_


def register(
    site: Site, data: pd.DataFrame, candidate: Candidate, tags: dict[str, str] | None = None
) -> str:
    power_kw = data[f"{candidate.model.target.name}_kw"]
    return register_candidate(site.name, candidate, power_kw, tags, site.path.resolve())
