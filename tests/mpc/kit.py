"""Short ways to make the small systems and problems that the core's tests use."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from wattahead import Battery, Mpc, Store, System, Tariff
from wattahead.mpc.controllers.base import EMPTY_BRIEF
from wattahead.mpc.controllers.safeguards import safeguarded
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.problem import Margins
from wattahead.mpc.simulator import Simulator
from wattahead.mpc.solvers.base import SolverOptions
from wattahead.mpc.solvers.convex import ConvexSolver
from wattahead.pipelines.prices import Calendar

_IDEAL = {"charge_efficiency": 1, "discharge_efficiency": 1, "min_soc": 0, "max_soc": 1}


def seeds(count):
    """Run with the first seeds. Drawn integers would vary with the modules that were imported."""
    options = {"derandomize": True, "deadline": None, "database": None, "phases": [Phase.generate]}
    return lambda test: settings(max_examples=count, **options)(
        given(seed=st.sampled_from(range(count)))(test)
    )


def ideal(*numbers, kind=Battery, **more):
    """A battery that is lossless, and usable from empty to full, unless it is told otherwise."""
    return kind(*numbers, **dict(list(_IDEAL.items())[len(numbers) - 3 :]) | more)


def ideal_store(name, *numbers, **more):
    return ideal(*numbers, kind=Store, name=name, **more)


def system_with(*assets, costs=(), hours=1.0, **more):
    """Its tariff stands for the prices in whichever outlook it is given."""
    return System(assets, [Tariff(0.0), *costs], step_hours=hours, **more)


def swapped(system, *assets):
    """The system with these assets in the place of those of the same names."""
    new = {asset.name: asset for asset in assets}
    return replace(system, assets=({each.name: each for each in system.assets} | new).values())


def outlook(pv, load, buy=0, sell=0):
    return Outlook(*np.array(np.broadcast_arrays(pv, load, buy, sell), dtype=float))


def safely(system, actual, instruct):
    """Each instruction gets the system's limits, as the control loop would give them."""
    return lambda step, state: safeguarded(system, instruct(step, state), state, actual[step:])


def simulate(system, actual, soc, instruct, state=None):
    simulator = Simulator(system, {**(state or {}), "soc": soc})
    return simulator.run(actual, safely(system, actual, instruct))


def dated(ahead, start="2024-06-01", hours=1.0):
    """The outlook with the calendar of steps from `start` in UTC."""
    step = pd.Timedelta(hours=hours)
    times = pd.date_range(start, periods=len(ahead), freq=step, tz="UTC")
    calendar = Calendar("UTC", None, step).outlook(times)
    own = ("pv_kw", "load_kw", "import_price", "export_price")
    series = {**calendar.series, **ahead.series}
    return replace(calendar, **{name: getattr(ahead, name) for name in own}, series=series)


def follow(system, ahead, soc, decision, state=None):
    return simulate(system, ahead, soc, lambda lead, _: decision.at(lead), state)


@dataclass(frozen=True)
class WithMargins(Mpc):
    margins: Margins | None = None

    def problem(self, *given):
        return replace(super().problem(*given), margins=self.margins)


def general(controller, ahead, soc, brief=EMPTY_BRIEF):
    """The cvxpy programme of a bound controller, and the problem to give it."""
    problem = controller.problem(ahead, soc, brief)
    options = SolverOptions(controller.discount, time_limit_s=controller.time_limit_s)
    return ConvexSolver(controller.system, options).programme(problem), problem


def general_plan(controller, ahead, soc, brief=EMPTY_BRIEF):
    programme, problem = general(controller, ahead, soc, brief)
    programme.solve_quickly(problem)
    return programme.solution(problem).battery_kw
