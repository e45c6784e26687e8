"""How a plant has lately performed against its weather model, which soiling or a fault changes."""

import numpy as np
import pandas as pd

from wattahead.features.windows import PROFILE_DAYS, Timeline

FAST_DAYS, SLOW_DAYS = 2.0, 8.0
# By a ratio's memory in days, the number of daily errors at which half of its departure counts.
_FOLLOWED = {FAST_DAYS: 1, 0.7: 3}
# The ratio starts from 1, with the weight of this many days of output.
_PRIOR_DAYS = 0.2


def performance_ratio(timeline: Timeline, memory_days: float) -> np.ndarray:
    """Measured over modelled energy up to each step, with weights that fade over `memory_days`."""
    key = f"performance {memory_days}"
    if key not in timeline.cache:
        usable = ~np.isnan(timeline.input_kw + timeline.weather_kw)
        measured, modelled = (
            fading_sum(np.where(usable, kw, 0), memory_days, timeline)
            for kw in (timeline.input_kw, timeline.weather_kw)
        )
        reference = timeline.reference_kw(np.arange(len(timeline.times)))
        prior = _PRIOR_DAYS * fading_sum(reference, 1.0, timeline) / 2
        anchor = 1.0 if memory_days >= SLOW_DAYS else performance_ratio(timeline, SLOW_DAYS)
        timeline.cache[key] = (measured + anchor * prior) / (modelled + prior)
    return timeline.cache[key]


def level(timeline: Timeline) -> np.ndarray:
    """The factor on the weather model's forecasts, as it stands after each step.

    It moves from the slow performance ratio to each faster one as far as the two differ by more
    than the weather model's usual daily error, which shows that the plant has changed.
    """
    if "level" not in timeline.cache:
        assert timeline.weather_model
        found = np.maximum(performance_ratio(timeline, SLOW_DAYS), 1e-3)
        for memory_days, errors in _FOLLOWED.items():
            departure = np.log(np.maximum(performance_ratio(timeline, memory_days), 1e-3) / found)
            noise = errors * timeline.weather_model.daily_error
            found = found * np.exp(departure**3 / (departure**2 + noise**2))
        timeline.cache["level"] = found
    return timeline.cache["level"]


def fading_sum(values: np.ndarray, memory_days: float, timeline: Timeline) -> np.ndarray:
    """At each step, the sum of `values` so far with weights that fade over `memory_days`.

    The sum stops after four weeks, so that a backtest and a single forecast agree.
    """
    day_steps = timeline.target.day_steps
    decay, length = np.exp(-1 / (memory_days * day_steps)), PROFILE_DAYS * day_steps
    total = pd.Series(values, dtype=float).ewm(alpha=1 - decay).sum().to_numpy(copy=True)
    total[length:] -= decay**length * total[:-length]
    return np.maximum(total, 0)
