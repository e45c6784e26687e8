"""Fit a target's weather model: once without the held-out periods, and once on all the data."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wattahead.features.weather import variables_of
from wattahead.features.windows import Context, Timeline
from wattahead.models import splits
from wattahead.models.observer import Observer, reporting_to
from wattahead.models.weather.network import QuantileNetwork
from wattahead.models.weather.training import fit_network

log = logging.getLogger(__name__)

WEATHER_MODEL = "weather model"
_MIN_TRAINING_DAYS = 3


@dataclass(frozen=True)
class FittedWeather:
    network: QuantileNetwork
    curves: dict[str, list]
    timelines: tuple[Timeline, Timeline] | None
    """With the model that has not seen the held-out periods, and with `network`. There are none if
    the weather covers too little of some period to fit and compare estimators."""


def fit_weather(
    timelines: list[Timeline],
    power_kw: pd.Series,
    context: Context,
    periods: splits.Splits,
    seed: int,
    observer: Observer,
) -> FittedWeather | None:
    """Fit on `timelines`, which are for the held-out periods and for the refit.

    The result is None if less than a week of the measurements has weather.
    """
    early, timeline = timelines
    target, variables = timeline.target, variables_of(context.weather)
    if not variables:
        return None
    hours, seconds = timeline.weather_hours, timeline.seconds
    covered = np.any([~np.isnan(timeline.issued(n).at(hours, seconds)) for n in variables], axis=0)
    everything, train = map(timeline.times.get_indexer, (periods.steps, periods.train))
    if covered[everything].sum() < (splits.MIN_DAYS - 1) * target.day_steps:
        log.warning("%s is trained without weather, which must cover a week of it.", target.name)
        return None

    def timeline_with(base: Timeline, network: QuantileNetwork) -> Timeline:
        reading = replace(base.target, weather=network.variables)
        return Timeline(reading, power_kw, power_kw.index, context, network)

    with observer.fitting(WEATHER_MODEL) as reporter:
        with reporting_to(reporter):
            network, losses = fit_network(timeline, variables, everything, seed)
        if network is None:
            return None
        fitted = FittedWeather(network, {"pinball_loss": losses}, None)
        if covered[train].sum() >= _MIN_TRAINING_DAYS * target.day_steps:
            first, _ = fit_network(early, list(network.variables), train, seed)
            if first and _covers(held_out := timeline_with(early, first), periods):
                return replace(fitted, timelines=(held_out, timeline_with(timeline, network)))
    log.warning(
        "The estimators of %s are trained without weather, which must cover half of the days from "
        "%s, and %d days before then.",
        *(target.name, f"{periods.validation[0]:%F}", _MIN_TRAINING_DAYS),
    )
    return fitted


def _covers(timeline: Timeline, periods: splits.Splits) -> bool:
    for steps in (periods.validation, periods.calibration):
        at = timeline.times.get_indexer(steps)
        daylight = at[timeline.active[at]]
        if not len(daylight) or np.isnan(timeline.weather_kw[daylight]).mean() > 0.5:
            return False
    return True
