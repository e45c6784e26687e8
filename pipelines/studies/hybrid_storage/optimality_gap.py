"""How far the fast solver's plans are from the optimum, from the states of a simulated week."""

import time

import numpy as np
import pandas as pd

from wattahead.mpc.controllers.base import Brief
from wattahead.mpc.controllers.mpc import Mpc
from wattahead.mpc.solvers.base import SolverOptions
from wattahead.mpc.solvers.convex import ConvexSolver
from wattahead.pipelines.backtesting.replay import Replay
from wattahead.pipelines.storage.output import Metrics

_MOST_EXACT_STEPS = 36
"""The longest horizon that SCIP is given. Even here it does not finish within its time limit."""


def optimality_gaps(
    replay: Replay, margin_cost: float, trajectory: pd.DataFrame, count: int, plans: int
) -> Metrics:
    """How much more the fast plan of `count` steps costs than SCIP's, and than the relaxation."""
    system, last = replay.system, len(trajectory) - count
    if last < 1:
        return {}
    mpc = Mpc(margin_cost_per_kwh=margin_cost).bind(system)
    solver, rows = ConvexSolver(system, SolverOptions()), []
    # Half are spread evenly, and half are where the surplus is largest and the choice hardest.
    apart = np.arange(1, last + 1, min(count, round(1 / system.step_hours)))
    sunniest = apart[np.argsort(replay.actual.net_kw[apart])[: plans // 2]]
    for step in [*np.linspace(1, last, plans // 2, dtype=int), *sunniest]:
        before = trajectory.iloc[step - 1]
        state = {key: before[key] for key in system.states if key in before}
        problem = mpc.problem(replay.actual[step : step + count], before["soc"], Brief(state=state))
        programme = solver.programme(problem)
        row = {
            "fast": programme.solve_quickly(problem),
            "relaxed": programme.solve_relaxed(problem),
        }
        if count <= _MOST_EXACT_STEPS:
            began = time.process_time()
            row |= {"exact": programme.solve_exactly(problem), "stopped": bool(programme.note)}
            row["seconds"] = time.process_time() - began
        rows.append(row)
    costs, found = pd.DataFrame(rows), {"plans": float(len(rows))}
    for column, name in (("relaxed", "bound_gap"), ("exact", "gap")):
        if column in costs:
            gaps = 100 * (costs["fast"] - costs[column]) / costs[column].abs()
            found |= {f"median_{name}_pct": gaps.median(), f"largest_{name}_pct": gaps.max()}
    if "exact" in costs:
        found |= {
            "exact_cpu_ms": 1000 * costs["seconds"].median(),
            "exact_plans": len(costs),
            "exact_timeouts": costs["stopped"].sum(),
        }
    return {f"steps_{count}_{key}": float(value) for key, value in found.items()}
