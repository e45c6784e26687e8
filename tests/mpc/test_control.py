from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from tests.mpc.kit import (
    WithMargins,
    general,
    ideal,
    outlook,
    seeds,
    simulate,
    swapped,
    system_with,
)
from wattahead import Battery, Grid, GridFriendly, Mpc, SelfConsumption, StochasticMpc
from wattahead.mpc.controllers.base import Brief
from wattahead.mpc.controllers.rules import NoBattery
from wattahead.mpc.controllers.tightening import path_margins, window_margins
from wattahead.mpc.hindsight import hindsight_bill
from wattahead.mpc.metrics import metrics_of

SYSTEM = system_with(Battery(10, 5, 5, 0.9, 0.9), Grid(20, 20))
STEPS = 6


def window(whole, step, steps):
    return whole[np.arange(step, step + steps) % len(whole)]


def random_case(seed):
    """Prices go negative and export can be dearer than import; any limit can bind."""
    rng = np.random.default_rng(seed)
    battery = ideal(*rng.uniform(1, 8, 3), *rng.uniform(0.7, 1, 2), 0.2, 0.8)
    system = system_with(battery, Grid(*rng.choice([0, 2, np.inf], 2)), hours=rng.choice([0.25, 1]))
    prices = rng.uniform(-0.3, 0.5, (2, STEPS))
    forecast, actual = (outlook(*rng.uniform(0, 6, (2, STEPS)), *prices) for _ in range(2))
    return system, forecast, actual, rng.uniform(0, 1)


@pytest.mark.parametrize(
    "kind", ["none", "rule", "mpc", "tightened", "stochastic", "grid-friendly"]
)
@seeds(25)
def test_every_controller_keeps_the_balance_and_the_limits(kind, seed):
    system, forecast, actual, soc = random_case(seed)
    controller = {
        "none": NoBattery(),
        "rule": SelfConsumption(),
        "mpc": Mpc(),
        "tightened": WithMargins(window_margins(9, STEPS, system.step_hours)),
        "stochastic": StochasticMpc(),
        "grid-friendly": Mpc(objective=GridFriendly()),
    }[kind].bind(system)
    system = controller.system
    errors = np.random.default_rng(seed).normal(size=(30, STEPS)) if kind == "stochastic" else None

    def instruct(step, state):
        decision = controller.decide(window(forecast, step, STEPS), state["soc"], Brief(errors))
        assert not decision.fallback
        return decision.instruction

    run, battery, grid = simulate(system, actual, soc, instruct), system.battery, system.grid
    supply = run.pv_kw - run.curtailed_kw + run.battery_kw + run.grid_kw + run.unserved_kw
    np.testing.assert_allclose(supply, run.load_kw, atol=1e-9)
    assert run.battery_kw.between(-battery.max_charge_kw, battery.max_discharge_kw).all()
    assert run.grid_kw.between(-grid.max_export_kw, grid.max_import_kw).all()
    assert run.soc.between(min(soc, 0.2) - 1e-9, max(soc, 0.8) + 1e-9).all()
    assert (run.curtailed_kw <= run.pv_kw + 1e-9).all()
    assert not ((run.unserved_kw > 1e-9) & (run.battery_kw < 0)).any()
    factor = np.where(
        run.battery_kw > 0, 1 / battery.discharge_efficiency, battery.charge_efficiency
    )
    used = (run.battery_kw * factor).cumsum() * system.step_hours / battery.capacity_kwh
    np.testing.assert_allclose(run.soc, soc - used, atol=1e-9)


@seeds(60)
def test_a_plan_never_flows_both_ways_at_once(seed):
    system, forecast, _, soc = random_case(seed)
    programme, problem = general(Mpc().bind(system), forecast, soc)
    programme.solve_quickly(problem)
    for pair in (("charge_kw", "discharge_kw"), ("import_kw", "export_kw")):
        assert np.minimum(*(programme.builder.flows[name].value for name in pair)).max() <= 1e-4


def test_the_plan_buys_cheap_for_the_dear_hour():
    ahead = outlook(0, [0, 0, 4.05], [0.2, 0.1, 0.5], 0)
    plan = Mpc().bind(SYSTEM).decide(ahead, 0.1).battery_kw
    np.testing.assert_allclose(plan, [0, -5, 4.05], atol=1e-6)
    empty = swapped(SYSTEM, replace(SYSTEM.battery, initial_soc=0.1))
    assert hindsight_bill(empty, ahead) == pytest.approx(0.5, abs=1e-4)


