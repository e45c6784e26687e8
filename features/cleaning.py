"""Tell what the sun, wind and people did from what a meter, an outage or a limit made of it.

Each step is judged from itself and earlier steps, so cleaning never sees the future.
"""

import numpy as np
import pandas as pd

_OUTAGE_HOURS = 2
_OUTAGE_MEMORY_HOURS = 72
_LONGEST_OUTAGE_HOURS = 240
_LEAST_WILD_LOAD_KW = 25.0


def most_plausible_kw(power_kw: pd.Series, rating_kw: float | None) -> float:
    """The size past which a reading is taken for a meter's fault."""
    top = float(np.nan_to_num(power_kw.abs().quantile(0.99)))
    return max(1.5 * rating_kw, 2 * top) if rating_kw else max(20 * top, _LEAST_WILD_LOAD_KW)


def plausible(power_kw: np.ndarray, most_kw: float, rating_kw: float | None) -> np.ndarray:
    """Blank the wild readings. A generator draws no more than a little on stand-by."""
    least = -0.1 * rating_kw if rating_kw else -most_kw
    return np.where((power_kw < least) | (power_kw > most_kw), np.nan, power_kw)


def outage_hours(
    power_kw: np.ndarray, clear_kw: np.ndarray, rating_kw: float, step_hours: float
) -> np.ndarray:
    """How long an array had been off at the end of each step; 0 while it works.

    The darkest cloud lets some light through. An array that makes nothing for two hours of high
    sun is off or under snow, until it makes something again.
    """
    at = np.arange(len(power_kw))
    made = power_kw > 1e-3 * rating_kw
    last_made = np.maximum.accumulate(np.where(made, at, 0))
    lost = np.cumsum(~made & ~np.isnan(power_kw) & (clear_kw > 0.2 * rating_kw)) * step_hours
    since = np.maximum(last_made, at - round(_OUTAGE_MEMORY_HOURS / step_hours))
    off = lost - lost[since] >= _OUTAGE_HOURS - 1e-6
    return off * np.minimum((at - last_made) * step_hours, _LONGEST_OUTAGE_HOURS)


def is_net_load(load_kw: np.ndarray) -> bool:
    """Whether a load is negative too often and too far for a meter's noise, as behind PV."""
    measured = load_kw[~np.isnan(load_kw)]
    return bool(len(measured) and np.mean(measured < -0.1 * np.abs(measured).mean()) > 0.005)
