"""A site's hardware. Each asset gives the optimiser its limits, and the simulator its physics."""

import math
from dataclasses import dataclass

import cvxpy as cp
import numpy as np


@dataclass(frozen=True)
class Battery:
    """Positive power is discharge."""

    capacity_kwh: float
    max_charge_kw: float
    max_discharge_kw: float
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    min_soc: float = 0.0
    max_soc: float = 1.0

    def power_range_kw(self, soc: float, hours: float) -> tuple[float, float]:
        """The powers that it can hold for a step without passing a limit."""
        room = max(self.max_soc - soc, 0) * self.capacity_kwh / self.charge_efficiency
        stock = max(soc - self.min_soc, 0) * self.capacity_kwh * self.discharge_efficiency
        return -min(self.max_charge_kw, room / hours), min(self.max_discharge_kw, stock / hours)

    def next_soc(self, soc: float, power_kw: float, hours: float) -> float:
        factor = 1 / self.discharge_efficiency if power_kw > 0 else self.charge_efficiency
        return soc - power_kw * factor * hours / self.capacity_kwh


class BatteryModel:
    """A battery's variables and limits over a horizon. Margins on its charge are soft."""

    def __init__(self, battery: Battery, steps: int, hours: float) -> None:
        self.battery = battery
        self.charge, self.discharge, self.overstep = (
            cp.Variable(steps, nonneg=True) for _ in "123"
        )
        self.stored = cp.Variable(steps)
        self.start, self.floor, self.ceiling = cp.Parameter(), cp.Parameter(), cp.Parameter()
        self.low, self.high, self.max_charge, self.max_discharge = (
            cp.Parameter(steps) for _ in "1234"
        )
        self.gain = hours * (
            battery.charge_efficiency * self.charge - self.discharge / battery.discharge_efficiency
        )
        self.power = self.discharge - self.charge
        self.constraints = [
            self.stored[0] == self.start + self.gain[0],
            self.stored >= self.floor,
            self.stored <= self.ceiling,
            self.stored >= self.low - self.overstep,
            self.stored <= self.high + self.overstep,
            self.charge <= self.max_charge,
            self.discharge <= self.max_discharge,
        ]
        if steps > 1:
            self.constraints.append(self.stored[1:] == self.stored[:-1] + self.gain[1:])

    def update(self, soc: float, energy_kwh: np.ndarray, power_kw: np.ndarray) -> None:
        """Set the start and the margins, each with a row for discharge and a row for charge."""
        battery, capacity = self.battery, self.battery.capacity_kwh
        self.start.value = soc * capacity
        # A battery that starts outside its limits may stay there, at a cost, but go no further.
        self.floor.value = min(soc, battery.min_soc) * capacity
        self.ceiling.value = max(soc, battery.max_soc) * capacity
        # Margins that would cross shrink in proportion until they meet.
        usable = (battery.max_soc - battery.min_soc) * capacity
        below, above = energy_kwh * usable / np.maximum(energy_kwh.sum(axis=0), usable)
        self.low.value = battery.min_soc * capacity + below
        self.high.value = battery.max_soc * capacity - above
        self.max_discharge.value = np.maximum(battery.max_discharge_kw - power_kw[0], 0)
        self.max_charge.value = np.maximum(battery.max_charge_kw - power_kw[1], 0)


@dataclass(frozen=True)
class Grid:
    """Positive power is import."""

    max_import_kw: float = math.inf
    max_export_kw: float = math.inf

    def export_cap_kw(self, export_price: np.ndarray) -> np.ndarray:
        """Curtailing is cheaper than exporting at a negative price."""
        return np.where(export_price < 0, 0.0, self.max_export_kw)

    def settle(self, residual_kw: float, export_cap_kw: float) -> tuple[float, float, float]:
        """Grid, curtailed and unserved power for what the site has left to balance."""
        grid = min(max(residual_kw, -export_cap_kw), self.max_import_kw)
        return grid, max(grid - residual_kw, 0), max(residual_kw - grid, 0)


class GridModel:
    """The grid link's variables and limits, with what is curtailed or shed beyond them."""

    def __init__(self, grid: Grid, steps: int) -> None:
        self.grid = grid
        self.bought, self.sold, self.curtailed, self.unserved = (
            cp.Variable(steps, nonneg=True) for _ in "1234"
        )
        self.max_bought, self.max_sold, self.max_curtailed = (cp.Parameter(steps) for _ in "123")
        self.max_unserved, self.per_in, self.per_out = (cp.Parameter(steps) for _ in "123")
        inward, outward = self.bought + self.unserved, self.sold + self.curtailed
        self.power = inward - outward
        self.constraints = [
            self.bought <= self.max_bought,
            self.unserved <= self.max_unserved,
            self.sold <= self.max_sold,
            self.curtailed <= self.max_curtailed,
            # The convex hull of "in or out", which keeps a relaxation from trading with itself.
            cp.multiply(self.per_in, inward) + cp.multiply(self.per_out, outward) <= 1,
        ]

    def update(
        self, most_in_kw: np.ndarray, most_out_kw: np.ndarray, pv_kw: np.ndarray, price: np.ndarray
    ) -> None:
        """Set what could flow each way at each step, given the export `price`."""
        self.max_bought.value = np.minimum(most_in_kw, self.grid.max_import_kw)
        self.max_unserved.value = most_in_kw - self.max_bought.value
        self.max_sold.value = np.minimum(most_out_kw, self.grid.export_cap_kw(price))
        self.max_curtailed.value = np.minimum(most_out_kw, pv_kw)
        self.per_in.value = 1 / np.maximum(most_in_kw, 1e-3)
        self.per_out.value = 1 / np.maximum(most_out_kw, 1e-3)


@dataclass(frozen=True)
class Plant:
    battery: Battery
    grid: Grid
    step_hours: float
