"""Who takes up the imbalance within one step of the simulator.

The simulated hardware knows only its instruction and its own ratings. Its battery could run from
empty to full, and import beyond the connection's limit is shed, as a fuse would shed it.

By default the battery follows its instruction, then the other assets move within the bounds of
their set-points, and then the grid takes the rest. Under droop, the units leave their set-points
only for what the grid cannot take, and share that by their gains. Either way, beyond the
instruction's import limit the battery and the assets go past their bounds, and then generators
start by themselves. With no grid they do so before an unplanned curtailment too. Assets meet a
deficit in the system's order, and a surplus in the reverse.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from wattahead.mpc.instruction import Instruction, SetPoint, clip
from wattahead.mpc.outlook import StepInput
from wattahead.mpc.physics import droop
from wattahead.mpc.physics.storage import range_between_kw
from wattahead.mpc.state import SOC, State
from wattahead.mpc.system import System

_SHORT_KW = 1e-6

Ranges = list[tuple[float, float]]


class BatteryPhysics(Protocol):
    """The battery as the simulator sees it. `Battery` is one; a finer model may keep state."""

    def power_range_kw(
        self, soc: float, hours: float, soc_limits: tuple[float, float] | None = None
    ) -> tuple[float, float]: ...

    def next_soc(self, soc: float, power_kw: float, hours: float) -> float: ...


@dataclass(slots=True)
class StepFlows:
    curtailed_kw: float
    battery_kw: float
    grid_kw: float
    unserved_kw: float
    assets_kw: list[float]
    setpoints: list[SetPoint]
    """What each dispatchable asset followed in the end."""


def _take_up(need_kw: float, powers: list[float], ranges: Ranges) -> None:
    """Move `powers` within their ranges, one after the other, until they give `need_kw` more."""
    for i in range(len(powers))[:: 1 if need_kw > 0 else -1]:
        before, powers[i] = powers[i], clip(powers[i] + need_kw, *ranges[i])
        need_kw -= powers[i] - before


class Balance:
    """One step's balance, from the state at its start."""

    def __init__(
        self,
        system: System,
        physics: BatteryPhysics,
        instruction: Instruction,
        state: State,
        now: StepInput,
    ) -> None:
        self._system, self._instruction, self._state, self._now = system, instruction, state, now
        battery, soc = system.battery, state[SOC]
        self._pv_kw = min(now.pv_kw, instruction.max_pv_kw)
        renewable_kw = self._pv_kw + now.wind_kw
        self._net_kw = now.load_kw + battery.standby_kw - renewable_kw
        self._curtailable_kw = max(renewable_kw, 0) + max(-now.load_kw, 0)
        self._connection_kw = self._max_import_kw = self._max_export_kw = 0.0
        if now.connected:
            self._connection_kw = float(system.grid.limits_kw(now.series)[0])
            self._max_import_kw = instruction.max_import_kw
            self._max_export_kw = instruction.max_export_kw
        soc_limits = instruction.min_soc, instruction.max_soc
        self._safe_kw = able_kw = physics.power_range_kw(soc, now.hours, soc_limits)
        if not battery.guards_lines:
            able_kw = range_between_kw(battery, soc, now.hours, *soc_limits)
        # What the battery gives beyond the shared inverter's headroom only displaces PV.
        max_ac_kw, lit_kw = system.inverter.max_ac_kw, max(self._pv_kw, 0)
        self._headroom_kw = max_ac_kw - lit_kw
        self._able_kw = (
            max(able_kw[0], -max_ac_kw - lit_kw),
            min(able_kw[1], max(self._headroom_kw, 0)),
        )

    def flows(self) -> StepFlows:
        assets, given = self._system.dispatchables, self._instruction.setpoints
        setpoints = [given.get(each.name) or each.rule(self._state, self._now) for each in assets]
        flows = self._flows_under(setpoints)
        for i, asset in enumerate(assets):
            if flows.unserved_kw > _SHORT_KW and (new := asset.emergency_setpoint(setpoints[i])):
                setpoints[i] = new
                flows = self._flows_under(setpoints)
        return flows

    def _flows_under(self, setpoints: list[SetPoint]) -> StepFlows:
        able: Ranges = []
        allowed: Ranges = []
        for asset, setpoint in zip(self._system.dispatchables, setpoints, strict=True):
            able.append(reach := asset.range_kw(self._state, setpoint, self._now))
            allowed.append((clip(setpoint.min_kw, *reach), clip(setpoint.max_kw, *reach)))
        # A surplus can be curtailed or exported up to this. Past it, the battery must charge, if
        # other assets could be its cause, or if there is no grid.
        sink_kw, must_absorb = self._curtailable_kw + self._max_export_kw, bool(setpoints)
        if self._instruction.by_droop:
            battery_kw, powers = self._share_by_droop(setpoints, allowed)
        else:
            battery_kw, powers = self._share_in_turn(setpoints, allowed)
            if not self._now.connected:
                # An island stores a surplus, unless it was told to curtail it.
                sink_kw, must_absorb = clip(-self._instruction.grid_setpoint_kw, 0, sink_kw), True
        # The battery covers what the grid cannot, and gives no more than has somewhere to go.
        net_kw = self._net_kw - sum(powers)
        battery_kw = max(battery_kw, net_kw - self._max_import_kw)
        battery_kw = min(battery_kw, net_kw + sink_kw if must_absorb else max(net_kw + sink_kw, 0))
        battery_kw = clip(battery_kw, *self._able_kw)
        if -self._system.battery.running_loss_kw < battery_kw < 0:
            battery_kw = 0.0  # So little would not cover the converter's own loss.
        given_kw = min(battery_kw, self._headroom_kw)
        left_kw = net_kw - given_kw
        _take_up(left_kw - clip(left_kw, -sink_kw, self._max_import_kw), powers, able)
        left_kw = self._net_kw - sum(powers) - given_kw
        grid_kw = clip(left_kw, -self._max_export_kw, self._connection_kw)
        withheld_kw = self._now.pv_kw - self._pv_kw + battery_kw - given_kw
        return StepFlows(
            curtailed_kw=max(grid_kw - left_kw, 0) + withheld_kw,
            battery_kw=battery_kw,
            grid_kw=grid_kw,
            unserved_kw=max(left_kw - grid_kw, 0),
            assets_kw=powers,
            setpoints=setpoints,
        )

    def _share_in_turn(
        self, setpoints: list[SetPoint], allowed: Ranges
    ) -> tuple[float, list[float]]:
        instruction = self._instruction
        pairs = zip(setpoints, allowed, strict=True)
        powers = [clip(setpoint.setpoint_kw, *bounds) for setpoint, bounds in pairs]
        net_kw = self._net_kw - sum(powers)
        # PV that the inverter would clip goes to the battery, as far as its bounds allow.
        battery_kw = max(
            min(instruction.battery_kw(net_kw), self._headroom_kw), instruction.battery_min_kw
        )
        if powers:
            battery_kw = clip(battery_kw, *self._able_kw)
            aim_kw = min(instruction.grid_setpoint_kw, self._max_import_kw)
            left_kw = net_kw - min(battery_kw, self._headroom_kw)
            # A set-point past the export limit allows curtailment, but nothing works to cause it.
            accepted_kw = clip(left_kw, aim_kw, max(aim_kw, -self._max_export_kw))
            _take_up(left_kw - accepted_kw, powers, allowed)
        return battery_kw, powers

    def _share_by_droop(
        self, setpoints: list[SetPoint], allowed: Ranges
    ) -> tuple[float, list[float]]:
        gains, now, given = self._system.droop_gains_kw, self._now, self._instruction.setpoints
        own = given["battery"]
        least_kw = clip(own.min_kw, *self._safe_kw)
        most_kw = clip(own.max_kw, *self._safe_kw)
        rows = [(own.setpoint_kw, gains["battery"], least_kw, most_kw)]
        for asset, each, bounds in zip(self._system.dispatchables, setpoints, allowed, strict=True):
            rows.append((each.setpoint_kw, gains[asset.name], *bounds))
        demand_kw = self._net_kw
        for name, available_kw in (("pv", self._pv_kw), ("wind", now.wind_kw)):
            if name in given and available_kw > 0:
                rows.append((given[name].setpoint_kw, gains[name], 0.0, available_kw))
                demand_kw += available_kw
        # A grid holds the frequency for as long as it can.
        at_rest_kw = sum(clip(setpoint_kw, low, high) for setpoint_kw, _, low, high in rows)
        demand_kw -= clip(demand_kw - at_rest_kw, -self._max_export_kw, self._max_import_kw)
        units = np.array([(*row, 0.0) for row in rows])
        unmet_kw = droop.settle(units, demand_kw)
        battery_kw, *powers = units[: 1 + len(setpoints), droop.POWER].tolist()
        # The battery forms the grid, so it is the one that is pushed past its SoC power limits.
        return battery_kw + unmet_kw, powers
