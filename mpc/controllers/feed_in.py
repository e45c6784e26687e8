"""Keep each day's peak of feed-in low, by asking two things of each of the forecast's error paths.

What is the lowest limit on feed-in at which the battery never overflows today? And how much energy
is spare: sure to overflow later, and not needed before then? The site feeds in only what is spare
on most paths, up to the median limit. A square on grid power, by contrast, spreads feed-in over
dull days too, and does not know that feed-in below the day's peak is free.
"""

from dataclasses import dataclass, replace

import numpy as np

from wattahead.mpc.compiling import Record, compiled
from wattahead.mpc.controllers.base import (
    EMPTY_BRIEF,
    Brief,
    Controller,
    Decision,
    Needs,
    self_consumption,
)
from wattahead.mpc.instruction import Instruction
from wattahead.mpc.outlook import Outlook, Past
from wattahead.mpc.physics.storage import next_soc

_TRIAL_HOURS = 0.25
_HALVINGS = 10
# A day's surplus counts as at least this many kW for each kWh of battery.
_LEAST_SURPLUS = 0.03
# For each unit of `import_weight`, the odds that energy is spare at which it is fed in.
_ODDS = 4.0


@compiled
def _unbounded_soc(storage: Record, soc: float, power_kw: float, hours: float) -> float:
    """The state of charge after a step. It stops at empty, but runs on past full."""
    power_kw = min(max(power_kw, -storage.max_charge_kw), storage.max_discharge_kw)
    return max(next_soc(storage, soc, power_kw, hours), storage.min_soc)


@compiled
def lowest_limits_kw(
    net_kw: np.ndarray, hours: float, storage: Record, soc: float, least_kw: float, may_export: bool
) -> np.ndarray:
    """By path, the lowest steady feed-in from `least_kw` up that leaves room for all the rest."""
    found = np.empty(len(net_kw))
    for row, path in enumerate(net_kw):
        surplus = -path.min()
        low = max(least_kw, surplus - storage.max_charge_kw)
        limit, high = low, max(surplus, low)
        for _ in range(_HALVINGS):
            level = soc
            for net in path:
                power = net + limit if may_export else min(net + limit, max(net, 0.0))
                level = _unbounded_soc(storage, level, power, hours)
                if level > storage.max_soc:
                    break
            low, high = (limit, high) if level > storage.max_soc else (low, limit)
            if high <= low:
                break
            limit = (low + high) / 2
        found[row] = high
    return found


@compiled
def spare_kwh(net_kw: np.ndarray, hours: float, storage: Record, soc: float) -> np.ndarray:
    """By path, the least that self-consumption would hold before it overflows; 0 if it does not."""
    found = np.zeros(len(net_kw))
    for row, path in enumerate(net_kw):
        level, least = soc, storage.max_soc
        for net in path:
            level = _unbounded_soc(storage, level, net, hours)
            least = min(least, level)
            if level > storage.max_soc:
                found[row] = (least - storage.min_soc) * storage.capacity_kwh
                break
    return found


@dataclass(frozen=True)
class FeedInLimiter(Controller):
    """Keeps each day's peak of feed-in low, whatever the prices."""

    name = "feed-in-limit"
    needs = Needs(scenarios=True, past=True)

    import_weight: float = 1.0
    """How much import weighs against the peak of feed-in."""

    def decide(self, outlook: Outlook, soc: float, brief: Brief = EMPTY_BRIEF) -> Decision:
        rule, may_export = (
            self_consumption(self.system, outlook),
            self.system.grid.battery_may_export,
        )
        # The instruction itself must keep to a ban, and a deficit is still to be covered.
        if not rule.max_export_kw or (outlook.net_kw[0] > 0 and not may_export):
            return Decision(rule)
        feed_in_kw = min(self._feed_in_kw(outlook, soc, brief), rule.max_export_kw)
        most_kw = rule.battery_max_kw * (may_export or not feed_in_kw)
        return Decision(replace(rule, grid_setpoint_kw=0.0 - feed_in_kw, battery_max_kw=most_kw))

    def reason(self, instruction: Instruction) -> str:
        if (feed_in_kw := -instruction.grid_setpoint_kw) > 0:
            return f"Feeding in {feed_in_kw:.1f} kW, to keep room for the day's surplus."
        return ""

    def _feed_in_kw(self, outlook: Outlook, soc: float, brief: Brief) -> float:
        system, battery = self.system, self.system.battery
        stride = min(max(round(_TRIAL_HOURS / system.step_hours), 1), len(outlook))
        every, hours = slice(stride // 2, None, stride), stride * system.step_hours
        errors = np.zeros((1, len(outlook))) if brief.errors_kw is None else brief.errors_kw
        paths = np.ascontiguousarray(outlook.net_kw[every] + errors[:, every], float)
        storage = battery.record(min_soc=battery.lowest_soc)
        soc = float(min(max(soc, battery.lowest_soc), battery.max_soc))
        risk = 1 / (1 + _ODDS * self.import_weight)
        spare = np.quantile(spare_kwh(paths, hours, storage, soc), risk, method="lower")
        if not spare:
            return 0.0
        assert outlook.hour is not None
        today = np.ascontiguousarray(paths[:, : max(int((24 - outlook.hour[0]) / hours), 1)])
        peak_kw, surplus_kw = _peaks_so_far_kw(
            brief.past, round(outlook.hour[0] / system.step_hours)
        )
        limits = lowest_limits_kw(
            today, hours, storage, soc, peak_kw, system.grid.battery_may_export
        )
        # A kW of feed-in is a larger share of a dull day's peak.
        usable_kwh = (battery.max_soc - battery.lowest_soc) * battery.capacity_kwh
        weights = 1 / np.maximum(-today.min(axis=1), max(surplus_kw, _LEAST_SURPLUS * usable_kwh))
        limit_kw = np.quantile(limits, 0.5, weights=weights, method="inverted_cdf")
        return float(min(limit_kw, spare * battery.discharge_efficiency / hours))


def _peaks_so_far_kw(past: Past | None, steps: int) -> tuple[float, float]:
    """The highest feed-in of the last `steps`, and what it would have been with no battery."""
    if past is None or not steps:
        return 0.0, 0.0
    feed_in_kw, surplus_kw = -past.grid_kw[-steps:], -past.outlook[-steps:].net_kw
    return float(np.nanmax(feed_in_kw, initial=0)), float(np.nanmax(surplus_kw, initial=0))
