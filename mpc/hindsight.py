"""The lowest bill that hindsight allows."""

import math
from dataclasses import replace

import numpy as np

from wattahead.mpc.billing import billed_price, fixed_cost
from wattahead.mpc.objective import objective_of
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.planning_outlook import planning_outlook
from wattahead.mpc.problem import TERMINAL_SLICES, Problem
from wattahead.mpc.solvers.base import SolveError, SolverOptions
from wattahead.mpc.solvers.choice import Solvers
from wattahead.mpc.system import System

# In top prices. Over a long period the usual price of shedding would drown all other prices.
_MOST_SHEDDING_PRICE = 1e4


def hindsight_bill(system: System, actual: Outlook) -> float:
    """A bill that no controller can beat, given the whole period and a free final state.

    Generators may be partly on, so where there are some, no controller need come close to it.
    """
    known = actual[~np.isnan(actual.net_kw)]
    if not len(known):
        return math.nan
    system = replace(system, costs=[cost for cost in system.costs if cost.billed], droop=None)
    by_step = [cost for cost in system.costs if not cost.has_relaxed_bill]
    known = planning_outlook(system, known)
    objective = objective_of(replace(system, costs=by_step), known)
    # Shed load must not be a way round a demand charge, so its price is that of the whole system.
    whole = objective_of(system, known) if len(by_step) < len(system.costs) else objective
    unpriced = min(whole.shedding_price, _MOST_SHEDDING_PRICE * whole.top_price)
    objective = replace(
        objective,
        terminal_value=np.zeros(TERMINAL_SLICES),
        mode_change_price=0.0,
        top_price=whole.top_price,
        shedding_price=billed_price(system, known, "unserved_kw").max() or unpriced,
    )
    problem = Problem(known, system.initial_state, objective)
    # Days without a measurement still pay their fixed charges.
    in_gaps = sum(
        fixed_cost(cost, actual, system.step_hours) - fixed_cost(cost, known, system.step_hours)
        for cost in system.costs
    )
    try:
        solver = Solvers(system, SolverOptions()).for_problem(problem, bound=True)
        return solver.lowest_bill(problem) + in_gaps
    except SolveError:
        return math.nan
