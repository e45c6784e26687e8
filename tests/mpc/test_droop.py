"""Saturating droop, its constant set-points and min-max commitment."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq, linprog

from wattahead.mpc.assets import Battery, Charges, Grid, Plant
from wattahead.mpc.equipment.generator import Generator
from wattahead.mpc.equipment.store import Store
from wattahead.mpc.orders import OFF, Dispatch
from wattahead.mpc.outlook import Brief, Outlook
from wattahead.mpc.physics import droop
from wattahead.mpc.planner import Planner
from wattahead.mpc.robust import Minimax
from wattahead.mpc.setpoints import constant_orders
from wattahead.mpc.simulator import Simulator, simulate

ENGINE = Generator("engine", 1, 0.2, 1, 0.2, 0.3, auto_start=False)


def seeds(count):
    options = {"derandomize": True, "deadline": None, "database": None, "phases": [Phase.generate]}
    return lambda test: settings(max_examples=count, **options)(
        given(seed=st.integers(0, 10**6))(test)
    )


def island(battery, *assets, gains=None):
    ratings, charges = {"pv": 2, "wind": 2}, Charges(unserved_per_kwh=1e3)
    return Plant(battery, Grid(connected=False), 1.0, charges, assets, ratings, gains or {})


def weather(pv, wind, load):
    return Outlook(pv, load, 0 * load, 0 * load, wind)


def random_weather(rng, steps, least_load=0.2):
    renewables = rng.uniform(0, 2, (2, steps)) * (rng.random((2, steps)) < 0.3)
    return weather(*renewables, rng.uniform(least_load, 1, steps))


def cost(plant, run, soc):
    """Equation 10, summed."""
    spent = run.filter(like="_cost").to_numpy().sum()
    return (
        spent + plant.battery.value_per_kwh * (soc - run.soc.iloc[-1]) * plant.battery.capacity_kwh
    )


@seeds(100)
def test_the_steady_state_is_the_root_of_the_balance(seed):
    rng = np.random.default_rng(seed)
    setpoint, low = rng.uniform(-3, 3, 4), rng.uniform(-1, 1, 4)
    gain, high = rng.choice([0, 0.5, 2], 4), low + rng.choice([0, 1, 2], 4)
    demand, units = rng.uniform(-2, 5), np.column_stack([setpoint, gain, low, high, 0 * low])

    def powers(deviation):
        return np.clip(setpoint + gain * deviation, low, high)

    met = np.clip(demand, powers(-99).sum(), powers(99).sum())
    assert droop.settle(units, demand) == pytest.approx(demand - met)
    root = brentq(lambda x: powers(x).sum() - met, -99, 99)
    np.testing.assert_allclose(units[:, droop.POWER], powers(root), atol=1e-9)


def test_the_set_points_of_the_paper_plant():
    gains = dict.fromkeys(["battery", "engine", "pv", "wind"], 1)
    orders = constant_orders(island(Battery(6, 1, 1), ENGINE, gains=gains))
    found = {name: order.setpoint_kw for name, order in orders.items()}
    assert found == {"battery": 0, "engine": -0.8, "pv": 3, "wind": 3}


@seeds(60)
def test_constant_set_points_are_optimal_under_the_conditions_of_proposition_1(seed):
    """Generators always on and able to meet the load, and one price: no plan at all does better."""
    rng, steps = np.random.default_rng(seed), 12
    battery, soc = Battery(*rng.uniform(0.3, 3, 3), value_per_kwh=1), rng.random()
    engines = [Generator(f"engine{n}", 0.5, 0.1, 1, auto_start=False) for n in "12"]
    names = ["battery", "engine1", "engine2", "pv", "wind"]
    plant = island(battery, *engines, gains=dict(zip(names, rng.uniform(0.2, 5, 5), strict=True)))
    actual, order = random_weather(rng, steps), Dispatch(0, -9, 9, 0, constant_orders(plant))
    run = simulate(plant, actual, soc, lambda *_: order)
    eye, total = np.eye(steps), np.tri(steps) / battery.capacity_kwh
    best = linprog(
        np.repeat([1, 1, 0], steps),
        A_ub=np.block([[0 * eye, total, 0 * eye], [0 * eye, -total, 0 * eye]]),
        b_ub=np.repeat([soc, 1 - soc], steps),
        A_eq=np.hstack([eye] * 3),
        b_eq=actual.load_kw,
        bounds=[(0.2, 1)] * steps
        + [(-battery.max_charge_kw, battery.max_discharge_kw)] * steps
        + [(0, kw) for kw in actual.renewable_kw],
    )
    assert run.unserved_kw.sum() < 1e-9
    assert cost(plant, run, soc) == pytest.approx(best.fun, abs=1e-7)


@seeds(12)
def test_commitment_is_the_best_of_all_sequences_at_both_bounds(seed):
    rng, steps = np.random.default_rng(seed), 6
    lines = {"charge_lines": ((2, 0),), "discharge_lines": ((0, 3),)} if seed % 2 else {}
    battery = Battery(2, 1, 1, *rng.uniform(0.8, 1, 2), value_per_kwh=0.7, **lines)
    plant, soc = island(replace(battery, self_discharge_per_day=0.2), ENGINE), rng.random()
    worst = random_weather(rng, steps)
    best = weather(1.3 * worst.pv_kw, worst.wind_kw + 0.1, worst.load_kw - 0.15)
    on = Dispatch(0, -1, 1, 0, constant_orders(plant))
    off, found = replace(on, orders=on.orders | {"engine": OFF}), []
    for plan in itertools.product([off, on], repeat=steps):
        low, high = (simulate(plant, w, soc, lambda t, *_, p=plan: p[t]) for w in (worst, best))
        if low.unserved_kw.sum() < 1e-9 and (high.curtailed_kw <= best.renewable_kw + 1e-9).all():
            found.append(cost(plant, low, soc))
    decision = Minimax(plant, constant=True).decide(worst, soc, Brief(bounds=(worst, best)))
    run = simulate(plant, worst, soc, lambda lead, *_: decision.at(lead))
    assert run.unserved_kw.sum() < 1e-9
    # Plans that differ by less than a 120th of the store are merged.
    assert not found or cost(plant, run, soc) == pytest.approx(min(found), abs=2 / 120)


@seeds(10)
def test_minimax_comes_close_to_the_mixed_integer_optimum_of_the_worst_case(seed):
    rng = np.random.default_rng(seed)
    plant = island(Battery(3, 1, 1, value_per_kwh=0.9), ENGINE, replace(ENGINE, name="spare"))
    worst, soc = random_weather(rng, 8), rng.random()
    decision = Minimax(plant, constant=False).decide(worst, soc)
    ours = cost(plant, simulate(plant, worst, soc, lambda lead, *_: decision.at(lead)), soc)
    best = Planner(plant, 8).exact(worst, soc, Brief()) + 0.9 * 3 * soc
    # It may overshoot by one step at full power, and that energy loses a tenth of its worth.
    assert best - 1e-2 <= ours <= best + 0.1


@pytest.mark.parametrize("constant", [False, True])
@seeds(15)
def test_no_load_is_unserved_on_any_path_inside_the_bounds(constant, seed):
    rng, steps, horizon = np.random.default_rng(seed), 24, 8
    tank = [Store("tank", Battery(2, 0.5, 0.5, 0.7, 0.7))] * (seed % 2)
    plant = island(Battery(3, 1, 1, 0.9, 0.9, value_per_kwh=0.8), *tank, ENGINE)
    worst = random_weather(rng, steps + horizon)
    ends = np.array([worst.pv_kw, worst.wind_kw, worst.load_kw])
    room = rng.random(ends.shape) * [[0.6], [0.6], [-0.2]]
    best, controller = weather(*(ends + room)), Minimax(plant, constant)

    def path():
        """Some steps lie on a bound, and the others anywhere between."""
        return weather(*(ends + room * rng.uniform(-0.3, 1.3, ends.shape).clip(0, 1)))

    def decide(step, simulator):
        bounds = worst[step : step + horizon], best[step : step + horizon]
        return controller.decide(
            bounds[0], simulator.soc, Brief(state=simulator.state, bounds=bounds)
        )

    closed = Simulator(plant, 0.3)
    once = decide(0, closed)
    assert (
        closed.run(path()[:steps], lambda t, *_: decide(t, closed).instruction).unserved_kw.max()
        < 1e-8
    )
    for _ in range(5):
        assert (
            simulate(plant, path()[:horizon], 0.3, lambda t, *_: once.at(t)).unserved_kw.max()
            < 1e-8
        )


def test_a_forecast_that_is_no_number_runs_every_generator_and_says_so():
    ahead = weather(np.zeros(2), np.zeros(2), np.array([1, np.nan]))
    decision = Minimax(island(Battery(3, 1, 1), ENGINE), constant=True).decide(ahead, 0.5)
    assert decision.instruction.orders["engine"].running
    assert "not a number" in decision.fallback
