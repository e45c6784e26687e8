"""A fixed charge for each day."""

from dataclasses import dataclass

import numpy as np

from wattahead.mpc.costs.base import CostTerm, Flows
from wattahead.mpc.outlook import Outlook


@dataclass(frozen=True)
class DailyCharge(CostTerm):
    """A charge for each day of the site's clock. A part of a day pays it in full.

    Parameters
    ----------
    price_per_day
        What each day costs, whatever flows.

    Examples
    --------
    >>> DailyCharge(price_per_day=0.55).name
    'fixed'
    """

    name = "fixed"

    price_per_day: float

    def bill(self, flows: Flows, outlook: Outlook, step_hours: float) -> np.ndarray:
        return self.price_per_day * (np.diff(outlook.days, prepend=-1) != 0)
