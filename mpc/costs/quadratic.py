"""Quadratic terms from Nair's thesis. They steer the plan and are not billed."""

from dataclasses import dataclass

import numpy as np

from wattahead.mpc.assets.battery import Battery
from wattahead.mpc.builder import ProblemBuilder
from wattahead.mpc.costs.base import CostTerm, PlanContext, Terms
from wattahead.mpc.problem import Problem, QuadraticTerms

_THESIS_CAPACITY_KWH = 9.375
# In top prices. Among equal plans, this picks the one that curtails least.
_CURTAILMENT_PRICE = 1e-3


@dataclass(frozen=True)
class GridFriendly(CostTerm):
    """An objective that smooths grid power in place of lowering the bill (table 6.3).

    The three weights count only in proportion to each other. Power is in units that are 1 kW for
    the thesis's battery, so its weights suit any size.

    Parameters
    ----------
    grid_weight
        On the squared grid power.
    dwell_weight
        On the squared state of charge.
    cycling_weight
        On the squared change of the state of charge in a step.

    Examples
    --------
    >>> from wattahead import Mpc
    >>> Mpc(objective=GridFriendly(dwell_weight=100)).objective.grid_weight
    500.0
    """

    name = "grid_friendly"
    billed = False

    grid_weight: float = 500.0
    dwell_weight: float = 400.0
    cycling_weight: float = 3.0

    def terms(self, context: PlanContext) -> Terms:
        capacity = context.battery.capacity_kwh
        unit_kw = capacity / _THESIS_CAPACITY_KWH
        total = self.grid_weight + self.dwell_weight + self.cycling_weight
        # The top price gives the squares the unit of fuel and of the penalties beside them.
        scale = context.top_price * context.step_hours * unit_kw / total / 10
        quadratic = QuadraticTerms(
            grid=scale * self.grid_weight / unit_kw**2,
            stored=scale * self.dwell_weight / capacity**2,
            gain=scale * self.cycling_weight / capacity**2,
        )
        return Terms({"curtailed_kw": _CURTAILMENT_PRICE * context.top_price}, quadratic=quadratic)


@dataclass(frozen=True)
class CurtailmentPenalty(CostTerm):
    """A cost per hour on the squared curtailment, in kW."""

    name = "curtailment"
    billed = False

    weight: float
    rating_kw: float
    """The renewables' rating together."""
    from_rating: bool = False
    """Whether to square the output's distance from the rating, and not from what is available."""

    def formulate(self, builder: ProblemBuilder, battery: Battery) -> None:
        def unavailable_kw(problem: Problem) -> np.ndarray:
            return np.maximum(self.rating_kw - problem.outlook.curtailable_kw, 0) * self.from_rating

        unused_kw = builder.series(unavailable_kw) + builder.flows["curtailed_kw"]
        builder.square(self.weight, unused_kw, self.rating_kw)