def test_the_grid_friendly_plan_charges_at_the_peak():
    system = swapped(SYSTEM, replace(SYSTEM.battery, max_soc=0.37))
    ahead = outlook([2, 5, 2], 0, 0.3, 0.1)
    plan = (
        Mpc(objective=GridFriendly(dwell_weight=0, cycling_weight=0))
        .bind(system)
        .decide(ahead, 0.1)
        .battery_kw
    )
    np.testing.assert_allclose(plan, [0, -3, 0], atol=0.01)


def test_a_failed_solver_falls_back_to_self_consumption_and_says_so(monkeypatch):
    def fail(*_, **__):
        raise cp.SolverError("broken")

    monkeypatch.setattr(cp.Problem, "get_problem_data", fail)
    # A discount takes the general solver.
    ahead = outlook(0, [1, 1], 0.3, 0.1)
    decision = Mpc(discount=0.9).bind(SYSTEM).decide(ahead, 0.5)
    assert decision.instruction == SelfConsumption().bind(SYSTEM).decide(ahead, 0.5).instruction
    assert "broken" in decision.fallback
    assert (
        "not a number" in Mpc().bind(SYSTEM).decide(outlook(0, [1, np.nan], 0.3, 0), 0.5).fallback
    )


def test_a_load_beyond_the_grid_gets_a_plan_and_its_shortfall_is_counted():
    ahead, controller = outlook(0, [30, 30], 0.3, 0), Mpc().bind(SYSTEM)
    assert controller.decide(ahead, 0.9).battery_kw.sum() == pytest.approx(7.2)
    run = simulate(
        SYSTEM, ahead, 0.9, lambda _, now: controller.decide(ahead, now["soc"]).instruction
    )
    assert metrics_of(SYSTEM, ahead, run)["unserved_kwh"] == pytest.approx(20 - 7.2)


def test_margins_follow_the_errors():
    thesis = window_margins(3, 4, 0.5)
    np.testing.assert_allclose(thesis.energy_kwh, [[0, 0.5, 1.5, 3]] * 2)
    steady = np.linspace(-1, 1, 201)[:, None] * np.ones(4)
    np.testing.assert_allclose(path_margins(steady, 0.8, 1).energy_kwh[0], [0.8, 1.6, 2.4, 3.2])
    swinging = path_margins(steady * [1, -1, 1, -1], 0.8, 1)
    np.testing.assert_allclose(swinging.energy_kwh[0], [0.8, 0, 0.8, 0], atol=1e-9)


def test_tightening_cuts_violations_under_forecast_error():
    """On a weak grid, a plan that spends the battery on price has none left for a surprise."""
    system, rng = swapped(SYSTEM, Grid(3, 0)), np.random.default_rng(0)
    day = outlook(0, [0.5] * 6 + [2.5] * 6, [0.1] * 6 + [0.5] * 4 + [0.2] * 2, 0)
    forecast = window(day, 0, 180)
    actual = replace(forecast, load_kw=np.maximum(forecast.load_kw + rng.normal(0, 0.6, 180), 0))

    def violations(margins):
        controller = WithMargins(margins).bind(system)

        def instruct(step, state):
            return controller.decide(window(forecast, step, 12), state["soc"]).instruction

        return metrics_of(system, actual, simulate(system, actual, 0.5, instruct))["violations"]

    plain = violations(None)
    assert plain >= 5
    assert violations(path_margins(rng.normal(0, 0.6, (200, 12)), 0.9, 1)) <= plain / 2


@pytest.mark.parametrize("per_day", [0, 0.001, 0.02])
def test_a_little_self_discharge_does_not_put_off_storing_a_surplus(per_day):
    system = swapped(SYSTEM, replace(SYSTEM.battery, self_discharge_per_day=per_day))
    ahead = outlook([3] * 6 + [0] * 6, [0] * 6 + [2] * 6, 0.3, 0.05)
    assert Mpc().bind(system).decide(ahead, 0.2).instruction.battery_kw(-3) == pytest.approx(-3)
