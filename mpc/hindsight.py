"""The lowest bill that hindsight allows."""

import math
from dataclasses import replace

import numpy as np

from wattahead.mpc.billing import billed_price
from wattahead.mpc.objective import objective_of
from wattahead.mpc.outlook import Outlook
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
    objective = objective_of(system, known)
    unpriced = min(objective.shedding_price, _MOST_SHEDDING_PRICE * objective.top_price)
    objective = replace(
        objective,
        terminal_value=np.zeros(TERMINAL_SLICES),
        shedding_price=billed_price(system, known, "unserved_kw").max() or unpriced,
    )
    problem = Problem(known, system.initial_state, objective)
    try:
        return (
            Solvers(system, SolverOptions()).for_problem(problem, bound=True).lowest_bill(problem)
        )
    except SolveError:
        return math.nan
