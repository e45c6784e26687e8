"""Weather forecasts, each usable only from the time at which it was issued.

A weather table has the columns `issued_at`, `time` and any numeric variables. A value is the mean
from its `time` to its issue's next row. A blank `issued_at` means that it was always known.
"""

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features.clock import HOUR, unix_seconds

ISSUED_AT = "issued_at"
GHI, OWN_FORECAST = "ghi_w_m2", "pv_forecast_kw"
RANGES = {
    GHI: (-50, 1600),
    "temp_c": (-90, 65),
    "wind_speed_m_s": (0, 80),
    OWN_FORECAST: (-1, 1e6),
}
"""The variables whose names and units are known, each with the values that it can take."""

_LONGEST_ROW_HOURS = 6
_SPAN_S = 2**33


def variables_of(table: pd.DataFrame | None) -> list[str]:
    """The names of the variables that have any value."""
    if table is None:
        return []
    return [name for name in table if name not in (ISSUED_AT, "time") and table[name].count()]


def require_in_range(table: pd.DataFrame, source: object) -> None:
    for name, values in table.filter(RANGES).items():
        low, high = RANGES[name]
        if (wrong := (values < low) | (values > high)).any():
            raise InputError(
                f"{source}: {name} is {values[wrong].iloc[0]:g} at {table['time'][wrong].iloc[0]}, "
                f"outside {low} to {high}. Convert it to the unit in its name, or leave it blank."
            )


class IssuedForecasts:
    """One variable's forecasts by hour, looked up as they stood at any time."""

    def __init__(self, table: pd.DataFrame | None, name: str, times: pd.DatetimeIndex) -> None:
        # One key orders rows by hour and then by issue. The first row stands for "none".
        self._keys, self._values = np.array([-1]), np.array([np.nan], dtype=np.float32)
        if table is None or name not in table:
            return
        margin = _LONGEST_ROW_HOURS * HOUR
        near = table["time"].between(times[0] - margin, times[-1] + margin)
        rows = table.loc[near & table[name].notna(), [ISSUED_AT, "time", name]]
        if rows.empty:
            return
        starts = unix_seconds(pd.DatetimeIndex(rows["time"]))
        issued_at = pd.DatetimeIndex(rows[ISSUED_AT])
        issued = np.where(issued_at.isna(), 0, unix_seconds(issued_at))
        gaps = np.diff(np.unique(starts))
        width = int(np.clip(np.median(gaps) // 3600, 1, _LONGEST_ROW_HOURS)) if len(gaps) else 1
        hours = starts[:, None] // 3600 + np.arange(width)
        # What was issued after its hour is a measurement, which no later origin may mistake
        # for what was known at the time.
        ahead = issued[:, None] < (hours + 1) * 3600
        values = np.broadcast_to(rows[name].to_numpy(float)[:, None], hours.shape)[ahead]
        keys, cell = np.unique((hours * _SPAN_S + issued[:, None])[ahead], return_inverse=True)
        means = np.bincount(cell, values) / np.bincount(cell)
        self._keys = np.r_[self._keys, keys]
        self._values = np.r_[self._values, means].astype(np.float32)

    def at(self, hours: np.ndarray, known_s: np.ndarray | int = _SPAN_S - 1) -> np.ndarray:
        """The newest value issued by `known_s` for each hour since 1970; NaN if there is none."""
        row = np.searchsorted(self._keys, hours * _SPAN_S + known_s, side="right") - 1
        return np.where(self._keys[row] // _SPAN_S == hours, self._values[row], np.nan)
