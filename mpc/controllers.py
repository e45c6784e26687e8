"""Controllers turn an outlook and a state of charge into an inverter instruction."""

from dataclasses import dataclass

import numpy as np

from wattahead.mpc.assets import Plant
from wattahead.mpc.objectives import Weights
from wattahead.mpc.outlook import Instruction, Outlook
from wattahead.mpc.planner import ZERO_KW, Planner, SolveError
from wattahead.mpc.tightening import Margins


@dataclass(frozen=True)
class Decision:
    instruction: Instruction
    battery_kw: np.ndarray | None = None
    """The plan. Without one, the instruction holds throughout."""
    fallback: str = ""
    """Why self-consumption stands in for a plan."""


class SelfConsumption:
    """Store any surplus and cover any deficit."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant

    def decide(self, outlook: Outlook, soc: float, margins: Margins | None = None) -> Decision:
        battery = self.plant.battery
        cap = float(self.plant.grid.export_cap_kw(outlook.export_price[0]))
        return Decision(Instruction(0.0, -battery.max_charge_kw, battery.max_discharge_kw, cap))


class Mpc(SelfConsumption):
    """Plan the horizon, and leave the battery to absorb the forecast's miss where that pays."""

    def __init__(self, plant: Plant, steps: int, weights: Weights | None = None) -> None:
        super().__init__(plant)
        self._planner, self._holds_grid = Planner(plant, steps, weights), weights is not None

    def decide(self, outlook: Outlook, soc: float, margins: Margins | None = None) -> Decision:
        rule = super().decide(outlook, soc).instruction
        try:
            plan = self._planner.plan(outlook, soc, margins)
        except SolveError as error:
            return Decision(rule, fallback=f"The solver failed ({error}); using self-consumption.")
        setpoint, low, high = 0.0, rule.battery_min_kw, rule.battery_max_kw
        now = min(max(float(plan[0]), low), high)
        residual = float(outlook.net_kw[0]) - now
        if self._holds_grid:
            setpoint = min(max(residual, -rule.max_export_kw), self.plant.grid.max_import_kw)
        elif residual > ZERO_KW:
            # Stored energy is worth more than imports now: give no more, but take any surplus.
            high = now
        elif residual < -ZERO_KW:
            low = now
        return Decision(Instruction(setpoint, low, high, rule.max_export_kw), plan)
