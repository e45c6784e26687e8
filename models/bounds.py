"""Error bounds, from a period that the forecaster was neither fitted nor chosen on."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from wattahead.features.windows import Examples, View
from wattahead.models.scoring import masked_mean, window_energy_kwh

LEVELS = {"q05": 0.05, "q50": 0.5, "q95": 0.95}
_LEAD_EDGES_MINUTES = (1, 60, 180, 720, 1440)
_DAY_PARTS = 8
_FEWEST_ERRORS = 100


@dataclass(frozen=True)
class Bounds:
    """Errors are actual minus forecast. Relative ones are in units of `View.unit_kw`."""

    mae_by_lead_kw: np.ndarray
    window_error_kwh: np.ndarray
    relative_quantiles: np.ndarray
    """By level, group of leads, and part of the day."""
    relative_paths: np.ndarray
    path_origins_s: np.ndarray
    """When each path began, in Unix time, so that PV and load paths can be paired."""

    def quantiles_kw(self, view: View, mean_kw: np.ndarray) -> np.ndarray:
        lead, part = _cells(view)
        return mean_kw + self.relative_quantiles[:, lead, part] * view.unit_kw

    def paths_like(self, origin: pd.Timestamp) -> np.ndarray:
        """The paths that began within an hour and a half of this time of day, or the nearest."""
        apart = np.abs((self.path_origins_s - origin.timestamp() + 43200) % 86400 - 43200)
        return np.flatnonzero(apart <= max(5400, apart.min()))


def _cells(view: View) -> tuple[np.ndarray, np.ndarray]:
    minutes = np.arange(view.target.horizon_steps) * view.target.step_minutes
    lead = np.searchsorted(_LEAD_EDGES_MINUTES, minutes, side="right")
    return np.broadcast_to(lead, view.hour.shape), (view.hour * _DAY_PARTS // 24).astype(int)


def calibrate(examples: Examples, origins: pd.DatetimeIndex, mean_kw: np.ndarray) -> Bounds:
    """Bounds from the errors of `mean_kw`, which was forecast for `examples`."""
    view = examples.view
    errors = examples.actual_kw - mean_kw
    relative = errors / view.unit_kw
    usable = view.active & ~np.isnan(errors)
    lead, part = _cells(view)
    table = np.zeros((len(LEVELS), len(_LEAD_EDGES_MINUTES) + 1, _DAY_PARTS))
    for group, time_of_day in np.ndindex(table.shape[1:]):
        # A cell with few errors, such as dawn in another season, borrows from its neighbours.
        for cell in ((lead == group) & (part == time_of_day), lead == group, True):
            pool = relative[usable & cell]
            if len(pool) >= _FEWEST_ERRORS:
                break
        if len(pool):
            table[:, group, time_of_day] = np.quantile(pool, [*LEVELS.values()], method="weibull")
    seen = np.sum(~np.isnan(errors), axis=1)
    whole = seen >= 0.8 * seen.max()
    return Bounds(
        mae_by_lead_kw=masked_mean(np.abs(errors), axis=0),
        window_error_kwh=np.array(window_energy_kwh(errors, view.target.step_minutes / 60)),
        relative_quantiles=table,
        relative_paths=np.nan_to_num(relative[whole]).astype(np.float32),
        path_origins_s=origins[whole].as_unit("s").asi8,
    )
