"""The compiled solvers against cvxpy, with binaries that make its optimum the true one."""

import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from tests.mpc.kit import (
    WithMargins,
    general,
    general_plan,
    ideal,
    seeds,
    simulate,
    swapped,
    system_with,
)
from wattahead import (
    Battery,
    DemandCharge,
    Grid,
    GridFriendly,
    Inverter,
    ModeChanges,
    Mpc,
    StochasticMpc,
    Tier,
    Wear,
)
from wattahead.mpc.billing import itemised_bill
from wattahead.mpc.controllers.base import Brief
from wattahead.mpc.controllers.tightening import window_margins
from wattahead.mpc.hindsight import hindsight_bill
from wattahead.mpc.objective import objective_of
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.problem import TERMINAL_SLICES
from wattahead.mpc.solvers.base import SolverOptions
from wattahead.mpc.solvers.choice import Solvers
from wattahead.mpc.solvers.dynamic.solver import DynamicProgramming


def problem(seed, steps, odd_prices=False, peak=False, calm=False, **physics):
    rng = np.random.default_rng(seed)
    reserve = rng.choice([0, 0, 0.4])
    numbers = *rng.uniform(1, 8, 3), *rng.uniform(0.8, 1, 2), 0.2, 0.8
    battery = Battery(*numbers, reserve_soc=reserve, **physics)
    grid = Grid(*rng.choice([0, 2, np.inf, np.inf], 2), *(rng.random(2) < 0.8))
    costs = [DemandCharge(rng.uniform(0, 2)), Wear(rng.choice([0, 0.03]))][not peak :]
    costs += [ModeChanges(0)] if not calm else []
    system = system_with(battery, grid, costs=costs, hours=rng.choice([0.25, 1]))
    # Rounded prices repeat, and ties are where such solvers break.
    buy = rng.uniform(-0.3 * odd_prices, 0.5, steps).round(rng.choice([1, 3]))
    sell = (
        rng.uniform(-0.3, 0.5, steps) if odd_prices else buy - rng.uniform(0, 0.3, steps).round(1)
    )
    month = (np.arange(steps) >= rng.choice([steps // 2, steps])).astype(int)
    power = rng.uniform(0, 6, (2, steps)) * (rng.random((2, steps)) < 0.8)
    margins = window_margins(rng.uniform(0, 4), steps, 1) if rng.random() < 0.3 else None
    values = -np.sort(-rng.uniform(0, 0.4, TERMINAL_SLICES)) if rng.random() < 0.5 else None
    brief = Brief(terminal_value=values, peak_kw=rng.uniform(0, 2))
    return system, Outlook(*power, buy, sell, month=month), rng.uniform(0.1, 0.9), brief, margins


def billed(system, ahead, battery_kw):
    grid_kw = np.maximum(ahead.net_kw - battery_kw, -system.grid.export_limit_kw(ahead))
    flows = pd.DataFrame({"grid_kw": grid_kw, "battery_kw": battery_kw})
    return itemised_bill(system, ahead, flows).sum(axis=None)


def optimum(programme, *extra):
    limits = [*programme.builder.constraints, *extra]
    solver = cp.CLARABEL if programme.builder.has_squares else cp.HIGHS
    options = {"mip_rel_gap": 0} if solver == cp.HIGHS else {}
    return cp.Problem(cp.Minimize(programme.cost), limits).solve(solver, ignore_dpp=True, **options)


def cost_and_optimum(system, ahead, soc, brief, margins, slack_kw=1e-9):
    """Ours and the best, in units of filling the battery at the top price."""
    controller = WithMargins(margins).bind(system)
    programme, posed = general(controller, ahead, soc, brief)
    solver = Solvers(system, SolverOptions()).for_problem(posed)
    assert isinstance(solver, DynamicProgramming)
    programme.builder.update(posed)
    one_way, plan = programme.one_way_constraints(), solver.solve(posed).battery_kw
    one_way += programme.whole_binaries()
    ours = optimum(
        programme, *one_way, cp.abs(programme.builder.flows["battery_kw"] - plan) <= slack_kw
    )
    filling = system.battery.capacity_kwh * posed.objective.top_price
    return np.array([ours, optimum(programme, *one_way)]) / filling


@pytest.mark.parametrize(
    ("odd_prices", "peak", "tolerance"),
    [(False, False, 1e-5), (False, True, 1e-4), (True, False, 1e-3)],
)
@seeds(40)
def test_the_bill_is_cvxpys_optimum(odd_prices, peak, tolerance, seed):
    ours, best = cost_and_optimum(*problem(seed, 12, odd_prices, peak))
    assert ours == pytest.approx(best, abs=tolerance, rel=1e-7)


@seeds(40)
def test_self_discharge_and_a_stated_end_value_are_planned_exactly(seed):
    physics = {"self_discharge_per_day": (0.001, 0.3)[seed % 2], "value_per_kwh": seed % 3 / 10}
    ours, best = cost_and_optimum(*problem(seed, 12, **physics))
    assert ours == pytest.approx(best, abs=1e-5, rel=1e-7)


@seeds(40)
def test_soc_power_limits_are_kept_at_nearly_the_optimum(seed):
    limits = {"charge_lines": ((5, -0.2),), "discharge_lines": ((-0.3, 6), (1.5, 3))}
    system, ahead, soc, brief, _ = problem(
        seed, 12, self_discharge_per_day=seed % 2 / 100, **limits
    )
    # Shed load would make the least shortfall outweigh all else.
    system = swapped(system, replace(system.grid, max_import_kw=np.inf))
    # On the tables, self-discharge may take a resting battery a few Wh under its floor.
    slack_kw = 1e-9 + 1e-3 * (seed % 2)
    ours, best = cost_and_optimum(system, ahead, np.clip(soc, 0.4, 0.8), brief, None, slack_kw)
    assert ours == pytest.approx(best, abs=2e-3)


@seeds(12)
def test_a_running_loss_is_planned_at_nearly_the_optimum(seed):
    system, ahead, soc, brief, _ = problem(seed, 8, running_loss_kw=0.15)
    system = swapped(system, Grid(max_export_kw=system.grid.max_export_kw))
    ours, best = cost_and_optimum(system, ahead, np.clip(soc, 0.4, 0.8), brief, None)
    assert ours == pytest.approx(best, abs=2e-3)


@seeds(15)
def test_a_shared_inverter_is_planned_exactly(seed):
    system, ahead, soc, brief, margins = problem(seed, 12)
    system = swapped(system, Inverter(1 + seed % 4), Grid(max_export_kw=system.grid.max_export_kw))
    ours, best = cost_and_optimum(system, ahead, soc, brief, margins)
    assert ours == pytest.approx(best, abs=1e-5, rel=1e-7)


@seeds(15)
def test_an_allowance_is_planned_at_nearly_the_optimum(seed):
    system, ahead, soc, brief, _ = problem(seed, 12)
    # No price is negative, also beyond the allowance.
    ahead = replace(
        ahead, import_price=ahead.import_price + 0.5, export_price=ahead.export_price + 0.5
    )
    tier = Tier(seed % 7, 0.2, per="day", flow=("import_kw", "export_kw")[seed % 2])
    system = replace(system, costs=[*system.costs, tier])
    ours, best = cost_and_optimum(system, ahead, soc, brief, None)
    assert ours == pytest.approx(best, abs=1e-4, rel=1e-6)


@seeds(15)
def test_the_thesis_objective_is_the_best_of_all_directions(seed):
    system, ahead, soc, brief, margins = problem(seed, 4)
    controller = WithMargins(margins, objective=GridFriendly()).bind(system)
    programme, posed = general(controller, ahead, soc, brief)
    programme.builder.update(posed)
    charge, discharge = (programme.builder.flows[name] for name in ("charge_kw", "discharge_kw"))
    plan = controller.decide(ahead, soc, brief).battery_kw
    ours = optimum(programme, charge == np.maximum(-plan, 0), discharge == np.maximum(plan, 0))
    found = [
        optimum(programme, charge <= 20 * charging, discharge <= 20 * (1 - charging))
        for charging in map(np.array, itertools.product([0, 1], repeat=4))
    ]
    assert ours == pytest.approx(min(found), rel=2e-3, abs=1e-6)


@seeds(8)
def test_a_long_lossless_thesis_plan_is_cvxpys(seed):
    system, ahead, soc, brief, margins = problem(seed, 96)
    lossless = replace(system.battery, charge_efficiency=1, discharge_efficiency=1)
    system = swapped(system, lossless, replace(system.grid, max_import_kw=np.inf))
    controller = WithMargins(margins, objective=GridFriendly()).bind(system)
    ours = controller.decide(ahead, soc, brief).battery_kw
    np.testing.assert_allclose(ours, general_plan(controller, ahead, soc, brief), atol=5e-3)


@pytest.mark.parametrize("uncertain", [False, True])
@seeds(300)
def test_the_instruction_follows_the_plan_when_the_forecast_comes_true(uncertain, seed):
    system, ahead, soc, brief, _ = problem(seed, 8, seed % 2, seed % 3 == 0, calm=seed % 5 < 3)
    system = swapped(system, replace(system.battery, reserve_soc=0))
    errors = np.random.default_rng(seed).normal(size=(20, 8)) if uncertain else None
    brief, soc = replace(brief, errors_kw=errors), np.clip(soc, 0.2, 0.8)
    decision = StochasticMpc().bind(system).decide(ahead, soc, brief)
    order, net = decision.instruction, ahead.net_kw[0]
    assert order.battery_min_kw <= order.battery_max_kw
    # No instruction discharges into curtailment: with less load, that would be export.
    if net <= system.grid.max_import_kw and (
        decision.battery_kw[0] <= max(net + system.grid.export_limit_kw(ahead)[0], 0) + 1e-9
    ):
        run = simulate(system, ahead[:1], soc, lambda *_: order)
        assert run["battery_kw"][0] == pytest.approx(decision.battery_kw[0], abs=1e-5)
    for surprise in (-9, -1, 0.5, 9):
        assert (
            system.grid.battery_may_import or order.battery_kw(surprise) >= min(surprise, 0) - 1e-6
        )
        assert (
            system.grid.battery_may_export or order.battery_kw(surprise) <= max(surprise, 0) + 1e-6
        )


@seeds(20)
def test_hindsight_is_the_bill_of_the_best_plan(seed):
    system, ahead, *_ = problem(seed, 24, peak=seed % 2)
    system = swapped(system, replace(system.grid, max_import_kw=np.inf))
    brief = Brief(terminal_value=np.zeros(TERMINAL_SLICES))
    plan = general_plan(Mpc().bind(system), ahead, 0.5, brief)
    assert hindsight_bill(system, ahead) == pytest.approx(billed(system, ahead, plan), abs=1e-5)


@seeds(30)
def test_without_errors_the_stochastic_plan_is_as_good_as_the_exact_one(seed):
    system, ahead, *_ = problem(seed, 24)
    system = swapped(replace(system, step_hours=1), Grid(), replace(system.battery, reserve_soc=0))
    costs, controller = objective_of(system, ahead), StochasticMpc().bind(system)

    def cost(brief):
        plan = controller.decide(ahead, 0.5, brief).battery_kw
        gained = sum(system.battery.next_soc(0, kw, 1) for kw in plan) * system.battery.capacity_kwh
        return billed(system, ahead, plan) - gained * costs.terminal_value[0]

    loss = cost(Brief(errors_kw=np.zeros((10, 24)))) - cost(Brief())
    assert -1e-9 <= loss <= 0.01 * costs.top_price * system.battery.capacity_kwh


@pytest.mark.parametrize(("cheap", "share"), [(0.15, 0.7), (0.35, 0.3)])
def test_the_stochastic_plan_solves_the_newsvendors_problem(cheap, share):
    """Charge for the quantile of demand at which one more kWh stops paying.

    The solver widens errors by a quarter, so demand runs from 0 to 10.
    """
    system = system_with(ideal(10, 20, 20), Grid(max_export_kw=0))
    ahead = Outlook(np.zeros(2), np.array([0, 5.0]), np.array([cheap, 0.5]), np.zeros(2))
    errors = np.c_[np.zeros(200), np.random.default_rng(0).permutation(np.linspace(-4, 4, 200))]
    brief = Brief(errors_kw=errors, terminal_value=np.zeros(TERMINAL_SLICES))
    assert -StochasticMpc().bind(system).decide(ahead, 0, brief).battery_kw[0] == pytest.approx(
        10 * share, abs=0.6
    )
