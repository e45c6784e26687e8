"""Put every limit of the system into an instruction, whichever controller gave it.

Hardware knows nothing but the instruction, and many clients read only its four numbers. So those
say each limit wherever they can, and the added fields say the rest.
"""

from dataclasses import replace

import numpy as np

from wattahead.mpc.controllers.followable import followable
from wattahead.mpc.instruction import Instruction, Response, SetPoint, clip
from wattahead.mpc.outlook import Outlook, StepInput
from wattahead.mpc.physics.storage import range_between_kw
from wattahead.mpc.state import SOC, State
from wattahead.mpc.system import System

_SMALL_KW = 1e-6
# The import limit counts as near if a load this many times the forecast's highest would reach it.
_LOAD_SWING = 2.0


def safeguarded(
    system: System, instruction: Instruction, state: State, outlook: Outlook, lead: int = 0
) -> Instruction:
    """The nearest instruction for one of the outlook's steps that keeps every limit."""
    battery, grid, hours, soc = system.battery, system.grid, system.step_hours, state[SOC]
    now = outlook.step_input(lead, hours)
    max_import_kw, max_export_kw = map(float, grid.limits_kw(now.series))
    soc_limits = (
        max(instruction.min_soc, battery.min_soc),
        min(instruction.max_soc, battery.max_soc),
    )
    least_kw, most_kw = range_between_kw(battery, soc, hours, *soc_limits)
    if battery.guards_lines and (battery.charge_lines or battery.discharge_lines):
        least_kw, most_kw = battery.power_range_kw(soc, hours, soc_limits)
    usual_kw = most_kw
    if battery.reserve_soc > battery.min_soc:
        usual_kw = min(range_between_kw(battery, soc, hours, battery.reserve_soc, 1.0)[1], most_kw)

    setpoints = dict(instruction.setpoints)
    response = instruction.response.within(least_kw, usual_kw)
    if instruction.by_droop:
        if usual_kw < most_kw:
            own = setpoints["battery"]
            setpoints["battery"] = replace(own, max_kw=min(own.max_kw, usual_kw))
    elif grid.connected and now.connected:
        link = _Link(system, instruction, state, outlook.load_kw[lead:], now, max_import_kw)
        response = link.keeping_bans(response)
        response = link.under_export_limit(response, max_export_kw)
        response = link.under_import_limit(response, usual_kw, most_kw)
        setpoints = link.setpoints
        if response.grid_setpoint_kw > instruction.grid_setpoint_kw:
            # The other assets would now take from the grid what they were to take from a surplus.
            setpoints = {name: _taking_no_more(each) for name, each in setpoints.items()}
    safe = Instruction(
        response.grid_setpoint_kw + 0.0,
        response.battery_min_kw + 0.0,
        response.battery_max_kw + 0.0,
        min(instruction.max_export_kw, max_export_kw),
        setpoints,
        min_soc=soc_limits[0],
        max_soc=soc_limits[1],
        max_import_kw=min(instruction.max_import_kw, max_import_kw),
        max_pv_kw=instruction.max_pv_kw,
    )
    return followable(system, safe, soc, now)


def _taking_no_more(setpoint: SetPoint) -> SetPoint:
    return replace(setpoint, min_kw=clip(setpoint.setpoint_kw, setpoint.min_kw, setpoint.max_kw))


def _taking_at_most(setpoint: SetPoint, most_kw: float) -> SetPoint:
    return replace(
        setpoint,
        setpoint_kw=max(setpoint.setpoint_kw, -most_kw),
        min_kw=max(setpoint.min_kw, -most_kw),
        max_kw=max(setpoint.max_kw, -most_kw),
    )


