"""Keep plans and instructions to what the battery's hardware can be told.

Hardware with modes has no set-point and no bounds on power. But the service watches the state of
charge, and leaves a mode once `min_soc` or `max_soc` is reached. So a bound on a step's mean power
becomes a state of charge at which to stop.
"""

import math
from dataclasses import replace

from wattahead.mpc.assets.grid import Grid
from wattahead.mpc.instruction import MODE_KW, Instruction
from wattahead.mpc.outlook import StepInput
from wattahead.mpc.physics.storage import range_between_kw
from wattahead.mpc.system import System

# Batteries report their charge in whole percent, so a nearer stop than this cannot be kept.
_SOC_RESOLUTION = 0.02


def as_planned(system: System) -> System:
    """The system with a ban on each way of trading that its battery cannot be forced into."""
    able, grid = system.capabilities, system.grid
    if able.modes is None:
        return system
    banned = replace(
        grid,
        battery_may_import=grid.battery_may_import and able.has("charge"),
        battery_may_export=grid.battery_may_export and able.has("discharge"),
    )
    return replace(system, assets=[banned if isinstance(a, Grid) else a for a in system.assets])


def followable(system: System, instruction: Instruction, soc: float, now: StepInput) -> Instruction:
    """The nearest instruction for a step that the hardware can follow."""
    able = system.capabilities
    # With no grid, the inverter balances the site whatever it was told.
    if (able.curtails and able.modes is None) or not (system.grid.connected and now.connected):
        return instruction
    if not able.curtails:
        # A fixed limit is a setting of the inverter itself.
        fixed_kw = system.grid.max_export_kw
        instruction = replace(instruction, max_export_kw=fixed_kw, max_pv_kw=math.inf)
    if able.modes is None:
        return instruction
    others_kw = sum(each.setpoint_kw for each in instruction.setpoints.values())
    net_kw = now.load_kw - (now.pv_kw + now.wind_kw) + system.battery.standby_kw - others_kw
    return _in_modes(system, instruction, soc, net_kw)


def _in_modes(system: System, instruction: Instruction, soc: float, net_kw: float) -> Instruction:
    able, battery, hours = system.capabilities, system.battery, system.step_hours
    limits = instruction.min_soc, instruction.max_soc
    least_kw, most_kw = range_between_kw(battery, soc, hours, *limits)
    low_kw, high_kw = _bounds_without_setpoint(instruction, net_kw)
    if high_kw > 0 and _has_barred_load(system, instruction):
        # In no mode can the battery tell the house from that load.
        low_kw, high_kw = min(low_kw, 0.0), 0.0
    resolution_kw = _SOC_RESOLUTION * battery.capacity_kwh / hours

    def stoppable_kw(wanted_kw: float, unstopped_kw: float, free_kw: float) -> float:
        """A mean power that a stop can keep, or else none or `free_kw`, whichever is nearer."""
        if min(wanted_kw, free_kw - wanted_kw) >= resolution_kw:
            return wanted_kw
        return free_kw if wanted_kw > max(min(unstopped_kw, free_kw) / 2, MODE_KW) else 0.0

    def forced_kw(wanted_kw: float, rating_kw: float, free_kw: float, room_kw: float) -> float:
        if able.sets_power:
            return wanted_kw
        return stoppable_kw(wanted_kw, free_kw, free_kw) if rating_kw <= room_kw else 0.0

    charge_kw = discharge_kw = 0.0
    if high_kw < min(net_kw, 0) and able.has("charge"):
        room_kw = instruction.max_import_kw - net_kw
        charge_kw = forced_kw(-high_kw, battery.max_charge_kw, -least_kw, room_kw)
    if low_kw > max(net_kw, 0) and able.has("discharge"):
        room_kw = instruction.max_export_kw + net_kw
        discharge_kw = forced_kw(low_kw, battery.max_discharge_kw, most_kw, room_kw)

    min_soc, max_soc = limits
    if charge_kw or discharge_kw:
        low_kw = high_kw = discharge_kw - charge_kw
    else:
        high_kw = stoppable_kw(high_kw, net_kw, most_kw)
        low_kw = 0.0 - stoppable_kw(-low_kw, -net_kw, -least_kw)
    if 0 < high_kw < most_kw:
        min_soc = battery.next_soc(soc, high_kw, hours)
    if least_kw < low_kw < 0:
        max_soc = battery.next_soc(soc, low_kw, hours)
    if not (able.has("holdcharge") or charge_kw or discharge_kw):
        # Nothing keeps a surplus out of the battery.
        low_kw, max_soc = -battery.max_charge_kw, 1.0
    return replace(
        instruction,
        grid_setpoint_kw=0.0,
        battery_min_kw=low_kw,
        battery_max_kw=high_kw,
        min_soc=min_soc,
        max_soc=max_soc,
    )


def _bounds_without_setpoint(instruction: Instruction, net_kw: float) -> tuple[float, float]:
    """Bounds that give the same power at this net load, with the grid held at 0."""
    setpoint_kw, low_kw, high_kw = instruction.without_limit_as_setpoint().response
    expected_kw = instruction.battery_kw(net_kw)
    if not setpoint_kw:
        return low_kw, max(high_kw, expected_kw)
    if not min(net_kw, 0) <= expected_kw <= max(net_kw, 0):
        return expected_kw, expected_kw
    if setpoint_kw > 0:
        return min(low_kw, 0.0), max(expected_kw, 0.0)
    return min(expected_kw, 0.0), max(high_kw, 0.0)


def _has_barred_load(system: System, instruction: Instruction) -> bool:
    """Whether a load runs that the battery may not feed."""
    given = instruction.setpoints
    return any(
        each.name in given and given[each.name].setpoint_kw < -MODE_KW
        for each in system.dispatchables
        if not each.battery_may_feed
    )
