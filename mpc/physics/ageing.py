"""Capacity fade from a history of charge: calendar ageing, and cycles counted by rainflow.

The cells are taken to stay at 25 C. docs/ageing.md gives the source of each model's constants.
"""

from typing import Literal

import numpy as np
import pandas as pd
import rainflow

Chemistry = Literal["lfp", "lmo"]

# A cycle's stress grows with the root of its depth, so a solver's rounding would count as wear.
_SOC_DIGITS = 6
_KELVIN = 298.15


def fade_pct(chemistry: Chemistry, soc: np.ndarray, step_hours: float, repeats: float = 1) -> float:
    """The capacity that a new battery loses by going `repeats` times through this history."""
    model = {"lfp": _lfp_fade, "lmo": _lmo_fade}[chemistry]
    return float(100 * model(soc, step_hours, repeats))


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


def _lfp_fade(soc: np.ndarray, step_hours: float, repeats: float) -> float:
    """Large prismatic lithium iron phosphate cells, after Gasper et al. (2023).

    One part grows about with the root of time, and faster while the anode's potential is low. The
    other grows almost in proportion to the equivalent full cycles.
    """
    per_root_day = 8.37e4 * np.exp((-5210 - 3560 * _graphite_potential_v(soc)) / _KELVIN).mean()
    calendar = per_root_day * (repeats * len(soc) * step_hours / 24) ** 0.526
    depth, _, count = cycles(soc).to_numpy().T
    if not (full_cycles := count @ depth):
        return calendar
    mean_depth = count @ depth**2 / full_cycles
    mean_c_rate = np.abs(np.diff(soc)).mean() / step_hours
    per_cycle = (4.38e-8 + 1.55e-8 * mean_depth + 1.68e-7 * mean_c_rate) * np.exp(2190 / _KELVIN)
    return calendar + per_cycle * (repeats * full_cycles) ** 0.828


def _graphite_potential_v(soc: np.ndarray) -> np.ndarray:
    """The anode's potential against lithium, after Safari and Delacourt (2011)."""
    lithiation = np.interp(soc, [0, 1], [0.0085, 0.78])
    # Each step between two of graphite's plateaus: its height in volts, its centre and its width.
    steps = [
        (0.6875, -0.0117, 0.0529),
        (0.044, 0.1958, 0.1088),
        (0.0175, 0.5692, 0.0875),
        (0.1978, 1.0571, 0.0854),
    ]
    fall_v = sum(volts * np.tanh((lithiation - centre) / width) for volts, centre, width in steps)
    return 0.6379 + 0.5416 * np.exp(-305.5309 * lithiation) - fall_v


def _lmo_fade(soc: np.ndarray, step_hours: float, repeats: float) -> float:
    """Lithium manganese oxide cells, after Xu et al. (2018).

    The first 5.75% goes quickly, while the SEI film forms.
    """

    def soc_factor(level: np.ndarray) -> np.ndarray:
        return np.exp(1.04 * (level - 0.5))

    depth, mean_soc, count = cycles(soc).to_numpy().T
    cycling = count @ (soc_factor(mean_soc) / (1.40e5 * depth**-0.501 - 1.23e5))
    calendar = 4.14e-10 * 3600 * step_hours * len(soc) * soc_factor(soc.mean())
    stress, film_share, film_rate = repeats * (calendar + cycling), 5.75e-2, 121.0
    film, rest = -np.expm1([-film_rate * stress, -stress])
    return film_share * film + (1 - film_share) * rest
