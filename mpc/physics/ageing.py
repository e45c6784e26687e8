"""Capacity fade from a history of charge: calendar ageing, and cycles counted by rainflow.

The model and its constants, fitted to lithium manganese oxide cells, are from Xu, Oudalov, Ulbig,
Andersson and Kirschen, "Modeling of lithium-ion battery degradation for cell life assessment",
IEEE Transactions on Smart Grid 9(2), 2018. The cells are taken to stay at its reference, 25 C.
"""

import numpy as np
import pandas as pd
import rainflow

_FILM_SHARE, _FILM_RATE = 5.75e-2, 121.0
_DEPTH_SCALE, _DEPTH_POWER, _DEPTH_OFFSET = 1.40e5, -5.01e-1, -1.23e5
_PER_SOC, _REFERENCE_SOC = 1.04, 0.5
_PER_HOUR = 4.14e-10 * 3600
# A cycle's stress grows with the root of its depth, so a solver's rounding would count as wear.
_SOC_DIGITS = 6


def cycles(soc: np.ndarray) -> pd.DataFrame:
    """Each cycle's `depth`, `mean_soc` and `count`, which is 0.5 for a half cycle."""
    levels = np.round(soc, _SOC_DIGITS)
    levels = levels[np.diff(levels, prepend=np.inf) != 0]
    # rainflow walks its input in Python, so it gets the turning points alone. It needs a third
    # point to see a single rise or fall.
    rising = np.diff(levels) > 0
    turns = [levels[0], *levels[1:-1][rising[1:] != rising[:-1]].tolist(), levels[-1], levels[-1]]
    found = [cycle[:3] for cycle in rainflow.extract_cycles(turns) if cycle[0]]
    return pd.DataFrame(np.reshape(found, (-1, 3)), columns=["depth", "mean_soc", "count"])


def stress(soc: np.ndarray, step_hours: float) -> tuple[float, float]:
    """The calendar's and the cycles' parts of the ageing, which add up over time."""
    depth, mean_soc, count = cycles(soc).to_numpy().T
    per_cycle = _soc_factor(mean_soc) / (_DEPTH_SCALE * depth**_DEPTH_POWER + _DEPTH_OFFSET)
    calendar = _PER_HOUR * step_hours * len(soc) * _soc_factor(soc.mean())
    return float(calendar), float(count @ per_cycle)


def fade_pct(total_stress: float) -> float:
    """The capacity that a new battery loses. It is quick at first, while the SEI film forms."""
    film, rest = -np.expm1([-_FILM_RATE * total_stress, -total_stress])
    return float(100 * (_FILM_SHARE * film + (1 - _FILM_SHARE) * rest))


def _soc_factor(soc: np.ndarray) -> np.ndarray:
    return np.exp(_PER_SOC * (soc - _REFERENCE_SOC))
