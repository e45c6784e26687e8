"""Keep each day's peak of feed-in low, by asking two things of each of the forecast's error paths.

What is the lowest limit on feed-in at which the battery never overflows today? And how much energy
is spare: sure to overflow later, and not needed before then? The site feeds in only what is spare
on most paths, up to the median limit. A square on grid power, by contrast, spreads feed-in over
dull days too, and does not know that feed-in below the day's peak is free.
"""

import numpy as np

from wattahead.mpc.compiling import compiled
from wattahead.mpc.controllers import NOTHING, Decision, SelfConsumption
from wattahead.mpc.outlook import Brief, Instruction, Outlook

_TRIAL_HOURS = 0.25
_HALVINGS = 10
# A day's surplus counts as at least this many kW for each kWh of battery.
_LEAST_SURPLUS = 0.03
# For each unit of `import_weight`, the odds that energy is spare at which it is fed in.
_ODDS = 4.0

Store = tuple[float, float, float, float, float, float]
"""The usable energy now and at most, the two ratings and the two efficiencies."""


@compiled
def _after(stored: float, power_kw: float, hours: float, store: Store) -> float:
    """The energy after a step. It stops at empty, but runs on past full."""
    _, _, most_in, most_out, charging, discharging = store
    power_kw = min(max(power_kw, -most_in), most_out)
    return max(stored - power_kw * hours * (1 / discharging if power_kw > 0 else charging), 0.0)


@compiled
def lowest_limits_kw(
    net_kw: np.ndarray, hours: float, store: Store, least_kw: float, may_export: bool
) -> np.ndarray:
    """By path, the lowest steady feed-in from `least_kw` up that leaves room for all the rest."""
    found = np.empty(len(net_kw))
    for row, path in enumerate(net_kw):
        surplus = -path.min()
        low = max(least_kw, surplus - store[2])
        limit, high = low, max(surplus, low)
        for _ in range(_HALVINGS):
            stored = store[0]
            for net in path:
                power = net + limit if may_export else min(net + limit, max(net, 0.0))
                stored = _after(stored, power, hours, store)
                if stored > store[1]:
                    break
            low, high = (limit, high) if stored > store[1] else (low, limit)
            if high <= low:
                break
            limit = (low + high) / 2
        found[row] = high
    return found


@compiled
def spare_kwh(net_kw: np.ndarray, hours: float, store: Store) -> np.ndarray:
    """By path, the least that self-consumption would hold before it overflows; 0 if it does not."""
    found = np.zeros(len(net_kw))
    for row, path in enumerate(net_kw):
        stored, least = store[0], store[1]
        for net in path:
            stored = _after(stored, net, hours, store)
            least = min(least, stored)
            if stored > store[1]:
                found[row] = least
                break
    return found


class FeedInLimiter(SelfConsumption):
    def decide(self, outlook: Outlook, soc: float, brief: Brief = NOTHING) -> Decision:
        rule, battery = super().decide(outlook, soc), self.plant.battery
        cap, may_export = rule.instruction.max_export_kw, self.plant.grid.battery_may_export
        # The instruction itself must keep to a ban, and a deficit is still to be covered.
        if not cap or (outlook.net_kw[0] > 0 and not may_export):
            return rule
        feed_in_kw = min(self._feed_in_kw(outlook, soc, brief), cap)
        most_kw = battery.max_discharge_kw * (may_export or not feed_in_kw)
        return Decision(Instruction(0.0 - feed_in_kw, -battery.max_charge_kw, most_kw, cap))

    def _feed_in_kw(self, outlook: Outlook, soc: float, brief: Brief) -> float:
        plant, battery = self.plant, self.plant.battery
        stride = min(max(round(_TRIAL_HOURS / plant.step_hours), 1), len(outlook))
        every, hours = slice(stride // 2, None, stride), stride * plant.step_hours
        errors = np.zeros((1, len(outlook))) if brief.errors_kw is None else brief.errors_kw
        paths = np.ascontiguousarray(outlook.net_kw[every] + errors[:, every], float)
        floor = max(battery.min_soc, battery.reserve_soc)
        full = (battery.max_soc - floor) * battery.capacity_kwh
        store = (
            min(max(float(soc - floor) * battery.capacity_kwh, 0.0), full),
            full,
            float(battery.max_charge_kw),
            float(battery.max_discharge_kw),
            float(battery.charge_efficiency),
            float(battery.discharge_efficiency),
        )
        risk = 1 / (1 + _ODDS * plant.aims.import_weight)
        spare = np.quantile(spare_kwh(paths, hours, store), risk, method="lower")
        if not spare:
            return 0.0
        assert outlook.hour is not None
        today = np.ascontiguousarray(paths[:, : max(int((24 - outlook.hour[0]) / hours), 1)])
        peak_kw, surplus_kw = brief.feed_in
        limits = lowest_limits_kw(today, hours, store, peak_kw, plant.grid.battery_may_export)
        # A kW of feed-in is a larger share of a dull day's peak.
        weights = 1 / np.maximum(-today.min(axis=1), max(surplus_kw, _LEAST_SURPLUS * full))
        limit_kw = np.quantile(limits, 0.5, weights=weights, method="inverted_cdf")
        return float(min(limit_kw, spare * battery.discharge_efficiency / hours))
