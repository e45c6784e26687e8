"""What a cost term tells the optimiser and the bill."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from wattahead.mpc.assets.battery import Battery
from wattahead.mpc.builder import ProblemBuilder
from wattahead.mpc.checks import check_parameters
from wattahead.mpc.outlook import Outlook, Past
from wattahead.mpc.problem import NO_QUADRATIC_TERMS, Peak, QuadraticTerms

PRICED_FLOWS = ("import_kw", "export_kw", "discharge_kw", "curtailed_kw", "unserved_kw")
"""The flows that a cost term can price. None of them is ever negative."""

Flows = Mapping[str, np.ndarray]
Prices = Mapping[str, np.ndarray | float]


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


@dataclass(frozen=True)
class Terms:
    """A cost term's part of one plan's objective, in forms that every solver takes."""

    prices: Prices = field(default_factory=dict)
    peaks: tuple[Peak, ...] = ()
    quadratic: QuadraticTerms = NO_QUADRATIC_TERMS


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

    @property
    def has_formulation(self) -> bool:
        return type(self).formulate is not CostTerm.formulate
