"""Li and Preindl's two controllers for a tariff with a daily peak (section II-C).

Their day has four periods: up to sunrise, up to the peak, the peak, and the rest. From the peak's
start until midnight, both follow self-consumption.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wattahead.errors import InputError
from wattahead.mpc.compiling import Record, compiled
from wattahead.mpc.controllers.base import (
    EMPTY_BRIEF,
    Brief,
    Controller,
    Decision,
    Needs,
    self_consumption,
)
from wattahead.mpc.costs.wear import CapacityLoss
from wattahead.mpc.instruction import Instruction
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.physics.cells.wear import charging_fade
from wattahead.mpc.physics.storage import next_soc, rated_range_kw
from wattahead.mpc.system import System
from wattahead.mpc.windows import clock_range

# The paper tries up to 1 kW in steps of 10 W, on 10 kWh.
_RATES = np.linspace(0, 0.1, 101)
_DAWN = 0.01
"""The share of the horizon's highest PV power at which the sun counts as up."""


@dataclass(frozen=True)
class _ByPeriod(Controller):
    needs = Needs()

    peak_hours: str | None = None
    """The hours of the tariff's peak, like "16:00-20:00"."""

    def bind(self, system: System) -> Self:
        if self.peak_hours is None:
            raise InputError(
                f"{self.name} needs the hours of the tariff's peak. Add control.peak_hours, like "
                '"16:00-20:00".'
            )
        return super().bind(system)

    def reason(self, instruction: Instruction) -> str:
        if instruction.battery_min_kw == instruction.battery_max_kw:
            power_kw = abs(instruction.battery_max_kw)
            return f"Charging at {power_kw:.1f} kW ahead of the tariff's peak."
        return ""

    def _charging(self, outlook: Outlook, charge_kw: float) -> Decision:
        power_kw = 0.0 - min(charge_kw, self.system.battery.max_charge_kw)
        rule = self_consumption(self.system, outlook)
        return Decision(replace(rule, battery_min_kw=power_kw, battery_max_kw=power_kw))


@dataclass(frozen=True)
class PeakShifting(_ByPeriod):
    """Before sunrise, charge evenly by what the battery would lack at the peak's end."""

    name = "peak-shifting"

    def decide(self, outlook: Outlook, soc: float, brief: Brief = EMPTY_BRIEF) -> Decision:
        battery, hours = self.system.battery, self.system.step_hours
        assert outlook.hour is not None and self.peak_hours
        peak_from, peak_to = clock_range(self.peak_hours)
        clock = outlook.hour[0] + hours * np.arange(len(outlook))
        lit = outlook.pv_kw > _DAWN * outlook.pv_kw.max()
        night = int(np.argmax(lit | (clock >= peak_from)))
        # A winter's sun may set before the peak.
        if not night or clock[0] >= 12 or not self.system.grid.is_connected(outlook)[0]:
            return super().decide(outlook, soc)
        wanted_kwh = outlook.net_kw[night:][clock[night:] < peak_to].sum() * hours
        usable = min(wanted_kwh / battery.discharge_efficiency / battery.capacity_kwh, 1)
        lacking = min(battery.lowest_soc + usable, battery.max_soc) - soc
        lacking_kwh = max(lacking, 0) * battery.capacity_kwh / battery.charge_efficiency
        return self._charging(outlook, lacking_kwh / (night * hours))


@compiled
def charging_costs(
    powers_kw: np.ndarray,
    steps: np.ndarray,
    hours: float,
    storage: Record,
    soc: float,
    fade_cost: np.ndarray,
) -> np.ndarray:
    """The horizon's cost (21) under each steady charging power.

    The columns of `steps` are the net load, the import and export prices, and whether the step is
    before the peak. `fade_cost` is that of charging from empty to each of evenly spaced levels.
    """
    costs, last = np.zeros(len(powers_kw)), len(fade_cost) - 1
    for i, charging_kw in enumerate(powers_kw):
        level = soc
        for t in range(len(steps)):
            net = steps[t, 0]
            least, most = rated_range_kw(storage, level, hours)
            power = min(max(-charging_kw if steps[t, 3] else net, least), most)
            before, level = level, next_soc(storage, level, power, hours)
            costs[i] += (net - power) * hours * steps[t, 1 if net > power else 2]
            if power < 0:
                for sign, at in ((1.0, level * last), (-1.0, before * last)):
                    k = min(int(at), last - 1)
                    costs[i] += sign * (fade_cost[k] + (at - k) * (fade_cost[k + 1] - fade_cost[k]))
    return costs


@dataclass(frozen=True)
class ChargeSearch(_ByPeriod):
    """Before the peak, charge at the one steady power that makes the horizon cheapest."""

    name = "charge-search"

    def decide(self, outlook: Outlook, soc: float, brief: Brief = EMPTY_BRIEF) -> Decision:
        system, battery = self.system, self.system.battery
        assert outlook.hour is not None and self.peak_hours
        early = outlook.hour < clock_range(self.peak_hours)[0]
        if not early[0] or not system.grid.is_connected(outlook)[0]:
            return super().decide(outlook, soc)
        prices = outlook.import_price, np.maximum(outlook.export_price, 0)
        powers_kw = _RATES * battery.capacity_kwh
        per_kwh_lost = sum(each.cost_per_kwh for each in system.all_of(CapacityLoss))
        costs = charging_costs(
            powers_kw,
            np.column_stack([outlook.net_kw, *prices, early]),
            float(system.step_hours),
            battery.record(min_soc=battery.lowest_soc),
            float(soc),
            per_kwh_lost * battery.capacity_kwh * charging_fade(),
        )
        return self._charging(outlook, float(powers_kw[costs.round(9).argmin()]))
