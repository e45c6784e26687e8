"""What using the battery costs."""

from dataclasses import dataclass

from wattahead.mpc.costs.base import CostTerm, PlanContext, Prices, Terms
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.physics.cells.wear import fitted_wear
from wattahead.mpc.problem import QuadraticTerms


@dataclass(frozen=True)
class Wear(CostTerm):
    """A cost on the energy that the battery gives.

    Parameters
    ----------
    cost_per_kwh
        Billed on each kWh of discharge.

    Examples
    --------
    >>> Wear(cost_per_kwh=0.02).name
    'wear'
    """

    name = "wear"

    cost_per_kwh: float

    def prices(self, outlook: Outlook) -> Prices:
        return {"discharge_kw": self.cost_per_kwh}


@dataclass(frozen=True)
class CapacityLoss(CostTerm):
    """A cost on each kWh of capacity that the cells lose. It is in the net cost, not the bill."""

    name = "capacity"
    billed = False

    cost_per_kwh: float

    def terms(self, context: PlanContext) -> Terms:
        wear = fitted_wear(context.battery)
        stored = self.cost_per_kwh * wear.per_square_hour * context.step_hours
        prices = {"discharge_kw": self.cost_per_kwh * wear.per_kwh}
        return Terms(prices, quadratic=QuadraticTerms(stored=stored))
