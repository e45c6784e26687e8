"""Cut a history into periods for fitting, validation and calibration, in that order."""

import math
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features.target import Target
from wattahead.features.windows import Examples, Timeline

MIN_DAYS = 7
_HELD_OUT_SHARE = 0.15
_MAX_HELD_OUT_DAYS = 60
_MIN_WORKING_SHARE = 0.25
_MAX_TRAINING_VALUES = 1_000_000


@dataclass(frozen=True)
class Splits:
    """The steps of each period. Only measured steps are shared out, so a gap empties none."""

    train: pd.DatetimeIndex
    validation: pd.DatetimeIndex
    calibration: pd.DatetimeIndex

    @property
    def steps(self) -> pd.DatetimeIndex:
        return self.train.append([self.validation, self.calibration])


def split(power_kw: pd.Series, target: Target) -> Splits:
    times = power_kw.dropna().index
    held_out = min(int(_HELD_OUT_SHARE * len(times)), _MAX_HELD_OUT_DAYS * target.day_steps)
    # The first day has no history to forecast from.
    return Splits(
        times[target.day_steps : -2 * held_out], times[-2 * held_out : -held_out], times[-held_out:]
    )


def without_long_outages(power_kw: pd.Series, target: Target) -> pd.Series:
    """The series with its outages blank, if they would otherwise fill most of a period."""
    if not target.solar:
        return power_kw
    timeline = Timeline(target.fitted(power_kw), power_kw, power_kw.index)
    working = pd.Series(timeline.outage_hours == 0, timeline.times)
    periods = vars(split(power_kw, target)).values()
    if all(working[steps].mean() >= _MIN_WORKING_SHARE for steps in periods):
        return power_kw
    return power_kw.where(working)


def rolling_folds(
    power_kw: pd.Series, target: Target, folds: int, test_days: int
) -> list[pd.DatetimeIndex]:
    """The test steps of each fold: periods in a row, of which the last ends the measurements."""
    if not all(isinstance(count, Integral) and count >= 1 for count in (folds, test_days)):
        raise InputError("Make folds and test_days whole numbers of 1 or more.")
    times, length = power_kw.dropna().index, test_days * target.day_steps
    if len(times) < folds * length + MIN_DAYS * target.day_steps:
        raise InputError(
            f"{folds} folds of {test_days} days need {folds * test_days + MIN_DAYS} days of "
            f"measurements, and there are {len(times) / target.day_steps:.1f}. Give more data, or "
            "lower folds or test_days."
        )
    return [times[-back * length :][:length] for back in range(folds, 0, -1)]


def training_origins(steps: pd.DatetimeIndex, target: Target) -> pd.DatetimeIndex:
    """As many origins as time and memory allow, at a stride that visits every time of day."""
    stride = math.ceil(len(steps) * max(target.horizon_steps, 96) / _MAX_TRAINING_VALUES)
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
    return Examples(view, np.where(later, np.nan, timeline.cleaned(view)))


def period_examples(timeline: Timeline, periods: Splits) -> tuple[Examples, Examples, Examples]:
    """The examples for fitting, validation and calibration."""
    target, train = timeline.target, periods.train
    validation, calibration = (
        examples(timeline, hourly_origins(steps, target), steps[-1])
        for steps in (periods.validation, periods.calibration)
    )
    return examples(timeline, training_origins(train, target), train[-1]), validation, calibration
