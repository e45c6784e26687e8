"""Controllers turn an outlook and a state of charge into an inverter instruction."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import minimize_scalar

from wattahead.mpc.assets import Plant
from wattahead.mpc.chain import stochastic
from wattahead.mpc.chain.exact import Solution
from wattahead.mpc.chain.instructions import bounds
from wattahead.mpc.chain.stage import Record, records
from wattahead.mpc.objectives import Costs, Weights, costs_of
from wattahead.mpc.outlook import Brief, Instruction, Outlook, SolveError
from wattahead.mpc.physics.cells.wear import planned_wear

if TYPE_CHECKING:
    from wattahead.mpc.planner import Planner

NOTHING = Brief()
# Gaps to the lower bound past which a plan is searched further: of the cost of filling the
# battery at the top price, and of the thesis's objective.
_BILL_GAP, _SQUARES_GAP = 1e-5, 2e-3
_PEAK_TOLERANCE_KW = 1e-5


@dataclass(frozen=True)
class Decision:
    instruction: Instruction
    battery_kw: np.ndarray | None = None
    """The plan. Without one, the instruction holds throughout."""
    fallback: str = ""
    """Why a rule, or a plan that may not be the best, stands in."""
    later: Callable[[int], Instruction] | None = None
    """The instruction at each lead, where the plan has more than the battery's power."""

    def at(self, lead: int) -> Instruction:
        """What to follow `lead` steps on, if there is no newer plan by then."""
        if lead and self.later:
            return self.later(lead)
        if lead and self.battery_kw is not None:
            power_kw = float(self.battery_kw[lead])
            return Instruction(0.0, power_kw, power_kw, self.instruction.max_export_kw)
        return self.instruction


class SelfConsumption:
    """Store any surplus and cover any deficit."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant

    def decide(self, outlook: Outlook, soc: float, brief: Brief = NOTHING) -> Decision:
        battery = self.plant.battery
        cap = float(self.plant.grid.export_cap_kw(outlook.export_price[0]))
        connected = self.plant.grid.connected and (
            outlook.connected is None or outlook.connected[0]
        )
        cap = cap if connected else 0.0
        return Decision(Instruction(0.0, -battery.max_charge_kw, battery.max_discharge_kw, cap))


class Mpc(SelfConsumption):
    """Plan the horizon, and leave the battery to absorb the forecast's miss where that pays.

    With error paths in its brief, it plans over their distribution. That takes one plain store
    on a grid, which the compiled solver plans; any other plant goes to the general planner.
    """

    def __init__(self, plant: Plant, steps: int, weights: Weights | None = None) -> None:
        super().__init__(plant)
        self._steps, self._weights = steps, weights

    def decide(self, outlook: Outlook, soc: float, brief: Brief = NOTHING) -> Decision:
        try:
            if self.plant.stays_plain(outlook):
                return self._decide(outlook, soc, brief)
            return self._decide_generally(outlook, soc, brief)
        except SolveError as error:
            rule = super().decide(outlook, soc).instruction
            return Decision(rule, fallback=f"The solver failed ({error}); using self-consumption.")

    def _decide_generally(self, outlook: Outlook, soc: float, brief: Brief) -> Decision:
        from wattahead.mpc.dispatching import dispatches

        plan = self._general.plan(outlook, soc, brief)
        found = list(dispatches(self.plant, self._general, outlook, smooth=bool(self._weights)))
        return Decision(found[0], plan, self._general.note, found.__getitem__)

    def _decide(self, outlook: Outlook, soc: float, brief: Brief) -> Decision:
        plant, battery = self.plant, self.plant.battery
        costs = costs_of(plant, outlook, brief.ending, self._weights)
        steps, store = records(plant, outlook, soc, brief, costs, self._weights)
        if not np.isfinite(steps["net"].sum() + costs.unit + costs.ending.sum() + soc):
            raise SolveError("a forecast or a price is not a number")
        if not self._weights:
            store["dwell_square"] = planned_wear(plant)[1] * plant.step_hours
        if costs.peak:
            steps["peak"] = self._peaks_kw(steps, store, costs, outlook, soc, brief)
        if brief.errors_kw is not None and not self._weights:
            gains, later = stochastic.solve(steps, store, costs.ending, brief.errors_kw)
        else:
            solution = Solution(steps, store, costs.ending)
            filling = costs.unit * battery.capacity_kwh
            solution.refine(_SQUARES_GAP * solution.cost if self._weights else _BILL_GAP * filling)
            gains, later = solution.gains_kwh, solution.later
        plan, cap = battery.power_kw(gains, plant.step_hours), float(steps[0]["cap"])
        if not self._weights:
            return Decision(Instruction(*bounds(steps[0], store, later, gains[0]), cap), plan)
        setpoint = min(max(float(steps[0]["net"] - plan[0]), -cap), plant.grid.max_import_kw)
        # The instruction itself must keep to a ban, whatever the net load turns out to be.
        low = -battery.max_charge_kw if plant.grid.battery_may_import or setpoint <= 0 else 0.0
        high = battery.max_discharge_kw if plant.grid.battery_may_export or setpoint >= 0 else 0.0
        return Decision(Instruction(setpoint, low, high, cap), plan)

    def _peaks_kw(
        self,
        steps: np.ndarray,
        store: Record,
        costs: Costs,
        outlook: Outlook,
        soc: float,
        brief: Brief,
    ) -> np.ndarray | float:
        """The import peak that is worth paying for. The cost is convex in it."""
        month = outlook.month_number
        if month[-1]:
            self._general.relax(outlook, soc, brief)
            assert self._general.peak
            return self._general.peak.peaks.value[month]

        def cost(peak_kw: float) -> float:
            steps["peak"] = peak_kw
            return Solution(steps, store, costs.ending).bound + costs.peak * peak_kw

        so_far = brief.peak_kw
        most = min(steps["net"].max() + self.plant.battery.max_charge_kw, store["limit"])
        if most <= so_far or cost(so_far + 10 * _PEAK_TOLERANCE_KW) >= cost(so_far):
            return so_far
        options = {"xatol": _PEAK_TOLERANCE_KW}
        return float(minimize_scalar(cost, bounds=(so_far, most), options=options).x)

    @cached_property
    def _general(self) -> "Planner":
        """For what does not form a chain: several assets, or two months' peaks."""
        from wattahead.mpc.planner import Planner

        return Planner(self.plant, self._steps, self._weights)
