"""Cut a history into periods for fitting, validation and calibration, in that order."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wattahead.features.target import Target
from wattahead.features.windows import Examples, Timeline

FEWEST_DAYS = 7
_HELD_SHARE = 0.15
_MOST_HELD_DAYS = 60
_LEAST_WORKING_SHARE = 0.25
_MOST_TRAINING_VALUES = 1_000_000


@dataclass(frozen=True)
class Splits:
    """The steps of each period. Shares count measured steps, so a gap empties no period."""

    train: pd.DatetimeIndex
    validation: pd.DatetimeIndex
    calibration: pd.DatetimeIndex


def split(power_kw: pd.Series, target: Target) -> Splits:
    times = power_kw.dropna().index
    held = min(int(_HELD_SHARE * len(times)), _MOST_HELD_DAYS * target.day_steps)
    # The first day has no history to forecast from.
    return Splits(times[target.day_steps : -2 * held], times[-2 * held : -held], times[-held:])


def past_outages(power_kw: pd.Series, target: Target) -> pd.Series:
    """The series to split: without its outages, if they would leave a period little to learn."""
    if not target.solar:
        return power_kw
    line = Timeline(target.fitted(power_kw), power_kw, power_kw.index)
    working = pd.Series(line.outage_hours == 0, line.times)
    periods = vars(split(power_kw, target)).values()
    if all(working[steps].mean() >= _LEAST_WORKING_SHARE for steps in periods):
        return power_kw
    return power_kw.where(working)


def training_origins(steps: pd.DatetimeIndex, target: Target) -> pd.DatetimeIndex:
    """As many origins as time and memory allow, at a stride that visits every time of day."""
    stride = math.ceil(len(steps) * max(target.horizon_steps, 96) / _MOST_TRAINING_VALUES)
    while math.gcd(stride, target.day_steps) > 1:
        stride += 1
    return steps[::stride]


def hourly_origins(steps: pd.DatetimeIndex, target: Target) -> pd.DatetimeIndex:
    """The first step of each hour on the site's clock."""
    hourly = steps[steps.tz_convert(target.timezone).minute < target.step_minutes]
    return hourly if len(hourly) else steps[:1]


def examples(timeline: Timeline, origins: pd.DatetimeIndex, last: pd.Timestamp) -> Examples:
    """Examples whose horizons are blank after `last`, so that no period sees into the next."""
    view = timeline.view(origins)
    later = np.asarray(timeline.times > last)[view.steps]
    return Examples(view, np.where(later, np.nan, timeline.taught(view)))


def period_examples(timeline: Timeline, periods: Splits) -> tuple[Examples, Examples, Examples]:
    """The examples for fitting, validation and calibration."""
    target, train = timeline.target, periods.train
    validation, calibration = (
        examples(timeline, hourly_origins(steps, target), steps[-1])
        for steps in (periods.validation, periods.calibration)
    )
    return examples(timeline, training_origins(train, target), train[-1]), validation, calibration
