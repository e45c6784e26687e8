"""What a plan minimises."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from wattahead.mpc.assets import BatteryModel, GridModel
from wattahead.mpc.outlook import Outlook

_TIE = 1e-3


class Bill:
    """The energy bill, less the worth of what is left in the battery, in units of the top price."""

    solver = cp.HIGHS

    def __init__(self, battery: BatteryModel, grid: GridModel, hours: float) -> None:
        self._battery = battery.battery
        self._buy, self._sell, self._waste = (cp.Parameter(grid.bought.size) for _ in "123")
        self._left = cp.Parameter()
        flows = self._buy @ grid.bought - self._sell @ grid.sold + self._waste @ grid.curtailed
        wear = _TIE / 100 * cp.sum(battery.charge + battery.discharge)
        self.cost = hours * (flows + wear) - self._left * battery.stored[-1]

    def update(self, outlook: Outlook, exact: bool = False) -> None:
        """With `exact`, the cost is the bill alone."""
        top = max(np.abs([outlook.import_price, outlook.export_price]).max(), 1e-9)
        buy, sell = outlook.import_price / top, outlook.export_price / top
        # Among equal plans, use the battery now and the grid later, when more will be known.
        early = np.linspace(2 * _TIE, _TIE, len(buy)) * (not exact)
        self._buy.value, self._sell.value, self._waste.value = (
            buy + early,
            sell - early,
            early * 1.1,
        )
        # Energy that is left can at least stand in for the cheapest import.
        self._left.value = max(buy.min(), 0) * self._battery.discharge_efficiency * (not exact)


@dataclass(frozen=True)
class Weights:
    """Of the squared grid power, state of charge and its change (Nair's thesis, table 6.3)."""

    grid: float = 500.0
    dwell: float = 400.0
    cycling: float = 3.0


class GridFriendly:
    """Low grid peaks, little time at high charge, and little cycling (Nair's thesis, 6.2.2)."""

    solver = cp.PIQP

    def __init__(
        self, battery: BatteryModel, grid: GridModel, hours: float, weights: Weights
    ) -> None:
        # Power is in units that are 1 kW for the thesis's battery, so its weights suit any size.
        capacity = battery.battery.capacity_kwh
        unit_kw = capacity / 9.375
        terms = (
            weights.grid * cp.sum_squares(grid.power / unit_kw)
            + weights.dwell * cp.sum_squares(battery.stored / capacity)
            + weights.cycling * cp.sum_squares(battery.gain / capacity)
        )
        scale = hours * unit_kw / (weights.grid + weights.dwell + weights.cycling) / 10
        self.cost = scale * terms + _TIE * hours * cp.sum(grid.curtailed)

    def update(self, outlook: Outlook, exact: bool = False) -> None:
        """Prices play no part."""
