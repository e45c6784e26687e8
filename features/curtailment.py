"""Find the steps at which an export limit held PV down, and estimate what it could have made."""

import numpy as np
import pandas as pd

from wattahead.features.conditions import Conditions

_EVIDENCE_HOURS = 2
# The share of the clear sky that held steps tend to, and how fast the last evidence fades to it.
_USUAL_INDEX, _FADE_HOURS = 0.87, 6


def curtailed(pv_kw: pd.Series, allowed_kw: pd.Series | np.ndarray, rating_kw: float) -> pd.Series:
    """Where PV kept to `allowed_kw`, which is the load plus the export limit."""
    made, allowed = pv_kw.to_numpy(float), np.asarray(allowed_kw, float)
    is_held = (np.abs(made - allowed) <= 0.01 * allowed) & (made > 0.005 * rating_kw)
    return pd.Series(is_held, pv_kw.index)


def confirmed(held: np.ndarray) -> np.ndarray:
    """The held steps that follow another. One alone may be PV that passes the limit by chance."""
    return held & np.r_[False, held[:-1]]


def hides_the_array(held: pd.Series) -> pd.Series:
    """The steps from which an array's size and shape cannot be learned."""
    held = pd.Series(confirmed(held.to_numpy()), held.index)
    # A run of curtailment starts two steps before it is confirmed, with one held in part.
    runs = held | held.shift(-1, fill_value=False) | held.shift(-2, fill_value=False)
    # At hours that are often curtailed, only the dull days are left.
    return runs | (held.groupby(held.index.hour).transform("mean") > 0.1)


def available_kw(power_kw: np.ndarray, held: np.ndarray, conditions: Conditions) -> np.ndarray:
    """The series with an estimate of the available power at the steps that were `held` down.

    Leaving such steps out would not do, since they are the sunny ones. Each takes the share of the
    clear sky that the array reached just before it was held.
    """
    clear_kw, target = conditions.clear_sky_kw, conditions.target
    if target.inputs_version == 1:
        estimate_kw = power_kw + 2 / 3 * np.maximum(clear_kw - power_kw, 0)
        return np.where(confirmed(held), estimate_kw, power_kw)
    if not held.any():
        return power_kw
    at = np.arange(len(held))
    free = ~held & ~np.isnan(power_kw) & (clear_kw > 0.05 * target.scale_kw)
    sums = pd.DataFrame({"made": power_kw, "clear": clear_kw}).where(pd.Series(free), axis=0)
    sums = sums.rolling(round(_EVIDENCE_HOURS / target.step_hours), min_periods=1).sum()
    last_free = np.maximum.accumulate(np.where(free, at, 0))
    shares = sums["made"] / sums["clear"]
    # The last free step may have been held in part, so the share before it counts if it is higher.
    index = (
        np.fmax(shares, shares.shift()).fillna(_USUAL_INDEX).clip(upper=1.25).to_numpy()[last_free]
    )
    memory = np.exp(-(at - last_free) * target.step_hours / _FADE_HOURS)
    estimate_kw = clear_kw * (_USUAL_INDEX + memory * (index - _USUAL_INDEX))
    # A first step needs a clear gap to the estimate, or it is taken for a chance crossing.
    held = confirmed(held) | (held & (estimate_kw > 1.2 * power_kw))
    return np.where(held, np.maximum(power_kw, estimate_kw), power_kw).astype(np.float32)
