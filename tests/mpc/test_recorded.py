"""Every controller gives the bills and trajectories that release 0.2.0 gave.

With several assets, many plans cost the same, and the solver's rounding picks one. In 0.2.0, merely
stating the island's costs in another currency moved its bills by up to 3%. So those cases are held
plan by plan, from the states that 0.2.0 went through.

Two things differ by design. With several assets, stochastic-mpc plans over scenarios where 0.2.0
took the mean, so it must cost less. And near the import limit, the four numbers give up a little to
keep it by themselves; that is switched off here.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import wattahead
from tests.mpc.recorded import inputs
from wattahead.mpc.controllers import safeguards
from wattahead.mpc.solvers.base import SolverOptions
from wattahead.mpc.solvers.convex import ConvexSolver
from wattahead.pipelines.backtesting.control_loop import ControlLoop
from wattahead.pipelines.backtesting.forecasts import Forecasts
from wattahead.pipelines.backtesting.replay import Case, Replay
from wattahead.pipelines.config.system import controller_of

BILLS = pd.read_csv(inputs.FOLDER / "bills.csv", index_col=["site", "controller"])["bill"]
TRAJECTORIES = pd.read_csv(inputs.FOLDER / "trajectories.csv.xz").groupby(["site", "controller"])
PLANS = pd.read_csv(inputs.FOLDER / "plans.csv.xz").groupby(["site", "controller"])


@pytest.fixture(scope="module")
def replay_of(tmp_path_factory):
    @cache
    def make(name):
        site = wattahead.load_site(inputs.write_site(name, tmp_path_factory.mktemp(name)))
        return site, Replay.of(site, site.measurements(), inputs.STEPS[name])

    return make


def case_of(site, case):
    name, (controller, _, coverage) = site.name, case.partition(":")
    forecasts = Forecasts(
        inputs.means_kw(name),
        inputs.Scenarios(),
        inputs.WINDOW_ERROR_KWH,
        bounds_kw=inputs.bounds_kw(name),
    )
    return Case(controller_of(site, controller, float(coverage or 0)), forecasts)


@pytest.mark.parametrize(("name", "case"), TRAJECTORIES.groups)
def test_the_bill_and_the_trajectory_are_as_recorded(replay_of, name, case, monkeypatch):
    if name == "flexible":
        monkeypatch.setattr(safeguards._Link, "under_import_limit", lambda _, given, *__: given)
    site, replay = replay_of(name)
    result, has_ties = replay.run(case_of(site, case)), (name, case) in PLANS.groups
    if has_ties and case == "stochastic-mpc":
        assert result.metrics["bill"] < 0.98 * BILLS[name, case]
        return
    tolerance = 3e-2 if has_ties and name == "island" else 1e-3
    assert result.metrics["bill"] == pytest.approx(BILLS[name, case], rel=tolerance)
    for column in () if has_ties else ("battery_kw", "grid_kw", "soc"):
        recorded = TRAJECTORIES.get_group((name, case))[column]
        np.testing.assert_allclose(result.trajectory[column], recorded, atol=1e-3, err_msg=column)


@pytest.mark.parametrize(("name", "case"), [k for k in PLANS.groups if k[1] != "stochastic-mpc"])
def test_from_each_recorded_state_the_plan_costs_what_it_did(replay_of, name, case):
    site, replay = replay_of(name)
    made = case_of(site, case)
    loop = ControlLoop(replay.environment, made.controller, made.forecasts)
    solver = ConvexSolver(replay.system, SolverOptions())
    for _, row in PLANS.get_group((name, case))[::3].iterrows():
        state = {key: row.get(key, value) for key, value in replay.system.initial_state.items()}
        outlook, brief = loop.inputs_at(row["step"], state)
        problem = loop.controller.problem(outlook, state["soc"], brief)
        cost = solver.programme(problem).solve_quickly(problem)
        assert cost == pytest.approx(row["cost"], rel=1e-3, abs=1e-3), row["step"]


@pytest.mark.parametrize("name", inputs.CONTROLLERS)
def test_the_hindsight_bill_is_as_recorded(replay_of, name):
    assert replay_of(name)[1].hindsight_bill == pytest.approx(BILLS[name, "hindsight"], rel=1e-3)
