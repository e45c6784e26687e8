"""How much of a sum over a period is luck: a moving-block bootstrap of its days."""

import numpy as np

_DRAWS = 2000
LEVEL = 0.95


class Bootstrap:
    """Every series is resampled on the same days, so differences between cases are paired."""

    def __init__(self, steps: int, day_steps: int) -> None:
        self._day = np.arange(steps) // day_steps
        self.days = days = int(self._day[-1]) + 1
        # Blocks keep spells of weather, and the charge that one day leaves to the next, together.
        length = max(1, round(days ** (1 / 3)))
        starts = np.random.default_rng(0).integers(days, size=(_DRAWS, -(-days // length)))
        drawn = (starts[..., None] + np.arange(length)).reshape(_DRAWS, -1)[:, :days] % days
        self._counts = np.array([np.bincount(row, minlength=days) for row in drawn])

    def totals(self, values: np.ndarray) -> np.ndarray:
        """The sum of a value for each step, in each draw."""
        return self._counts @ np.bincount(self._day, np.nan_to_num(values))

    def interval(self, draws: np.ndarray) -> tuple[float, float]:
        if self.days < 4:
            return np.nan, np.nan
        low, high = np.quantile(draws, [(1 - LEVEL) / 2, (1 + LEVEL) / 2])
        return float(low), float(high)