class _Link:
    """What the grid connection is expected to see in one step, and the rules that hold there."""

    def __init__(
        self,
        system: System,
        instruction: Instruction,
        state: State,
        load_ahead_kw: np.ndarray,
        now: StepInput,
        max_import_kw: float,
    ) -> None:
        self._grid, self._max_import_kw = system.grid, max_import_kw
        self._load_ahead_kw = load_ahead_kw
        self.setpoints, self._wanted_limit_kw = (
            dict(instruction.setpoints),
            instruction.max_import_kw,
        )
        self._generation_kw = min(now.pv_kw, instruction.max_pv_kw) + now.wind_kw
        self._net_kw = now.load_kw + system.battery.standby_kw - self._generation_kw
        self._barred_kw = 0.0
        for asset in system.dispatchables:
            given = self.setpoints.get(asset.name) or asset.rule(state, now)
            least_kw, most_kw = asset.range_kw(state, given, now)
            if not asset.battery_may_feed and least_kw < -max_import_kw:
                # Then all that the battery gives at the import limit goes to the house.
                least_kw = -max_import_kw
                given = self.setpoints[asset.name] = _taking_at_most(given, max_import_kw)
            power_kw = clip(given.setpoint_kw, least_kw, most_kw)
            self._net_kw -= power_kw
            if not asset.battery_may_feed:
                self._barred_kw -= max(min(given.min_kw, power_kw), least_kw)

    def keeping_bans(self, response: Response) -> Response:
        """The battery trades only as the connection allows, and feeds no load that is barred."""
        setpoint_kw, low_kw, high_kw = response
        if not self._grid.battery_may_export or self._barred_kw:
            low_kw = min(low_kw, 0.0)
            if setpoint_kw < 0 and self._net_kw > 0:
                setpoint_kw = 0.0
            elif setpoint_kw < 0:
                high_kw = min(high_kw, 0.0)
        if not self._grid.battery_may_import:
            high_kw = max(high_kw, 0.0)
            if setpoint_kw > 0 and self._net_kw < 0:
                setpoint_kw = 0.0
            elif setpoint_kw > 0:
                low_kw = max(low_kw, 0.0)
        if self._barred_kw and setpoint_kw < self._barred_kw and high_kw > 0:
            # The grid supplies the barred load. The battery can then serve the house or store a
            # surplus, but four numbers cannot say both.
            if self._net_kw > self._barred_kw:
                setpoint_kw, low_kw = self._barred_kw, max(low_kw, 0.0)
            else:
                high_kw = 0.0
        return Response(setpoint_kw, low_kw, high_kw)

    def under_export_limit(self, response: Response, limit_kw: float) -> Response:
        """Only generation can be curtailed, so the battery itself must stay under the limit."""
        setpoint_kw, low_kw, high_kw = response
        if low_kw > limit_kw and response.battery_kw(self._net_kw) <= low_kw:
            return Response(-limit_kw, 0.0, low_kw)
        return Response(max(setpoint_kw, -limit_kw), min(low_kw, limit_kw), high_kw)

    def under_import_limit(self, response: Response, usual_kw: float, most_kw: float) -> Response:
        """The battery covers import above the limit if its upper bound is all that it can give.

        It then has one bound left, to say either how far it holds back or how far it may store a
        surplus. Where both matter and the limit is far, `max_import_kw` alone says it.
        """
        limit_kw, net_kw = min(self._max_import_kw, self._wanted_limit_kw), self._net_kw
        response = Response(min(response.grid_setpoint_kw, limit_kw), *response[1:])
        setpoint_kw, low_kw, high_kw = response
        if high_kw >= most_kw - _SMALL_KW or limit_kw == float("inf"):
            return response
        expected_kw = response.battery_kw(net_kw)
        is_held_back = high_kw <= 0 and expected_kw >= high_kw
        has_no_surplus = self._generation_kw <= _SMALL_KW or low_kw >= high_kw
        swing_kw = _LOAD_SWING * float(self._load_ahead_kw.max())
        is_near = max(net_kw - expected_kw, 0.0) + swing_kw > self._max_import_kw
        others_are_fixed = all(each.min_kw == each.max_kw for each in self.setpoints.values())
        if not (is_near or (is_held_back and has_no_surplus and others_are_fixed)):
            return response
        must_not_discharge = high_kw <= 0 and (high_kw < 0 or setpoint_kw < 0 or self._barred_kw)
        if is_held_back or must_not_discharge:
            return Response(limit_kw, expected_kw * self._grid.battery_may_import, most_kw)
        if net_kw - setpoint_kw <= high_kw:
            return Response(setpoint_kw, low_kw, usual_kw)
        # It was to give a part of the deficit, so the grid is held at the rest.
        return Response(min(net_kw - high_kw, limit_kw), max(low_kw, 0.0), usual_kw)
