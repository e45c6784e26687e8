"""On the grid or off it, and weights that switch with that mode (Maslak and Orlowski, 2.2)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wattahead.mpc.builder import Expression, ProblemBuilder
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.problem import Problem


class ByMode(NamedTuple):
    """A number that switches with the mode. Community mode counts as off the grid."""

    on_grid: float
    off_grid: float

    def now(self, outlook: Outlook) -> float:
        return self.on_grid if outlook.connected is None or outlook.connected[0] else self.off_grid


UNWEIGHTED = ByMode(0.0, 0.0)


class Outage(NamedTuple):
    """A time without the grid. Times are in seconds since 1970 in UTC."""

    start_s: float
    end_s: float
    community_kw: float = 0.0
    """What the neighbours ask for meanwhile. If negative, what they send."""


def penalise_distance(
    builder: ProblemBuilder,
    distance_kwh: Expression,
    hold_weight: ByMode,
    end_weight: Callable[[Problem], float],
) -> None:
    """Put a cost on each kWh of a distance either way, for each hour and at the horizon's end."""

    def weights(problem: Problem) -> np.ndarray:
        by_step = np.full(builder.steps, hold_weight.now(problem.outlook) * builder.step_hours)
        by_step[-1] += end_weight(problem)
        return by_step

    above, below = builder.variable(nonneg=True), builder.variable(nonneg=True)
    builder.constraints.append(distance_kwh == above - below)
    builder.penalties.append(builder.series(weights) @ (above + below))
