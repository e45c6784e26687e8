"""What a cost term tells the optimiser and the bill."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from wattahead.mpc.assets.battery import Battery
from wattahead.mpc.builder import Expression, ProblemBuilder
from wattahead.mpc.checks import check_parameters
from wattahead.mpc.outlook import Outlook, Past
from wattahead.mpc.problem import NO_QUADRATIC_TERMS, Allowance, Peak, QuadraticTerms
from wattahead.mpc.windows import Window

PRICED_FLOWS = ("import_kw", "export_kw", "discharge_kw", "curtailed_kw", "unserved_kw")
"""The flows that a cost term can price. None of them is ever negative."""

MONTH_DAYS = 32
"""So many days back lies the start of any month."""

Flows = Mapping[str, np.ndarray]
Prices = Mapping[str, np.ndarray | float]


class CapCosts(NamedTuple):
    """What a day's energy cost over the recent days, with import kept under each of some caps."""

    caps_kw: np.ndarray
    cost_per_day: np.ndarray


CapCostsOf = Callable[[Window, float], CapCosts | None]
"""Gives them for a cap in some hours, where each hour's kW above it has a price."""


@dataclass(frozen=True)
class PlanContext:
    """What a cost term may know when a plan is made."""

    outlook: Outlook
    step_hours: float
    battery: Battery
    top_price: float
    past: Past | None = None
    peak_kw: float = 0.0
    """The highest import so far in the month of the first step."""
    cap_costs: CapCostsOf | None = None


@dataclass(frozen=True)
class Terms:
    """A cost term's part of one plan's objective, in forms that every solver takes."""

    prices: Prices = field(default_factory=dict)
    peaks: tuple[Peak, ...] = ()
    quadratic: QuadraticTerms = NO_QUADRATIC_TERMS
    allowances: tuple[Allowance, ...] = ()
    mode_change_price: float | None = None


class CostTerm:
    """One part of the objective, and unless `billed` is false, one line of the bill.

    Most terms define `prices` alone, which both the plan and the bill then follow. A term that
    overrides `formulate` can be anything convex, but takes its plans to the slower general solver.
    """

    name: str
    """Its line of the bill is `<name>_cost`. Terms of one name share a line."""
    billed = True
    reads_past = False
    """Whether `terms` needs `PlanContext.past`."""

    def __post_init__(self) -> None:
        check_parameters(self)

    @property
    def columns(self) -> tuple[str, ...]:
        """The data columns that it reads from `Outlook.series`. They count as known ahead."""
        return ()

    @property
    def past_days(self) -> int:
        """How far back that past must go."""
        return MONTH_DAYS

    def prices(self, outlook: Outlook) -> Prices:
        """The cost per kWh of some of `PRICED_FLOWS`, as one number or one for each step."""
        return {}

    def bill(self, flows: Flows, outlook: Outlook, step_hours: float) -> np.ndarray:
        """What each step adds to the bill."""
        cost = np.zeros(len(outlook))
        for flow, price in self.prices(outlook).items():
            cost += flows[flow] * price * step_hours
        return cost

    def terms(self, context: PlanContext) -> Terms:
        """What it adds to one plan's objective."""
        return Terms(self.prices(context.outlook))

    def formulate(self, builder: ProblemBuilder, battery: Battery) -> None:
        """Add what `terms` cannot express to the cvxpy problem."""

    def relaxed_bill(self, builder: ProblemBuilder, outlook: Outlook) -> Expression | None:
        """Its bill for a whole period in cvxpy, or a bound from below on it, for hindsight.

        Only a term whose `terms` stand in for a longer billing period needs this.
        """
        return None

    @property
    def has_relaxed_bill(self) -> bool:
        return type(self).relaxed_bill is not CostTerm.relaxed_bill

    @property
    def has_formulation(self) -> bool:
        return type(self).formulate is not CostTerm.formulate
