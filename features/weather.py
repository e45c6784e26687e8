"""Weather forecasts, each usable only from the time at which it was issued.

A weather table has the columns `issued_at`, `time` and any of `VARIABLES`. A value is the mean from
its `time` to the next row of its issue. A blank `issued_at` means that it was always known.
"""

import numpy as np
import pandas as pd

from wattahead.features.clock import HOUR

ISSUED_AT = "issued_at"
VARIABLES = ("ghi_w_m2", "temp_c", "wind_speed_m_s")
USEFUL = {
    "pv": ("ghi_w_m2", "temp_c"),
    "load": ("temp_c", "ghi_w_m2", "wind_speed_m_s"),
    "wind": ("wind_speed_m_s", "temp_c"),
}
"""The variables that help each target. The first is needed, and the others are optional."""

_LONGEST_ROW_HOURS = 6
_SPAN_S = 2**33


def usable_variables(table: pd.DataFrame | None, target: str) -> tuple[str, ...]:
    """The variables that would help `target`, of those that the table has throughout."""
    main = USEFUL[target][0]
    if table is None or main not in table or not table[main].count():
        return ()
    given = table[table[main].notna()]
    return tuple(n for n in USEFUL[target] if n in given and given[n].notna().mean() > 0.95)


def _seconds(times: pd.Series) -> np.ndarray:
    return pd.DatetimeIndex(times).as_unit("s").asi8


class IssuedForecasts:
    """One variable's forecasts by hour, looked up as they stood at any time."""

    def __init__(self, table: pd.DataFrame | None, name: str, times: pd.DatetimeIndex) -> None:
        # One key orders rows by hour and then by issue. The first row stands for "none".
        self._keys, self._values = np.array([-1]), np.array([np.nan], dtype=np.float32)
        if table is None or name not in table:
            return
        near = table["time"].between(times[0] - _LONGEST_ROW_HOURS * HOUR, times[-1] + HOUR)
        rows = table[near & table[name].notna()]
        if rows.empty:
            return
        starts = _seconds(rows["time"])
        issued = np.where(rows[ISSUED_AT].isna(), 0, _seconds(rows[ISSUED_AT]))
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
