"""The problem builder, through which assets and cost terms describe themselves to cvxpy.

A problem is built and compiled once, and solved for many outlooks. So whatever changes between
plans is a parameter, with a function that reads its value from a `Problem`. cvxpy takes seconds to
import, so it is loaded only when a problem is built.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wattahead.mpc.instruction import SetPoint
from wattahead.mpc.problem import Problem

Expression = Any
"""A cvxpy expression, variable, parameter or constraint."""

ZERO_KW = 1e-4
"""A solver's powers below this are rounding errors."""
# Where tangents touch a square that must be linear, as shares of the term's size.
_TANGENTS = (1.0, 0.5, 0.2, 0.05)


@dataclass(frozen=True)
class Formulation:
    """An asset's part in the power balance, and the way to read its plan from a solution."""

    power_kw: Expression
    """What the asset supplies at each step."""
    range_kw: Callable[[Problem], tuple[ArrayLike, ArrayLike]]
    """The least and the most that it could supply, once the parameters have their values."""
    setpoints: Callable[[bool], list[SetPoint]] | None = None
    """Its set-points by step. The argument says whether it must help to balance the site, as
    without a grid. By default it is held at its planned power."""

    def planned_setpoints(self, balancing: bool) -> list[SetPoint]:
        if self.setpoints:
            return self.setpoints(balancing)
        return [SetPoint.fixed(power_kw) for power_kw in self.power_kw.value.tolist()]


class Binary(NamedTuple):
    """A variable from 0 to 1. The solver makes it whole, and then pins it by the two bounds."""

    variable: Expression
    least: Expression
    most: Expression


class TwoWayFlow(NamedTuple):
    """A store's flows in and out, of which a step may have only one, and their upper limits."""

    inward: Expression
    outward: Expression
    most_in: Expression
    most_out: Expression

    @property
    def overlaps(self) -> np.ndarray:
        """Whether the last solution flows both ways, by step."""
        return np.minimum(self.inward.value, self.outward.value) > ZERO_KW

    @property
    def net_in_kw(self) -> np.ndarray:
        return self.inward.value - self.outward.value


class ProblemBuilder:
    """Collects variables, constraints and costs. Costs are in the tariff's currency."""

    def __init__(self, steps: int, step_hours: float, discount: float = 1.0) -> None:
        import cvxpy

        self.cp = cvxpy
        """The cvxpy module, for its functions."""
        self.steps, self.step_hours = steps, step_hours
        self.discount = discount ** np.arange(steps)
        self.flows: dict[str, Expression] = {}
        """The battery's and the grid's variables, for cost terms to use. docs/extending.md lists
        their names."""
        self.rated_kw = 0.0
        """The ratings of the battery and the dispatchable assets together."""
        self.formulations: dict[str, Formulation] = {}
        """Those of the assets so far, by name."""
        self.constraints: list[Expression] = []
        self.bills: list[Expression] = []
        """Costs by step that the simulator will bill. They are discounted."""
        self.period_bills: list[Expression] = []
        """Totals that are billed for a period, such as a month's demand charge."""
        self.penalties: list[Expression] = []
        """Totals that steer the plan and are not billed."""
        self.losses_kw: list[Expression] = []
        """Conversion losses by step. They are priced so that no plan burns a surplus in them."""
        self.missed_kwh: list[Expression] = []
        """Totals of demand that is not met. The hindsight bill must not save by them."""
        self.barred_kw: list[Expression] = []
        """Loads by step that the battery may not feed."""
        self.two_way_flows: list[TwoWayFlow] = []
        self.binaries: list[Binary] = []
        self._squares: list[tuple[Expression, Expression, float]] = []
        self._sources: list[tuple[Sequence[Expression], Callable[[Problem], Any]]] = []

    def variable(self, nonneg: bool = False) -> Expression:
        """A variable for each step."""
        return self.cp.Variable(self.steps, nonneg=nonneg)

    def binary(self) -> Expression:
        """A variable for each step that is 0 or 1."""
        made = Binary(self.variable(), self.cp.Parameter(self.steps), self.cp.Parameter(self.steps))
        self.binaries.append(made)
        self._sources.append(((made.least, made.most), lambda _: (0, 1)))
        self.constraints += [made.variable >= made.least, made.variable <= made.most]
        return made.variable

    def parameter(
        self, source: Callable[[Problem], ArrayLike], size: int | None = None, nonneg: bool = False
    ) -> Expression:
        """One number, or `size` of them, which `source` reads from each problem."""
        made = self.cp.Parameter(() if size is None else size, nonneg=nonneg)
        self._sources.append(([made], lambda problem: [source(problem)]))
        return made

    def series(self, source: Callable[[Problem], ArrayLike]) -> Expression:
        """A parameter for each step."""
        return self.parameter(source, self.steps)

    def several_series(self, count: int, source: Callable[[Problem], Any]) -> list[Expression]:
        """`count` parameters for each step, whose values `source` works out together."""
        made = [self.cp.Parameter(self.steps) for _ in range(count)]
        self._sources.append((made, source))
        return made

    def previous(self, first: Expression, by_step: Expression) -> Expression:
        """The value of `by_step` one step earlier, which is `first` at the first step."""
        head = self.cp.reshape(first, (1,), order="C")
        return self.cp.hstack([head, by_step[:-1]]) if self.steps > 1 else head

    def square(self, weight: float | Expression, term: Expression, size: float) -> None:
        """Penalise `term` squared by `weight` an hour. `size` is about the largest that it gets."""
        if size and (isinstance(weight, self.cp.Parameter) or weight):
            self._squares.append((weight, term, size))

    def update(self, problem: Problem) -> None:
        """Give every parameter its value, in the order in which they were made."""
        for parameters, source in self._sources:
            for parameter, value in zip(parameters, source(problem), strict=True):
                parameter.value = np.broadcast_to(np.asarray(value, float), parameter.shape)

    @property
    def has_squares(self) -> bool:
        return bool(self._squares)

    def linear_cost(self) -> Expression:
        return sum(self.discount @ bill for bill in self.bills) + sum(
            self.period_bills + self.penalties
        )

    def quadratic_cost(self) -> Expression:
        hours = self.step_hours * self.discount
        return sum(weight * (hours @ self.cp.square(term)) for weight, term, _ in self._squares)

    def quadratic_cost_by_tangents(self) -> Expression:
        """The squares from below, for a solver that takes binaries only with linear costs."""
        total, hours = 0, self.step_hours * self.discount
        for weight, term, size in self._squares:
            distance, points = self.cp.abs(term), size * np.array(_TANGENTS)
            tangents = (2 * point * distance - point**2 for point in points)
            total += weight * (hours @ self.cp.maximum(0, *tangents))
        return total
