"""The load of a site whose owner has marked it as unoccupied."""

import numpy as np

from wattahead.features.windows import PROFILE_DAYS, View

# The base load counts for as much as this many hours of measurements while away.
_PRIOR_HOURS = 2
BAND_SHARES = np.array([0.5, 0.95, 1.8])
"""The 5%, 50% and 95% quantiles of an empty site's load, as shares of its mean."""


def away_kw(view: View) -> np.ndarray:
    """For each origin, the mean load while away in the last four weeks.

    Until some has been measured it is the base load: the low of the quietest time of day.
    """
    timeline, target, last = view.timeline, view.target, view.known - 1
    measured = timeline.away & ~np.isnan(timeline.measured_kw)
    first = last - PROFILE_DAYS * target.day_steps
    total_kw, count = (
        sums[last] - sums[first]
        for sums in (np.cumsum(np.where(measured, timeline.measured_kw, 0.0)), np.cumsum(measured))
    )
    lows = timeline.profile_quantiles(None)[0][last - np.arange(target.day_steps)]
    base_kw = np.fmin.reduce(lows, axis=1, keepdims=True) * view.reference_kw[:, :1]
    base_kw = np.where(np.isnan(base_kw), target.mean_kw / 3, base_kw)
    weight = _PRIOR_HOURS / target.step_hours
    return (total_kw + weight * base_kw) / (count + weight)


def while_away(view: View) -> np.ndarray:
    """The leads that are forecast as unoccupied. A net load is left alone: its PV goes on."""
    return view.timeline.away[view.steps] & (not view.target.signed)
