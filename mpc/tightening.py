"""How much of the battery to keep free for forecast errors."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Margins:
    """By lead. Row 0 is kept for more net load than forecast, and row 1 for less."""

    energy_kwh: np.ndarray
    power_kw: np.ndarray


def window_margins(window_error_kwh: float, steps: int, hours: float) -> Margins:
    """A window's energy error, spread so that it grows with the lead (Nair's thesis, 6.2.2)."""
    ramp = np.arange(steps, dtype=float)
    power = np.tile(window_error_kwh * ramp / max(ramp.sum(), 1) / hours, (2, 1))
    return Margins(np.cumsum(power, axis=1) * hours, power)


def path_margins(error_paths_kw: np.ndarray, coverage: float, hours: float) -> Margins:
    """Room for `coverage` of the net-load errors at each lead, and of their running total.

    Totals come from whole paths, since errors are correlated in time.
    """

    def sides(errors: np.ndarray) -> np.ndarray:
        more, less = np.quantile(errors, [(1 + coverage) / 2, (1 - coverage) / 2], axis=0)
        return np.maximum([more, -less], 0)

    return Margins(sides(np.cumsum(error_paths_kw, axis=1) * hours), sides(error_paths_kw))
