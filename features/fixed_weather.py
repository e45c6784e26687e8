"""The weather inputs of stored models whose `inputs_version` is 1. They must not change."""

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from wattahead.features.windows import PROFILE_DAYS, View

_SIZE_AND_HINGES = {"temp_c": (10, (5, 15, 22)), "wind_speed_m_s": (5, (3, 5, 7, 10, 14))}


def fixed_weather_columns(view: View) -> list[np.ndarray]:
    """Inputs of order 1. Hinges let a linear model follow heating or a turbine's power curve."""
    columns = []
    three_hours = 2 * (90 // view.target.step_minutes) + 1
    for name, hourly in view.weather.items():
        if name == "ghi_w_m2":
            clear_ghi = view.timeline.hourly_clear_ghi[view.steps]
            value = view.smoothed(np.clip(hourly / (clear_ghi + 20), 0, 1.5))
            columns += [value**2, view.smoothed(hourly) / 500]
        else:
            size, hinges = _SIZE_AND_HINGES[name]
            value = view.smoothed(hourly) / size
            columns += [np.maximum(value - hinge / size, 0) for hinge in hinges]
            recent = (_recent_mean(view, name, days) / size for days in (1, PROFILE_DAYS))
            columns += [np.nan_to_num(value - mean) for mean in recent]
        columns += [value, uniform_filter1d(value, three_hours, axis=1, mode="nearest")]
    return columns


def _recent_mean(view: View, name: str, days: int) -> np.ndarray:
    """The mean of a variable's newest forecasts over the `days` before each origin."""
    timeline, key = view.timeline, f"{name} over {days} days"
    if key not in timeline.cache:
        newest = pd.Series(timeline.issued(name).at(timeline.weather_hours))
        means = newest.rolling(days * view.target.day_steps, min_periods=1).mean()
        timeline.cache[key] = means.to_numpy(np.float32)
    # It ends an hour back, since a forecast for the origin's own hour may yet be issued.
    return timeline.cache[key][view.origins[:, None] - view.target.day_steps // 24 - 1]
