"""Put a system's assets and cost terms together into one optimisation problem."""

import numpy as np

from wattahead.mpc.builder import Expression, ProblemBuilder
from wattahead.mpc.instruction import CHARGE, DISCHARGE
from wattahead.mpc.problem import Problem
from wattahead.mpc.state import MODE
from wattahead.mpc.system import System

# In top prices: what curtailing a kWh costs among plans that are otherwise equal.
_CURTAILMENT_TIE_BREAK = 1e-4
# Over the horizon, that price and the price of shedding fall by these shares. A plan that curtails
# or sheds late may yet be spared it.
_LATER_CURTAILMENT, _LATER_SHEDDING = 0.1, 1e-4


def assemble(builder: ProblemBuilder, system: System, example: Problem) -> None:
    """Add everything to `builder`, for problems of the same shape as `example`."""
    builder.rated_kw = sum(asset.rating_kw for asset in (system.battery, *system.dispatchables))
    for asset in (system.battery, system.inverter, *system.dispatchables, system.grid):
        if formulation := asset.formulate(builder):
            builder.formulations[asset.name] = formulation
    for cost in system.costs:
        cost.formulate(builder, system.battery)
    _add_quadratic_terms(builder, system, example)
    builder.flows["peaks_kw"] = [_add_peak(builder, n) for n in range(len(example.objective.peaks))]
    for index in range(len(example.objective.allowances)):
        _add_allowance(builder, index)
    if example.objective.mode_change_price and system.battery.rating_kw:
        _add_mode_changes(builder, system)
    supply_kw = sum(each.power_kw for each in builder.formulations.values())
    if builder.binaries:
        # A generator's minimum may have nowhere to go once the stores' directions are fixed.
        dumped_kw = builder.variable(nonneg=True)
        price = builder.parameter(lambda problem: problem.objective.shedding_price)
        builder.penalties.append(builder.step_hours * price * builder.cp.sum(dumped_kw))
        supply_kw -= dumped_kw
    builder.constraints.append(supply_kw == builder.series(lambda problem: problem.outlook.net_kw))


def tie_breaks(builder: ProblemBuilder) -> Expression:
    """Small costs that pick, among equal plans, one that wastes least and as late as it can."""
    flows, earliness = builder.flows, np.linspace(1, 0, builder.steps)

    def loss_price(problem: Problem) -> np.ndarray:
        # Burning a surplus in conversion losses must cost more than curtailing it.
        objective = problem.objective
        return 2 * (objective.curtailment_price + _CURTAILMENT_TIE_BREAK * objective.top_price)

    top_price = builder.parameter(lambda problem: problem.objective.top_price)
    shedding_price = builder.parameter(lambda problem: problem.objective.shedding_price)
    curtailing = _CURTAILMENT_TIE_BREAK * (1 - _LATER_CURTAILMENT * (1 - earliness))
    return builder.step_hours * (
        top_price * (curtailing @ flows["curtailed_kw"])
        + shedding_price * (_LATER_SHEDDING * earliness @ flows["unserved_kw"])
        + builder.series(loss_price) @ sum(builder.losses_kw)
    )


def _add_quadratic_terms(builder: ProblemBuilder, system: System, example: Problem) -> None:
    battery, flows = system.battery, builder.flows
    renewable_kw = sum(asset.peak_kw for asset in system.renewables)
    # The bus's power counts, so that curtailing or shedding does not pass for a smooth grid.
    terms = (
        (builder.formulations["grid"].power_kw, renewable_kw + battery.rating_kw),
        (flows["stored_kwh"], battery.capacity_kwh),
        (flows["gain_kwh"], battery.rating_kw),
    )
    for index, (term, size) in enumerate(terms):

        def per_hour(problem: Problem, index: int = index) -> float:
            return problem.objective.quadratic[index] / builder.step_hours

        if example.objective.quadratic[index]:
            builder.square(builder.parameter(per_hour, nonneg=True), term, size)


def _add_peak(builder: ProblemBuilder, index: int) -> Expression:
    peak_kw = builder.cp.Variable(nonneg=True)
    counts = builder.series(lambda problem: problem.objective.peaks[index].steps)
    paid_kw = builder.parameter(lambda problem: problem.objective.peaks[index].paid_kw)
    price = builder.parameter(lambda problem: problem.objective.peaks[index].price_per_kw)
    builder.constraints += [
        builder.cp.multiply(counts, builder.flows["import_kw"]) <= peak_kw,
        peak_kw >= paid_kw,
    ]
    builder.period_bills.append(price * peak_kw)
    return peak_kw


def _add_allowance(builder: ProblemBuilder, index: int) -> None:
    used_kwh = 0
    for flow in ("import_kw", "export_kw"):

        def counts(problem: Problem, flow: str = flow) -> np.ndarray:
            allowance = problem.objective.allowances[index]
            return allowance.steps * (allowance.flow == flow)

        used_kwh += builder.step_hours * (builder.series(counts) @ builder.flows[flow])
    beyond_kwh = builder.cp.Variable(nonneg=True)
    left_kwh = builder.parameter(lambda problem: problem.objective.allowances[index].left_kwh)
    price = builder.parameter(lambda problem: problem.objective.allowances[index].surcharge)
    builder.constraints.append(used_kwh <= left_kwh + beyond_kwh)
    builder.period_bills.append(price * beyond_kwh)


def _add_mode_changes(builder: ProblemBuilder, system: System) -> None:
    """A step may be partly in a mode, by the share of the battery's rating that it trades."""
    flows, changed = builder.flows, builder.variable(nonneg=True)
    surplus_kw = builder.series(lambda problem: np.maximum(-problem.outlook.net_kw, 0))
    for mode, flow_kw in ((CHARGE, flows["charge_kw"]), (DISCHARGE, flows["export_kw"])):

        def was_in_mode(problem: Problem, mode: int = mode) -> float:
            return float(problem.state[MODE] == mode)

        share = builder.variable(nonneg=True)
        change = share - builder.previous(builder.parameter(was_in_mode), share)
        builder.constraints += [
            flow_kw <= surplus_kw + system.battery.rating_kw * share,
            changed >= change,
            changed >= -change,
        ]
    price = builder.parameter(lambda problem: problem.objective.mode_change_price)
    builder.penalties.append(price * builder.cp.sum(changed))
