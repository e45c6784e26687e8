"""What is expected from each step of a period, as the plain arrays that controllers read."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from wattahead.models.uncertainty.scenarios import Scenarios


@dataclass(frozen=True)
class Forecasts:
    means_kw: dict[str, np.ndarray] = field(default_factory=dict)
    """By target, step and lead."""
    scenarios: Scenarios | None = None
    window_error_kwh: float = 0.0
    """The mean absolute error of a horizon's total energy."""
    factors: dict[str, np.ndarray] = field(default_factory=dict)
    """By target and time, an error to put into the forecasts on purpose."""
    bounds_kw: dict[str, np.ndarray] = field(default_factory=dict)
    """By target, lower or upper, step and lead: bounds that are given and not calibrated."""

    def at(self, step: int) -> dict[str, np.ndarray]:
        """Each target's mean forecast from `step`, by lead."""
        means = {target: rows[step].astype(float) for target, rows in self.means_kw.items()}
        for target, factor in self.factors.items():
            means[target] *= factor[step : step + len(means[target])]
        return means


def newest_forecasts(
    rows: pd.DataFrame, steps: pd.DatetimeIndex, step: pd.Timedelta, horizon_steps: int
) -> np.ndarray:
    """By step and lead, the newest forecast made by that step, and NaN where there is none.

    `rows` has the columns `origin`, `time` and `mean`.
    """
    rows = rows.sort_values("origin", kind="stable")
    at = ((rows["time"] - steps[0]) // step).to_numpy()
    known = np.full(len(steps) + horizon_steps, np.nan, dtype=np.float32)
    inside = (at >= 0) & (at < len(known))
    at, values = at[inside], rows["mean"].to_numpy()[inside]
    made = pd.DatetimeIndex(rows["origin"])[inside].searchsorted(steps, side="right")
    means = np.empty((len(steps), horizon_steps), dtype=np.float32)
    for row, (first, end) in enumerate(zip(np.r_[0, made[:-1]], made, strict=True)):
        known[at[first:end]] = values[first:end]
        means[row] = known[row : row + horizon_steps]
    return means
