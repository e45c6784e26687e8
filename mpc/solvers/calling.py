"""Call a solver through cvxpy, and accept only a plan that keeps its limits."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from wattahead.mpc.solvers.base import SolveError

_GAP = 1e-4
_DIGITS = 10
_BREACH = 1e-4
# With so few binaries, these take HiGHS about as long as all its branching, and find nothing more.
_FEW, _HEURISTICS = 100, ("rins", "rens", "feasibility_jump", "root_reduced_cost")


def solve(
    problem: cp.Problem, solver: str, top_price: float, once: bool, limit_s: float | None = None
) -> bool:
    """Solve, and say whether the plan is optimal. With `limit_s`, it may be the best found in time.

    The solver sees costs in units of `top_price`, so that its tolerances suit any currency. With
    `once`, nothing is compiled for later solves.
    """
    options: dict[str, Any] = {}
    if solver == cp.PIQP:
        # Shedding and curtailing keep every problem feasible; a steep penalty only looks otherwise.
        options = {"infeasibility_threshold": 1e12}
    elif limit_s is not None and solver == cp.SCIP:
        options = {"scip_params": {"limits/time": limit_s, "limits/gap": _GAP}}
    elif limit_s is not None:
        options = {"time_limit": limit_s, "mip_rel_gap": _GAP}
        if sum(each.size for each in problem.variables() if each.attributes["boolean"]) <= _FEW:
            options |= {f"mip_heuristic_run_{name}": False for name in _HEURISTICS}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            data, chain, inverse = problem.get_problem_data(
                solver, ignore_dpp=once, solver_opts=options
            )
            for key in {"c", "q"} & data.keys():
                # Without its last digits, the solver breaks a tie alike in every currency.
                data[key] = np.round(data[key] / top_price, _DIGITS)
            if "P" in data:
                data["P"] = data["P"] / top_price
            # A warm start would make a plan depend on the plans before it.
            found = chain.solve_via_data(problem, data, warm_start=False, solver_opts=options)
            problem.unpack_results(found, chain, inverse)
    except (cp.SolverError, ValueError) as error:
        raise SolveError(str(error) if limit_s is None else _nothing_in(limit_s)) from error
    if limit_s is None and problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return True
    if limit_s is None or problem.status not in cp.settings.SOLUTION_PRESENT:
        raise SolveError(f"the problem came out {problem.status}")
    if solver == cp.SCIP:
        timed_out = problem.solver_stats.extra_stats["scip_status"] == "timelimit"
    else:
        timed_out = problem.status == cp.USER_LIMIT
    # A solver that is stopped before it has a plan still hands back numbers.
    if timed_out and not all(np.all(each.violation() < _BREACH) for each in problem.constraints):
        raise SolveError(_nothing_in(limit_s))
    return not timed_out


def _nothing_in(limit_s: float) -> str:
    return f"it found no plan within {limit_s:g} s"
