"""What a plan minimises, as plain numbers that both solvers read."""

from dataclasses import dataclass, replace

import numpy as np

from wattahead.mpc.assets import Plant
from wattahead.mpc.outlook import ENDING_SLICES, Outlook
from wattahead.mpc.physics.cells.wear import planned_wear

# Per kWh and step, where the top price is 1. Linear penalties are exact; squared ones leak.
_OVERSTEP = 3.0
_WASTE = 1e-3
# Stored energy is worth a little less than fuel, so that no generator runs only to fill a store.
_BELOW_FUEL = 0.9
_SHED_OVER_TOP = 100


@dataclass(frozen=True)
class Weights:
    """Of the squared grid power, state of charge and its change (Nair's thesis, table 6.3)."""

    grid: float = 500.0
    dwell: float = 400.0
    cycling: float = 3.0

    def squares(self, plant: Plant) -> tuple[float, float, float]:
        """The factors on the squares of grid kW, stored kWh and gained kWh."""
        # Power is in units that are 1 kW for the thesis's battery, so its weights suit any size.
        capacity = plant.battery.capacity_kwh
        unit_kw = capacity / 9.375
        scale = plant.step_hours * unit_kw / (self.grid + self.dwell + self.cycling) / 10
        return (
            scale * self.grid / unit_kw**2,
            scale * self.dwell / capacity**2,
            scale * self.cycling / capacity**2,
        )


@dataclass(frozen=True)
class Costs:
    """The linear terms, each per kWh but `peak`, which is per kW."""

    buy: np.ndarray
    sell: np.ndarray
    waste: float
    wear: float
    peak: float
    ending: np.ndarray
    overstep: float
    shed: float
    top: float = 1.0
    """The price of a dear kWh."""
    later: float = 0.0
    """The price of the energy that a store's charge at the end will replace."""

    @property
    def unit(self) -> float:
        """The size of the top price."""
        return self.overstep / _OVERSTEP


def costs_of(
    plant: Plant, outlook: Outlook, ending: np.ndarray | None, weights: Weights | None = None
) -> Costs:
    """The bill less the worth of what is left; with `weights`, prices play no part."""
    if plant.charges.capacity_per_kwh:
        wear = plant.charges.wear_per_kwh + planned_wear(plant)[0]
        plant = replace(plant, charges=replace(plant.charges, wear_per_kwh=wear))
    efficiency, charges = plant.battery.discharge_efficiency, plant.charges
    # Shedding load costs more than overstepping a margin for the whole horizon.
    shed = 2 * len(outlook) * _OVERSTEP / efficiency
    if weights:
        free = np.zeros(len(outlook))
        return Costs(free, free, _WASTE, 0.0, 0.0, np.zeros(ENDING_SLICES), _OVERSTEP, shed)
    buy, sell = outlook.import_price, outlook.export_price
    if not plant.stays_plain(outlook):
        return _microgrid_costs(plant, outlook, ending)
    if ending is None:
        # Energy that is left can at least stand in for the cheapest import.
        ending = np.full(ENDING_SLICES, max(buy.min() - charges.wear_per_kwh, 0) * efficiency)
    top = max(np.abs(buy).max(), np.abs(sell).max(), charges.wear_per_kwh, 1e-9)
    shed = shed * top + 2 * charges.peak_per_kw / plant.step_hours
    wear, peak = charges.wear_per_kwh, charges.peak_per_kw
    return Costs(buy, sell, 0.0, wear, peak, ending, _OVERSTEP * top, shed, top)


def _microgrid_costs(plant: Plant, outlook: Outlook, ending: np.ndarray | None) -> Costs:
    charges, hours, connected = plant.charges, plant.step_hours, plant.connected(outlook)
    buy, sell = outlook.import_price * connected, outlook.export_price * connected
    fuels = [price for asset in plant.assets for price in asset.prices_per_kwh]
    top = max(np.abs(buy).max(), np.abs(sell).max(), charges.wear_per_kwh, *fuels)
    top = top or charges.unserved_per_kwh / _SHED_OVER_TOP or 1.0
    later = buy[connected].min() if connected[-1] else _BELOW_FUEL * min(fuels, default=top)
    if ending is None or not connected[-1] or plant.battery.value_per_kwh is not None:
        ending = np.full(ENDING_SLICES, plant.battery.worth_per_kwh(later - charges.wear_per_kwh))
    margin = plant.aims.margin_cost_per_kwh
    overstep = _OVERSTEP * top if margin is None else margin * hours
    shed = 2 * len(outlook) * overstep / plant.battery.discharge_efficiency
    shed = (
        max(shed, _SHED_OVER_TOP * top, charges.unserved_per_kwh) + 2 * charges.peak_per_kw / hours
    )
    wear, peak = charges.wear_per_kwh, charges.peak_per_kw
    return Costs(buy, sell, _WASTE * top / 10, wear, peak, ending, overstep, shed, top, later)
