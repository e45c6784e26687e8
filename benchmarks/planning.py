"""The thesis's quadratic plan beside parametrised cvxpy, and how its time grows.

Usage: python benchmarks/planning.py        CPU times of single plans, as a Markdown table
       python benchmarks/planning.py year   the time and memory of a whole year of plans
"""

import resource
import sys
import time
from collections.abc import Callable
from contextlib import suppress

import cvxpy as cp
import numpy as np
import pandas as pd
from markdown_table import print_table

from wattahead.features.sample import generated_home
from wattahead.mpc.assets.battery import Battery
from wattahead.mpc.assets.grid import Grid
from wattahead.mpc.assets.renewable import PV
from wattahead.mpc.controllers.mpc import Mpc
from wattahead.mpc.controllers.safeguards import safeguarded
from wattahead.mpc.costs.quadratic import GridFriendly
from wattahead.mpc.instruction import Instruction
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.simulator import Simulator
from wattahead.mpc.solvers.base import SolveError, SolverOptions
from wattahead.mpc.solvers.calling import solve
from wattahead.mpc.solvers.programme import Programme
from wattahead.mpc.state import SOC, State
from wattahead.mpc.system import System

SYSTEM = System([PV(6), Battery(9.375, 3, 3), Grid(25, 6)], [GridFriendly()], step_hours=1 / 12)
CONTROLLER = Mpc(objective=GridFriendly()).bind(SYSTEM)
DAY = 288
HORIZONS = (144, DAY, 576)
SOLVERS = {"PIQP": cp.PIQP, "Clarabel": cp.CLARABEL}


def generated_year() -> Outlook:
    """The generated home at 5 minutes, with noise, and a week more for the last horizons."""
    power = generated_home()[["pv_kw", "load_kw"]].to_numpy().repeat(6, axis=0)
    power = np.vstack([power, power[: 7 * DAY]])
    power *= np.random.default_rng(0).uniform(0.8, 1.2, power.shape)
    return Outlook(*power.T.copy(), np.full(len(power), 0.3), np.full(len(power), 0.1))


def median_ms(plan: Callable, year: Outlook, steps: int) -> float:
    seconds = []
    for start in np.random.default_rng(0).integers(365 * DAY, size=22):
        began = time.process_time()
        plan(year[start : start + steps], 0.5)
        seconds.append(time.process_time() - began)
    return 1000 * float(np.median(seconds[1:]))


def with_cvxpy(example: Outlook, solver: str) -> Callable:
    """One solve of the relaxation, which is less than cvxpy needs for a usable plan."""
    programme = Programme(SYSTEM, SolverOptions(), CONTROLLER.problem(example, 0.5))
    relaxed = cp.Problem(cp.Minimize(programme.cost), programme.builder.constraints)

    def plan(outlook: Outlook, soc: float) -> None:
        problem = CONTROLLER.problem(outlook, soc)
        programme.builder.update(problem)
        # PIQP now and then gives up on a feasible problem. It is not charged for a second try.
        with suppress(SolveError):
            solve(relaxed, solver, problem.objective.top_price, once=False)

    return plan


def single_plans(year: Outlook) -> None:
    columns = {}
    for steps in HORIZONS:
        ms = {"Wattahead": median_ms(CONTROLLER.decide, year, steps)}
        for name, solver in SOLVERS.items():
            ms[f"cvxpy with {name}"] = median_ms(with_cvxpy(year[:steps], solver), year, steps)
        ours, *theirs = ms.values()
        columns[f"{steps} steps"] = {name: f"{value:.1f} ms" for name, value in ms.items()} | {
            "The faster solver's time over ours": f"{min(theirs) / ours:.1f}"
        }
    print_table(pd.DataFrame(columns), "A quadratic plan")


def whole_year(year: Outlook) -> None:
    began = time.process_time()

    def instruct(step: int, state: State) -> Instruction:
        if step and not step % (73 * DAY):
            print(f"{step} plans: {time.process_time() - began:.0f} s", flush=True)
        ahead = year[step : step + DAY]
        return safeguarded(SYSTEM, CONTROLLER.decide(ahead, state[SOC]).instruction, state, ahead)

    Simulator(SYSTEM).run(year[: 365 * DAY], instruct)
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{365 * DAY} plans: {time.process_time() - began:.0f} s, {peak_gb:.2f} GB")


if __name__ == "__main__":
    (whole_year if sys.argv[1:] == ["year"] else single_plans)(generated_year())
