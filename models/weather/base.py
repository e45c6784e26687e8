"""What every weather model gives: quantiles of power at fixed levels, and their mean."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from wattahead.features.conditions import Conditions
from wattahead.models.metrics import LEVELS

KNOTS = np.array([1, 3, 6, 10, 15, 22, 30, 40, 50, 60, 70, 78, 85, 90, 94, 97, 99]) / 100
"""The levels at which quantiles are modelled. Others are interpolated."""
KNOT_SHARES = np.diff(np.r_[0, (KNOTS[1:] + KNOTS[:-1]) / 2, 1])
"""The probability that each knot stands for."""


class QuantileModel(ABC):
    """A model of the distribution of power, given the weather, the sun and the calendar."""

    variables: tuple[str, ...]
    daily_error: float
    """The typical relative error of a day's energy."""
    last_level: float = 1.0
    """The factor on its power at which the plant stood when its data ended."""

    @abstractmethod
    def knots_kw(
        self, conditions: Conditions, steps: np.ndarray, known_s: np.ndarray
    ) -> np.ndarray:
        """Power by step and knot, in rising order. NaN where a step has no weather."""

    def forecast_kw(
        self,
        conditions: Conditions,
        steps: np.ndarray,
        known_s: np.ndarray,
        levels: Sequence[float],
    ) -> np.ndarray:
        """The mean and then the quantile at each of `levels`, each by step.

        The mean is that of the quantiles, so the two always agree. Night needs no weather for PV.
        """
        target, active = conditions.target, conditions.active[steps]
        knots_kw = np.zeros((len(steps), len(KNOTS)))
        if active.any():
            knots_kw[active] = self.knots_kw(conditions, steps[active], known_s[active])
        knots_kw = np.clip(knots_kw, target.min_kw, target.rating_kw)
        weights = [np.interp(ndtri(levels), ndtri(KNOTS), unit) for unit in np.eye(len(KNOTS))]
        return (knots_kw @ np.column_stack([KNOT_SHARES, weights])).T

    def band_kw(self, conditions: Conditions, steps: np.ndarray, known_s: np.ndarray) -> np.ndarray:
        return self.forecast_kw(conditions, steps, known_s, [*LEVELS.values()]).astype(np.float32)
