"""The optimisation problem, compiled once and solved for each new outlook."""

import warnings

import cvxpy as cp
import numpy as np

from wattahead.mpc.assets import BatteryModel, GridModel, Plant
from wattahead.mpc.objectives import Bill, GridFriendly, Weights
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.tightening import Margins

ZERO_KW = 1e-4
# Per kWh and step, where the top price is 1. Linear penalties are exact; squared ones leak.
_OVERSTEP_COST = 3.0


class SolveError(Exception):
    """The solver gave no plan."""


class Planner:
    """Minimises the bill, or with `weights` the thesis's objective."""

    def __init__(self, plant: Plant, steps: int, weights: Weights | None = None) -> None:
        hours = plant.step_hours
        self._battery = battery = BatteryModel(plant.battery, steps, hours)
        self._grid = grid = GridModel(plant.grid, steps)
        self._net = cp.Parameter(steps)
        self._objective = (
            GridFriendly(battery, grid, hours, weights) if weights else Bill(battery, grid, hours)
        )
        # Shedding load costs more than overstepping a margin for the whole horizon.
        shed = 2 * steps * hours * cp.sum(grid.unserved) / plant.battery.discharge_efficiency
        penalty = _OVERSTEP_COST * (cp.sum(battery.overstep) + shed)
        self._problem = cp.Problem(
            cp.Minimize(self._objective.cost + penalty),
            [*battery.constraints, *grid.constraints, battery.power + grid.power == self._net],
        )

    def plan(self, outlook: Outlook, soc: float, margins: Margins | None = None) -> np.ndarray:
        """Battery power by step.

        Where the relaxed optimum charges and discharges, or imports and exports, at once, each
        step's direction is fixed from it and the problem is solved again.
        """
        battery, grid = self._battery, self._grid
        self._update(outlook, soc, margins, exact=False)
        self._solve()
        both = np.minimum(battery.charge.value, battery.discharge.value)
        if both.max() > ZERO_KW or self._trades():
            charging = battery.gain.value > 0
            battery.max_charge.value = battery.max_charge.value * charging
            battery.max_discharge.value = battery.max_discharge.value * ~charging
            self._solve()
            if self._trades():
                inward = grid.power.value > 0
                most_in, most_out = self._most_kw(outlook)
                grid.update(
                    most_in * inward, most_out * ~inward, outlook.supply_kw, outlook.export_price
                )
                self._solve()
        return battery.power.value

    def best_grid_kw(self, actual: Outlook, soc: float) -> tuple[np.ndarray, np.ndarray]:
        """Import and export under the relaxed optimum, whose bill no controller can beat."""
        self._update(actual, soc, None, exact=True)
        self._solve()
        return self._grid.bought.value, self._grid.sold.value

    def _trades(self) -> bool:
        """Whether the last solution imports at a step where it also exports or curtails."""
        grid = self._grid
        return np.minimum(grid.bought.value, grid.sold.value + grid.curtailed.value).max() > ZERO_KW

    def _most_kw(self, outlook: Outlook) -> tuple[np.ndarray, np.ndarray]:
        battery, net = self._battery.battery, outlook.net_kw
        return np.maximum(net + battery.max_charge_kw, 0), np.maximum(
            battery.max_discharge_kw - net, 0
        )

    def _update(self, outlook: Outlook, soc: float, margins: Margins | None, exact: bool) -> None:
        none = np.zeros((2, self._net.size))
        margins = margins or Margins(none, none)
        self._net.value = outlook.net_kw
        self._battery.update(soc, margins.energy_kwh, margins.power_kw)
        self._grid.update(*self._most_kw(outlook), outlook.supply_kw, outlook.export_price)
        self._objective.update(outlook, exact)
        # Compiling for many solves takes memory that grows with the square of the horizon.
        self._once = exact

    def _solve(self) -> None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                # A warm start would make a plan depend on the plans before it.
                self._problem.solve(self._objective.solver, warm_start=False, ignore_dpp=self._once)
        except (cp.SolverError, ValueError) as error:
            raise SolveError(str(error)) from error
        if self._problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise SolveError(f"the problem came out {self._problem.status}")
