"""The one place where a plan becomes an instruction.

A plan holds only if the forecast does. Its instruction gives the planned flows on the forecast, and
says who takes up a forecast error.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from wattahead.mpc.controllers.droop_setpoints import uncurtailed_setpoints
from wattahead.mpc.instruction import Instruction, Response, SetPoint, clip
from wattahead.mpc.planning_outlook import pays_to_switch_pv_off
from wattahead.mpc.problem import Problem
from wattahead.mpc.solvers.base import Solution
from wattahead.mpc.state import SOC
from wattahead.mpc.system import System

_SMALL_KW, _SMALL_SOC = 1e-3, 1e-6


def instructions_of(
    system: System, problem: Problem, solution: Solution
) -> Callable[[int], Instruction]:
    """A function that gives the instruction for any lead of a solution."""
    grid, outlook = system.grid, problem.outlook
    connected, max_export_kw = grid.is_connected(outlook), grid.export_limit_kw(outlook)
    return lambda lead: _instruction(
        system, problem, solution, lead, bool(connected[lead]), float(max_export_kw[lead])
    )


def _instruction(
    system: System,
    problem: Problem,
    solution: Solution,
    lead: int,
    is_connected: bool,
    max_export_kw: float,
) -> Instruction:
    battery = system.battery
    setpoints = {name: by_step[lead] for name, by_step in solution.setpoints.items()}
    planned_kw, curtailed_kw = float(solution.battery_kw[lead]), float(solution.curtailed_kw[lead])
    response = Response(0.0, -battery.max_charge_kw, battery.max_discharge_kw)
    if solution.response and lead == 0:
        response = solution.response
    elif system.droop is not None:
        setpoints["battery"] = battery.free_setpoint(planned_kw)
        setpoints |= _renewable_setpoints(system, problem, lead, curtailed_kw)
    elif is_connected:
        response = _on_the_grid(system, problem, solution, lead, response)
    elif not solution.has_quadratic_terms:
        setpoints = {name: _easing(setpoint) for name, setpoint in setpoints.items()}
        response = _after_the_other_assets(list(setpoints.values()), planned_kw, response)
    elif curtailed_kw > _SMALL_KW:
        # Only quadratic terms give a plan a reason to curtail what could be stored.
        response = Response(-curtailed_kw, response.battery_min_kw, max(planned_kw, 0.0))
    max_pv_kw = _max_pv_kw(system, problem, solution, lead)
    found = Instruction(*response, max_export_kw, setpoints, max_pv_kw=max_pv_kw)
    if any(peak.steps[lead] and peak.price_per_kw for peak in problem.objective.peaks):
        return _guarding_the_peak(system, problem, solution, lead, found)
    return found


def _guarding_the_peak(
    system: System, problem: Problem, solution: Solution, lead: int, given: Instruction
) -> Instruction:
    """One step over the month's peak costs more than any energy, so the peak becomes a limit.

    That must not spend the reserve, or make another asset give way that the plan needs to run.
    """
    battery = system.battery
    others_run = any(each.running and each.setpoint_kw for each in given.setpoints.values())
    if others_run or problem.state[SOC] <= battery.reserve_soc + _SMALL_SOC:
        return given
    limit_kw = float(max(solution.peak_kw[lead], solution.grid_kw[lead]))
    return replace(given, max_import_kw=limit_kw, min_soc=battery.lowest_soc)


def _max_pv_kw(system: System, problem: Problem, solution: Solution, lead: int) -> float:
    """While import is paid for, PV gives only what the grid cannot, if that earns more."""
    if not (system.can_switch_pv_off and problem.outlook.import_price[lead] < 0):
        return math.inf
    step = problem.outlook[lead : lead + 1]
    demand_kw = solution.grid_kw[lead] + step.pv_kw[0] - solution.curtailed_kw[lead]
    if not pays_to_switch_pv_off(system, step, demand_kw)[0]:
        return math.inf
    most_kw = min(system.grid.import_limit_kw(step)[0], solution.peak_kw[lead])
    return float(max(demand_kw - most_kw, 0.0))


def _on_the_grid(
    system: System, problem: Problem, solution: Solution, lead: int, free: Response
) -> Response:
    # A solver's rounding may pass a rating.
    planned_kw = clip(float(solution.battery_kw[lead]), free.battery_min_kw, free.battery_max_kw)
    grid_kw = float(solution.grid_kw[lead])
    if problem.objective.quadratic.grid:
        # The battery holds the grid at its planned power, and keeps to any ban whatever happens.
        may_charge = system.grid.battery_may_import or grid_kw <= 0
        may_discharge = system.grid.battery_may_export or grid_kw >= 0
        return Response(
            grid_kw, free.battery_min_kw * may_charge, free.battery_max_kw * may_discharge
        )
    if grid_kw > max(solution.peak_kw[lead] - _SMALL_KW, _SMALL_KW):
        return Response(grid_kw, min(planned_kw, 0.0), free.battery_max_kw)
    if grid_kw > _SMALL_KW:
        return free._replace(battery_max_kw=planned_kw)
    if solution.curtailed_kw[lead] - grid_kw > _SMALL_KW:
        return free._replace(battery_min_kw=planned_kw)
    return free


def _after_the_other_assets(
    setpoints: list[SetPoint], planned_kw: float, free: Response
) -> Response:
    """On an island, a forecast error first eases the other assets.

    So the battery neither feeds them more, nor stores more of their output, than was planned.
    """
    can_give_less = any(each.min_kw < each.setpoint_kw - _SMALL_KW for each in setpoints)
    can_take_less = any(each.max_kw > each.setpoint_kw + _SMALL_KW for each in setpoints)
    return Response(
        0.0,
        min(planned_kw, 0.0) if can_give_less else free.battery_min_kw,
        max(planned_kw, 0.0) if can_take_less else free.battery_max_kw,
    )


def _easing(setpoint: SetPoint) -> SetPoint:
    """The set-point with room to move only toward rest."""
    ends = setpoint.setpoint_kw, min(max(0.0, setpoint.min_kw), setpoint.max_kw)
    return replace(setpoint, min_kw=min(ends), max_kw=max(ends))


def _renewable_setpoints(
    system: System, problem: Problem, lead: int, curtailed_kw: float
) -> dict[str, SetPoint]:
    """PV and wind share a planned curtailment in proportion. Without one, they give way last."""
    if curtailed_kw <= _SMALL_KW:
        return uncurtailed_setpoints(system)
    outlook = problem.outlook
    share = max(1 - curtailed_kw / max(outlook.renewable_kw[lead], _SMALL_KW), 0)
    return {
        asset.name: SetPoint(share * float(available_kw[lead]), 0.0, math.inf)
        for asset in system.renewables
        if (available_kw := getattr(outlook, f"{asset.name}_kw")) is not None
    }
