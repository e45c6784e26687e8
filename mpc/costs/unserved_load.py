"""What a blackout costs."""

from dataclasses import dataclass

from wattahead.mpc.costs.base import CostTerm, Prices
from wattahead.mpc.outlook import Outlook


@dataclass(frozen=True)
class UnservedLoad(CostTerm):
    """A cost on load that is shed. Whatever it is, a plan sheds load only as a last resort.

    Parameters
    ----------
    cost_per_kwh
        Billed on each kWh that is not served. Without it, a blackout looks like a saving.

    Examples
    --------
    >>> UnservedLoad(cost_per_kwh=100).name
    'unserved'
    """

    name = "unserved"

    cost_per_kwh: float

    def prices(self, outlook: Outlook) -> Prices:
        return {"unserved_kw": self.cost_per_kwh}
