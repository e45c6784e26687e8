"""Saturating droop control in its steady state (Pratap and Hofmann, sections 2.3 and 4.1).

A unit gives `clip(setpoint + gain * deviation, low, high)`. The deviation is the fall of the
frequency, in any unit, and settles where the units together meet the demand.
"""

import math

import numpy as np

from wattahead.mpc.compiling import compiled

SETPOINT, GAIN, LOW, HIGH, POWER = range(5)
"""The columns of a table that has one row for each unit."""


@compiled
def _total_kw(units: np.ndarray, deviation: float) -> float:
    total = 0.0
    for i in range(len(units)):
        wanted = units[i, SETPOINT] + units[i, GAIN] * deviation
        units[i, POWER] = min(max(wanted, units[i, LOW]), units[i, HIGH])
        total += units[i, POWER]
    return total


@compiled
def settle(units: np.ndarray, demand_kw: float) -> float:
    """Fill in each unit's `POWER`, and return the demand that is left when all are saturated.

    The total is monotone and piecewise linear, so its root lies between two of its corners.
    """
    below, below_kw, above, above_kw = -math.inf, 0.0, math.inf, 0.0
    for i in range(len(units)):
        if units[i, GAIN] > 0 and units[i, LOW] < units[i, HIGH]:
            for bound in (units[i, LOW], units[i, HIGH]):
                corner = (bound - units[i, SETPOINT]) / units[i, GAIN]
                if below < corner < above:
                    total = _total_kw(units, corner)
                    if total <= demand_kw:
                        below, below_kw = corner, total
                    else:
                        above, above_kw = corner, total
    if math.isinf(below):
        deviation = 0.0 if math.isinf(above) else above
    elif math.isinf(above):
        deviation = below
    else:
        deviation = below + (above - below) * (demand_kw - below_kw) / (above_kw - below_kw)
    return demand_kw - _total_kw(units, deviation)
