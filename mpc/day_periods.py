"""Li and Preindl's two controllers for a tariff with a daily peak (section II-C).

Their day has four periods: up to sunrise, up to the peak, the peak, and the rest. From the peak's
start until midnight, both follow self-consumption.
"""

import numpy as np

from wattahead.mpc.assets import Plant
from wattahead.mpc.compiling import compiled
from wattahead.mpc.controllers import NOTHING, Decision, SelfConsumption
from wattahead.mpc.outlook import Brief, Instruction, Outlook
from wattahead.mpc.physics.cells.wear import charging_fade

# The paper tries up to 1 kW in steps of 10 W, on 10 kWh.
_RATES = np.linspace(0, 0.1, 101)
_DAWN = 0.01
"""The share of the horizon's highest PV power at which the sun counts as up."""


class _ByPeriod(SelfConsumption):
    def __init__(self, plant: Plant, peak_hours: tuple[float, float]) -> None:
        super().__init__(plant)
        self._peak_from, self._peak_to = peak_hours

    def _charging(self, outlook: Outlook, soc: float, power_kw: float) -> Decision:
        cap = super().decide(outlook, soc).instruction.max_export_kw
        power_kw = 0.0 - min(power_kw, self.plant.battery.max_charge_kw)
        return Decision(Instruction(0.0, power_kw, power_kw, cap))


class PeakShifting(_ByPeriod):
    """Before sunrise, charge evenly by what the battery would lack at the peak's end."""

    def decide(self, outlook: Outlook, soc: float, brief: Brief = NOTHING) -> Decision:
        battery, hours = self.plant.battery, self.plant.step_hours
        assert outlook.hour is not None
        clock = outlook.hour[0] + hours * np.arange(len(outlook))
        lit = outlook.pv_kw > _DAWN * outlook.pv_kw.max()
        night = int(np.argmax(lit | (clock >= self._peak_from)))
        # A winter's sun may set before the peak.
        if not night or clock[0] >= 12 or not self.plant.connected(outlook)[0]:
            return super().decide(outlook, soc)
        wanted_kwh = outlook.net_kw[night:][clock[night:] < self._peak_to].sum() * hours
        usable = min(wanted_kwh / battery.discharge_efficiency / battery.capacity_kwh, 1)
        lacking = min(max(battery.min_soc, battery.reserve_soc) + usable, battery.max_soc) - soc
        lacking_kwh = max(lacking, 0) * battery.capacity_kwh / battery.charge_efficiency
        return self._charging(outlook, soc, lacking_kwh / (night * hours))


@compiled
def charging_costs(
    powers_kw: np.ndarray,
    steps: np.ndarray,
    soc: float,
    limits: np.ndarray,
    fade: np.ndarray,
    fade_price: float,
) -> np.ndarray:
    """The horizon's cost (21) under each steady charging power.

    `steps` has the net load, the cost of a kW in and out, and whether the step is before the peak.
    `limits` has those of charge and of power, and the charge that a kW gives and takes in a step.
    """
    empty, full, most_in, most_out, per_kw_in, per_kw_out = limits
    costs, last = np.zeros(len(powers_kw)), len(fade) - 1
    for i, charging_kw in enumerate(powers_kw):
        level = soc
        for t in range(len(steps)):
            net = steps[t, 0]
            power = max(-charging_kw if steps[t, 3] else net, -most_in)
            power = max(power, min(level - full, 0.0) / per_kw_in)
            power = min(power, most_out, max(level - empty, 0.0) / per_kw_out)
            before, level = level, level - power * (per_kw_out if power > 0 else per_kw_in)
            costs[i] += (net - power) * steps[t, 1 if net > power else 2]
            if power < 0:
                for sign, at in ((1.0, level * last), (-1.0, before * last)):
                    k = min(int(at), last - 1)
                    costs[i] += sign * fade_price * (fade[k] + (at - k) * (fade[k + 1] - fade[k]))
    return costs


class ChargeSearch(_ByPeriod):
    """Before the peak, charge at the one steady power that makes the horizon cheapest."""

    def decide(self, outlook: Outlook, soc: float, brief: Brief = NOTHING) -> Decision:
        battery, hours = self.plant.battery, self.plant.step_hours
        assert outlook.hour is not None
        early, capacity = outlook.hour < self._peak_from, battery.capacity_kwh
        if not early[0] or not self.plant.connected(outlook)[0]:
            return super().decide(outlook, soc)
        prices = outlook.import_price * hours, np.maximum(outlook.export_price, 0) * hours
        limits = [
            *(max(battery.min_soc, battery.reserve_soc), battery.max_soc),
            *(battery.max_charge_kw, battery.max_discharge_kw),
            hours * battery.charge_efficiency / capacity,
            hours / battery.discharge_efficiency / capacity,
        ]
        steps, powers_kw = np.column_stack([outlook.net_kw, *prices, early]), _RATES * capacity
        price = self.plant.charges.capacity_per_kwh * capacity
        costs = charging_costs(powers_kw, steps, soc, np.array(limits), charging_fade(), price)
        return self._charging(outlook, soc, float(powers_kw[costs.round(9).argmin()]))
