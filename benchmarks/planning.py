"""The thesis's quadratic plan beside parametrised cvxpy with Clarabel, and how its time grows.

Usage: python benchmarks/planning.py
"""

import resource
import time
from collections.abc import Callable

import cvxpy as cp
import numpy as np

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
from wattahead.mpc.solvers.base import SolverOptions
from wattahead.mpc.solvers.calling import solve
from wattahead.mpc.solvers.programme import Programme
from wattahead.mpc.state import SOC, State
from wattahead.mpc.system import System

SYSTEM = System([PV(6), Battery(9.375, 3, 3), Grid(25, 6)], [GridFriendly()], step_hours=1 / 12)
CONTROLLER = Mpc(objective=GridFriendly()).bind(SYSTEM)
DAY = 288


def generated_year() -> Outlook:
    """The generated home at 5 minutes, with noise, and a week more for the last horizons."""
    power = generated_home()[["pv_kw", "load_kw"]].to_numpy().repeat(6, axis=0)
    power = np.vstack([power, power[: 7 * DAY]])
    power *= np.random.default_rng(0).uniform(0.8, 1.2, power.shape)
    return Outlook(*power.T.copy(), np.full(len(power), 0.3), np.full(len(power), 0.1))


def median_ms(plan: Callable, year: Outlook, steps: int) -> float:
    seconds = []
    for start in np.random.default_rng(0).integers(365 * DAY, size=41):
        began = time.process_time()
        plan(year[start : start + steps], 0.5)
        seconds.append(time.process_time() - began)
    return 1000 * float(np.median(seconds[1:]))


def clarabel(example: Outlook) -> Callable:
    """One solve of the relaxation, which is less than cvxpy needs for a usable plan."""
    programme = Programme(SYSTEM, SolverOptions(), CONTROLLER.problem(example, 0.5))
    relaxed = cp.Problem(cp.Minimize(programme.cost), programme.builder.constraints)

    def plan(outlook: Outlook, soc: float) -> None:
        problem = CONTROLLER.problem(outlook, soc)
        programme.builder.update(problem)
        solve(relaxed, cp.CLARABEL, problem.objective.top_price, once=False)

    return plan


if __name__ == "__main__":
    year = generated_year()
    ours = {n: median_ms(CONTROLLER.decide, year, n) for n in (144, 288, 576, 1152)}
    theirs = median_ms(clarabel(year[:DAY]), year, DAY)
    print(f"288 steps: {ours[DAY]:.2f} ms against {theirs:.1f} ms, {theirs / ours[DAY]:.1f} times")
    print("By horizon:", ", ".join(f"{steps} steps {ms:.2f} ms" for steps, ms in ours.items()))
    began = time.process_time()

    def instruct(step: int, state: State) -> Instruction:
        if step and not step % (73 * DAY):
            print(f"{step} plans: {time.process_time() - began:.0f} s", flush=True)
        ahead = year[step : step + DAY]
        return safeguarded(SYSTEM, CONTROLLER.decide(ahead, state[SOC]).instruction, state, ahead)

    Simulator(SYSTEM).run(year[: 365 * DAY], instruct)
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{365 * DAY} plans: {time.process_time() - began:.0f} s, {peak_gb:.2f} GB")
