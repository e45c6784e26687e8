"""Saturating droop, its constant set-points and min-max commitment."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq, linprog

from tests.mpc.kit import (
    general,
    ideal,
    ideal_store,
    seeds,
    simulate,
    system_with,
)
from wattahead import (
    PV,
    Generator,
    Mpc,
    UnservedLoad,
    Wind,
)
from wattahead.mpc.controllers.base import Brief
from wattahead.mpc.controllers.droop_setpoints import constant_setpoints
from wattahead.mpc.controllers.minimax import ConstantSetpoints, Minimax
from wattahead.mpc.instruction import OFF, Instruction
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.physics import droop
from wattahead.mpc.simulator import Simulator

ENGINE = Generator("engine", 1, 0.2, 1, 0.2, 0.3, auto_start=False)


def island(battery, *assets, gains=None):
    renewables, costs = (PV(2), Wind(2)), [UnservedLoad(1e3)]
    return system_with(battery, *renewables, *assets, costs=costs, droop=gains or {})


def weather(pv, wind, load):
    return Outlook(pv, load, 0 * load, 0 * load, wind)


def random_weather(rng, steps, least_load=0.2):
    renewables = rng.uniform(0, 2, (2, steps)) * (rng.random((2, steps)) < 0.3)
    return weather(*renewables, rng.uniform(least_load, 1, steps))


def cost(system, run, soc):
    """Equation 10, summed."""
    spent = run.filter(like="_cost").to_numpy().sum()
    return (
        spent
        + system.battery.value_per_kwh * (soc - run.soc.iloc[-1]) * system.battery.capacity_kwh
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
    orders = constant_setpoints(island(ideal(6, 1, 1), ENGINE, gains=gains))
    found = {name: order.setpoint_kw for name, order in orders.items()}
    assert found == {"battery": 0, "engine": -0.8, "pv": 3, "wind": 3}


@seeds(60)
def test_constant_set_points_are_optimal_under_the_conditions_of_proposition_1(seed):
    """Generators always on and able to meet the load, and one price: no plan at all does better."""
    rng, steps = np.random.default_rng(seed), 12
    battery, soc = ideal(*rng.uniform(0.3, 3, 3), value_per_kwh=1), rng.random()
    engines = [Generator(f"engine{n}", 0.5, 0.1, 1, auto_start=False) for n in "12"]
    names = ["battery", "engine1", "engine2", "pv", "wind"]
    system = island(battery, *engines, gains=dict(zip(names, rng.uniform(0.2, 5, 5), strict=True)))
    actual, order = random_weather(rng, steps), Instruction(0, -9, 9, 0, constant_setpoints(system))
    run = simulate(system, actual, soc, lambda *_: order)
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
    assert cost(system, run, soc) == pytest.approx(best.fun, abs=1e-7)


@seeds(12)
def test_commitment_is_the_best_of_all_sequences_at_both_bounds(seed):
    rng, steps = np.random.default_rng(seed), 6
    lines = {"charge_lines": ((2, 0),), "discharge_lines": ((0, 3),)} if seed % 2 else {}
    battery = ideal(2, 1, 1, *rng.uniform(0.8, 1, 2), value_per_kwh=0.7, **lines)
    system, soc = island(replace(battery, self_discharge_per_day=0.2), ENGINE), rng.random()
    worst = random_weather(rng, steps)
    best = weather(1.3 * worst.pv_kw, worst.wind_kw + 0.1, worst.load_kw - 0.15)
    on = Instruction(0, -1, 1, 0, constant_setpoints(system))
    off, found = replace(on, setpoints=on.setpoints | {"engine": OFF}), []
    for plan in itertools.product([off, on], repeat=steps):
        low, high = (simulate(system, w, soc, lambda t, *_, p=plan: p[t]) for w in (worst, best))
        if low.unserved_kw.sum() < 1e-9 and (high.curtailed_kw <= best.renewable_kw + 1e-9).all():
            found.append(cost(system, low, soc))
    decision = ConstantSetpoints().bind(system).decide(worst, soc, Brief(bounds=(worst, best)))
    run = simulate(system, worst, soc, lambda lead, *_: decision.at(lead))
    assert run.unserved_kw.sum() < 1e-9
    # Plans that differ by less than a 120th of the store are merged.
    assert not found or cost(system, run, soc) == pytest.approx(min(found), abs=2 / 120)


@seeds(10)
def test_minimax_comes_close_to_the_mixed_integer_optimum_of_the_worst_case(seed):
    rng = np.random.default_rng(seed)
    system = island(ideal(3, 1, 1, value_per_kwh=0.9), ENGINE, replace(ENGINE, name="spare"))
    worst, soc = random_weather(rng, 8), rng.random()
    decision = Minimax().bind(system).decide(worst, soc)
    ours = cost(system, simulate(system, worst, soc, lambda lead, *_: decision.at(lead)), soc)
    programme, problem = general(Mpc().bind(system), worst, soc)
    best = programme.solve_exactly(problem) + 0.9 * 3 * soc
    # It may overshoot by one step at full power, and that energy loses a tenth of its worth.
    assert best - 1e-2 <= ours <= best + 0.1


@pytest.mark.parametrize("constant", [False, True])
@seeds(15)
def test_no_load_is_unserved_on_any_path_inside_the_bounds(constant, seed):
    rng, steps, horizon = np.random.default_rng(seed), 24, 8
    tank = [ideal_store("tank", 2, 0.5, 0.5, 0.7, 0.7)] * (seed % 2)
    system = island(ideal(3, 1, 1, 0.9, 0.9, value_per_kwh=0.8), *tank, ENGINE)
    worst = random_weather(rng, steps + horizon)
    ends = np.array([worst.pv_kw, worst.wind_kw, worst.load_kw])
    room = rng.random(ends.shape) * [[0.6], [0.6], [-0.2]]
    best = weather(*(ends + room))
    controller = (ConstantSetpoints if constant else Minimax)().bind(system)

    def path():
        """Some steps lie on a bound, and the others anywhere between."""
        return weather(*(ends + room * rng.uniform(-0.3, 1.3, ends.shape).clip(0, 1)))

    def decide(step, simulator):
        bounds = worst[step : step + horizon], best[step : step + horizon]
        return controller.decide(
            bounds[0], simulator.state["soc"], Brief(state=simulator.state, bounds=bounds)
        )

    closed = Simulator(system, {"soc": 0.3})
    once = decide(0, closed)
    assert (
        closed.run(path()[:steps], lambda t, *_: decide(t, closed).instruction).unserved_kw.max()
        < 1e-8
    )
    for _ in range(5):
        assert (
            simulate(system, path()[:horizon], 0.3, lambda t, *_: once.at(t)).unserved_kw.max()
            < 1e-8
        )


def test_a_forecast_that_is_no_number_runs_every_generator_and_says_so():
    ahead = weather(np.zeros(2), np.zeros(2), np.array([1, np.nan]))
    decision = ConstantSetpoints().bind(island(ideal(3, 1, 1), ENGINE)).decide(ahead, 0.5)
    assert decision.instruction.setpoints["engine"].running
    assert "not a number" in decision.fallback
