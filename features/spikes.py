"""Keep a one-off spike of load, such as a visitor's car charge, out of the next days' forecasts."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_SPIKE_RATIO = 1.5
_HABIT_DAYS = 10


def without_spikes(load_kw: np.ndarray, seconds: np.ndarray, usual_max_kw: float) -> np.ndarray:
    """The load with its spikes cut down to `usual_max_kw`.

    A spike is an hour far above both `usual_max_kw` and the peaks of all but one of the last ten
    days. So from its third day on, a new load counts as a habit and is forecast.
    """
    hour_steps = 3600 // (seconds[1] - seconds[0])
    # A rolling mean. The service runs this at every measurement, and pandas's is slower.
    seen, hour = ~np.isnan(load_kw), np.ones(hour_steps)
    total_kw, count = (np.convolve(x, hour)[: len(x)] for x in (np.where(seen, load_kw, 0), seen))
    hourly_kw = total_kw / np.maximum(count, 1)
    if hourly_kw.max() <= _SPIKE_RATIO * usual_max_kw:
        return load_kw
    day = seconds // 86400 - seconds[0] // 86400
    peaks_kw = np.zeros(_HABIT_DAYS + day[-1] + 1)
    np.maximum.at(peaks_kw, _HABIT_DAYS + day, hourly_kw)
    habit_kw = np.sort(sliding_window_view(peaks_kw, _HABIT_DAYS))[:, -2]
    is_spike = hourly_kw > _SPIKE_RATIO * np.maximum(habit_kw[day], usual_max_kw)
    return np.where(is_spike, np.minimum(load_kw, np.float32(usual_max_kw)), load_kw)
