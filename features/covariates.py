"""Any numeric weather variables as inputs of order 1, whatever their names and units."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from wattahead.features.conditions import Conditions
from wattahead.features.weather import GHI, OWN_FORECAST

WINDOW_HOURS = 3
"""How far either side of a step its weather is read."""
DARK = 0.02
"""The share of full sun below which it is dark. It also keeps ratios to the clear sky finite."""
_OFFSETS = np.arange(-WINDOW_HOURS, WINDOW_HOURS + 1)
_KNOT_LEVELS = np.r_[0.001, 0.01, np.arange(1, 20) / 20, 0.99, 0.999]
_MIN_COVER = 0.5
_MIN_ROWS = 24
_SOLAR_CORRELATION = 0.6
_MAIN_CORRELATION = 0.8


def hourly_window(
    conditions: Conditions, name: str, steps: np.ndarray, known_s: np.ndarray, solar: bool
) -> np.ndarray:
    """A variable in the hours around each step, as it was forecast at `known_s`, by step and hour.

    With `solar`, it is divided by its shape under a clear sky. An hour that has no forecast takes
    its inner neighbour's, and a step whose own hour has none is NaN throughout.
    """
    hours = conditions.weather_hours[steps, None] + _OFFSETS
    values = conditions.issued(name).at(hours, known_s[:, None])
    if solar:
        near = steps[:, None] + _OFFSETS * (conditions.target.day_steps // 24)
        near = np.clip(near, 0, len(conditions.times) - 1)
        clear = conditions.hourly_clear_ghi[near] / 1000
        if name == OWN_FORECAST and conditions.target.solar:
            clear = conditions.hourly_clear_kw[near] / (conditions.target.rating_kw or 1)
        # The ratio says nothing in the dark, so those hours take the daylight's.
        dark = (clear < DARK) & (np.abs(_OFFSETS) > 0)
        values = np.where(dark, np.nan, values / (clear + DARK))
    for side in (-1, 1):
        for inner in range(WINDOW_HOURS, WINDOW_HOURS + side * WINDOW_HOURS, side):
            outer = values[:, inner + side]
            values[:, inner + side] = np.where(np.isnan(outer), values[:, inner], outer)
    return np.where(np.isnan(values[:, [WINDOW_HOURS]]), np.nan, values)


def interpolated(conditions: Conditions, steps: np.ndarray, window: np.ndarray) -> np.ndarray:
    """The window moved to the middle of each step, so that inputs are smooth within an hour."""
    middle_s = conditions.seconds[steps] + 30 * conditions.target.step_minutes
    shift = (middle_s / 3600 - conditions.weather_hours[steps] - 0.5).reshape(
        -1, *[1] * (window.ndim - 1)
    )
    if not shift.any():
        return window
    hours = np.arange(window.shape[-1])
    earlier, later = (window[..., np.clip(hours + side, 0, hours[-1])] for side in (-1, 1))
    return window + np.abs(shift) * (np.where(shift < 0, earlier, later) - window)


@dataclass(frozen=True)
class Covariates:
    """The variables that a model reads, with the scaling that was learned for each."""

    names: np.ndarray
    solar: np.ndarray
    """Which follow the sun, as radiation does. They are read as shares of the clear sky."""
    main: np.ndarray
    """Which say most about the target. A step has weather if it has one of these."""
    knots: np.ndarray
    """By variable, its quantiles in training. Later values are kept within their range."""
    scores: np.ndarray
    """By variable, the standardised value at each knot."""
    correlation: np.ndarray

    @classmethod
    def fitted(
        cls, conditions: Conditions, names: Iterable[str], steps: np.ndarray, wanted: np.ndarray
    ) -> "Covariates | None":
        """Learn the scaling on `steps`, whose target is `wanted`. None if no variable is usable."""
        solar = {name: _follows_the_sun(conditions, name) for name in names}
        known_s = conditions.seconds[steps]
        values = {
            name: hourly_window(conditions, name, steps, known_s, is_solar)[:, WINDOW_HOURS]
            for name, is_solar in solar.items()
        }
        counts = {name: np.sum(~np.isnan(column)) for name, column in values.items()}
        needed = max(_MIN_COVER * max(counts.values(), default=0), _MIN_ROWS)
        kept = [name for name in values if counts[name] >= needed and _varies(values[name])]
        if not kept:
            return None
        knots, scores = zip(*(_scaling(values[name], solar[name]) for name in kept), strict=True)
        table = np.nan_to_num(list(map(np.interp, (values[n] for n in kept), knots, scores)))
        correlation = np.atleast_2d(np.corrcoef(table))
        is_solar = np.array([solar[name] for name in kept])
        strongest = np.abs(table @ (wanted - wanted.mean())).argmax()
        main = np.abs(correlation[strongest]) >= _MAIN_CORRELATION
        if conditions.target.solar and is_solar.any():
            main = is_solar
        return cls(np.array(kept), is_solar, main, np.array(knots), np.array(scores), correlation)

    def standardised(
        self, conditions: Conditions, steps: np.ndarray, known_s: np.ndarray
    ) -> np.ndarray:
        """The weather around each step, by step, variable and hour. NaN where a step has none.

        A missing variable takes the value that the others imply by their correlation.
        """
        windows = (
            hourly_window(conditions, str(name), steps, known_s, solar)
            for name, solar in zip(self.names, self.solar, strict=True)
        )
        values = np.stack(list(map(np.interp, windows, self.knots, self.scores)), axis=1)
        present = ~np.isnan(values[:, :, WINDOW_HOURS])
        has_weather = present[:, self.main].any(axis=1)
        for given in np.unique(present[has_weather & ~present.all(axis=1)], axis=0):
            rows = np.flatnonzero((present == given).all(axis=1))
            among = self.correlation[np.ix_(given, given)] + 0.01 * np.eye(given.sum())
            gain = self.correlation[np.ix_(~given, given)] @ np.linalg.inv(among)
            values[np.ix_(rows, ~given)] = gain @ values[np.ix_(rows, given)]
        values[~has_weather] = np.nan
        return interpolated(conditions, steps, values).astype(np.float32)


def _varies(values: np.ndarray) -> bool:
    low, high = np.nanquantile(values, _KNOT_LEVELS[[0, -1]])
    return bool(high > low)


def _scaling(values: np.ndarray, solar: bool) -> tuple[np.ndarray, np.ndarray]:
    """Knots, and their scores with a mean of about 0 and a standard deviation of about 1.

    Apart from radiation, a score is half by rank, so that a skewed variable such as rain does not
    rest on a few extreme hours.
    """
    values = np.sort(values[~np.isnan(values)].astype(float))
    knots = np.quantile(values, _KNOT_LEVELS)
    scores = (knots - values.mean()) / values.std()
    ranks = np.mean([np.searchsorted(values, knots, side) for side in ("left", "right")], axis=0)
    return knots, scores if solar else (scores + np.sqrt(12) * (ranks / len(values) - 0.5)) / 2


def _follows_the_sun(conditions: Conditions, name: str) -> bool:
    """Whether a variable is about zero at night and rises with the sun."""
    if name in (GHI, OWN_FORECAST):
        return True
    values, clear = (
        conditions.issued(name).at(conditions.weather_hours),
        conditions.hourly_clear_ghi,
    )
    values, clear = values[~np.isnan(values)], clear[~np.isnan(values)]
    if (clear == 0).sum() < 3 or (clear > 0).sum() < 3 or not values.std() > 0:
        return False
    dark = np.abs(values[clear == 0]).mean() < 0.05 * values[clear > 0].mean()
    return bool(dark and np.corrcoef(values, clear)[0, 1] > _SOLAR_CORRELATION)
