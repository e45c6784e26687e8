"""Stores and generators, against enumeration and results worked by hand."""

import itertools
import sys
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from tests.mpc.kit import (
    follow,
    general,
    ideal,
    ideal_store,
    outlook,
    safely,
    simulate,
    swapped,
    system_with,
)
from wattahead import (
    PV,
    Generator,
    Grid,
    InputError,
    Mpc,
    SelfConsumption,
    Store,
    UnservedLoad,
)
from wattahead.mpc.billing import itemised_bill
from wattahead.mpc.controllers.base import Brief
from wattahead.mpc.controllers.fuzzy import Fuzzy, infer
from wattahead.mpc.controllers.minimax import ConstantSetpoints, Minimax
from wattahead.mpc.costs.quadratic import CurtailmentPenalty
from wattahead.mpc.hindsight import hindsight_bill
from wattahead.mpc.instruction import OFF, Instruction
from wattahead.mpc.simulator import Simulator

BATTERY = ideal(4, 2, 2, value_per_kwh=0)
ENGINE = Generator("engine", 3, 1, cost_per_kwh=1, cost_per_hour=0.5, cost_per_switch=0.3)
HYDROGEN = ideal_store("hydrogen", 10, 2, 2, 0.7, 0.6)
LINED = replace(BATTERY, charge_lines=((3, 0),), discharge_lines=((0, 4),))


def island(*assets, battery=BATTERY, costs=(), **more):
    return system_with(battery, PV(8), *assets, costs=[UnservedLoad(1000), *costs], **more)


def total(system, ahead, run):
    return itemised_bill(system, ahead, run).sum(axis=None)


def random_system(rng, connected):
    def store(**named):
        lines = {"charge_lines": ((5, -0.5),), "discharge_lines": ((-0.5, 6),)}
        made = ideal(*rng.uniform(1, 6, 3), *rng.uniform(0.6, 1, 2), 0.15, 0.85, **named)
        made = replace(made, self_discharge_per_day=rng.choice([0, 0.3]))
        return replace(made, **lines) if rng.random() < 0.5 else made

    engine = replace(ENGINE, min_kw=rng.choice([0, 1]), auto_start=rng.random() < 0.5)
    assets = replace(store(kind=Store, name="tank"), initial_soc=rng.random()), engine
    system = island(*assets, battery=store(), droop={} if rng.random() < 0.4 else None)
    return swapped(system, Grid(2, 1)) if connected else system


@pytest.mark.parametrize("kind", ["rule", "mpc", "mpc on a grid", "fuzzy", "minimax", "constant"])
def test_every_controller_keeps_the_balance_and_the_limits(kind):
    for rng in map(np.random.default_rng, range(5)):
        system = random_system(rng, "grid" in kind)
        controller = {
            "rule": SelfConsumption(),
            "fuzzy": Fuzzy(),
            "minimax": Minimax(),
            "constant": ConstantSetpoints(),
        }.get(kind, Mpc()).bind(system)
        forecast, actual = (outlook(*rng.uniform(0, 7, (2, 10)), 0.5, 0.1) for _ in "12")
        actual, start = replace(actual[:6], connected=rng.random(6) < 0.7), rng.random()
        simulator = Simulator(system, {"soc": start})

        def instruct(step, state, plans=controller, ahead=forecast):
            decision = plans.decide(ahead[step : step + 4], state["soc"], Brief(state=state))
            assert not decision.fallback
            return decision.instruction

        run = simulator.run(actual, safely(system, actual, instruct))
        given = run.battery_kw + run.tank_kw + run.engine_kw + run.grid_kw + run.unserved_kw
        np.testing.assert_allclose(given + run.pv_kw - run.curtailed_kw, run.load_kw, atol=1e-9)
        assert (run.grid_kw[run.grid_connected == 0] == 0).all()
        tank, engine = system.dispatchables
        assert run.engine_kw.between(engine.min_kw * run.engine_on, 3 * run.engine_on).all()
        for store, power, socs in (
            (system.battery, run.battery_kw, [start, *run.soc]),
            (tank, run.tank_kw, [tank.initial_soc, *run.tank_soc]),
        ):
            assert max(socs) <= max(socs[0], 0.85) + 1e-9
            assert not ((run.unserved_kw > 1e-9) & (power < -1e-9)).any()
            for soc in (np.array(socs[:-1]), np.array(socs[1:])):
                assert (
                    not store.charge_lines or (-power <= np.maximum(5 - 5.5 * soc, 0) + 1e-9).all()
                )
                assert (
                    not store.charge_lines or (power <= np.maximum(6.5 * soc - 0.5, 0) + 1e-9).all()
                )


@pytest.mark.parametrize("connected", [False, True])
def test_the_instructions_follow_the_plan_when_the_forecast_comes_true(connected):
    for rng in map(np.random.default_rng, range(8)):
        system = random_system(rng, connected)
        # A plan lets a store that starts under its limit return there, which the store will not.
        tank = system.dispatchables[0]
        system = swapped(system, replace(tank, initial_soc=max(tank.initial_soc, tank.min_soc)))
        system = replace(system, costs=[*system.costs, CurtailmentPenalty(0.1, 8)])
        ahead = outlook(rng.uniform(0, 6, 5), rng.uniform(1, 3, 5), rng.uniform(0.2, 2, 5), 0.1)
        decision = Mpc().bind(system).decide(ahead, 0.6)
        run = follow(system, ahead, 0.6, decision)
        np.testing.assert_allclose(run.battery_kw, decision.battery_kw, atol=5e-3)


def test_commitment_is_the_best_of_all_whole_powers():
    """With whole limits and loads, a lossless system has an optimum in whole kW."""
    system = island(replace(ENGINE, auto_start=False))
    for rng in map(np.random.default_rng, range(8)):
        ahead, best = outlook(rng.integers(0, 4, 5), rng.integers(1, 4, 5)), np.inf
        for powers in map(np.array, itertools.product(range(4), repeat=5)):
            stored, on = 2, np.r_[0, powers > 0]
            for need in ahead.net_kw - powers:
                stored = -np.inf if need > min(stored, 2) else min(stored - max(need, -2), 4)
            if stored >= 0:
                best = min(best, powers.sum() + 0.5 * on.sum() + 0.3 * np.abs(np.diff(on)).sum())
        run = follow(system, ahead, 0.5, Mpc().bind(system).decide(ahead, 0.5))
        assert total(system, ahead, run) == pytest.approx(best, abs=1e-6)
        programme, problem = general(Mpc().bind(system), ahead, 0.5)
        assert programme.solve_exactly(problem) == pytest.approx(best, abs=1e-2)
        assert hindsight_bill(system, ahead) <= best + 1e-6


def test_without_scip_the_exact_solver_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    system = island(replace(ENGINE, power_weight=1))
    with pytest.raises(InputError, match="pip install pyscipopt"):
        Mpc(solver="exact").bind(system).decide(outlook(0, np.ones(3)), 0.5)


def hybrid():
    battery = ideal(4, 2, 2, 0.9, 0.9, soc_weight=1, cycling_weight=10, value_per_kwh=0)
    tank = ideal_store("tank", 3, 2, 2, 0.7, 0.7, power_weight=3, value_per_kwh=0)
    engine = Generator("engine", 5, power_weight=5)
    assets = replace(tank, initial_soc=0.8, ramp_weight=10), engine
    return island(*assets, battery=battery, costs=[CurtailmentPenalty(4, 8)])


def test_the_exact_hybrid_plan_is_the_best_of_all_directions_and_the_fast_one_is_one_way():
    """The thesis's equations 6.29 to 6.36, written out apart from the planner."""
    ahead, found = outlook([6, 7, 0], [1, 1, 3]), []
    battery, tank = cp.Variable(3), cp.Variable(3)
    engine, curtailed = cp.Variable(3, bounds=[0, 5]), cp.Variable(3, nonneg=True)
    for signs in itertools.product([-1, 1], repeat=6):
        one, other = np.reshape(signs, (2, 3))
        moved = cp.multiply(0.9**-one / 4, battery)
        soc, level = 0.7 - cp.cumsum(moved), 0.8 - cp.cumsum(cp.multiply(0.7**-other / 3, tank))
        squares = [soc, moved, tank, cp.diff(cp.hstack([0, tank])), engine, curtailed]
        cost = sum(
            w * cp.sum_squares(x) for w, x in zip((1, 10, 3, 10, 5, 4), squares, strict=True)
        )
        limits = [battery + tank + engine - curtailed == ahead.net_kw, curtailed <= ahead.pv_kw]
        limits += [cp.abs(cp.hstack([soc, level]) - 0.5) <= 0.5]
        limits += [cp.abs(cp.multiply(np.array(signs), cp.hstack([battery, tank])) - 1) <= 1]
        found.append(cp.Problem(cp.Minimize(cost), limits).solve(cp.CLARABEL))
    programme, problem = general(Mpc().bind(hybrid()), ahead, 0.7)
    flows = [programme.builder.flows[name] for name in ("charge_kw", "discharge_kw")]
    assert programme.solve_exactly(problem) == pytest.approx(min(found), rel=1e-3)
    programme.solve_relaxed(problem)
    assert np.minimum(*(each.value for each in flows)).max() > 0.1
    assert min(found) - 1e-3 <= programme.solve_quickly(problem) <= 1.05 * min(found)
    assert np.minimum(*(each.value for each in flows)).max() < 1e-4


def test_the_discounted_plan_in_a_polytope_is_the_best_of_all_commitments():
    """Gomez Ancas et al., problem 1, written out apart from the planner."""
    ahead, found, weights = outlook([0, 5, 0, 1], [2, 1, 2.5, 2]), [], 0.9 ** np.arange(4)
    power, engine, pv = cp.Variable(4, bounds=[-2, 2]), cp.Variable(4), cp.Variable(4, nonneg=True)
    soc = cp.hstack([0.4, 0.4 - cp.cumsum(power) / 4])
    for on in map(np.array, itertools.product([0, 1], repeat=4)):
        cost = 0.2 * (8 - pv) ** 2 + 0.1 * power**2 + engine + 0.5 * on
        cost += 0.3 * np.abs(np.diff(on, prepend=0))
        limits = [power + engine + pv == ahead.load_kw, pv <= ahead.pv_kw, soc >= 0, soc <= 1]
        limits += [engine >= on, engine <= 3 * on]
        limits += [x for at in (soc[1:], soc[:-1]) for x in (power <= 4 * at, -power <= 3 - 3 * at)]
        found.append(cp.Problem(cp.Minimize(weights @ cost), limits).solve(cp.CLARABEL))
    costs = [CurtailmentPenalty(0.2, 8, from_rating=True)]
    system = island(ENGINE, battery=replace(LINED, power_weight=0.1), costs=costs)
    programme, problem = general(Mpc(discount=0.9).bind(system), ahead, 0.4)
    assert programme.solve_exactly(problem) == pytest.approx(min(found), rel=1e-4)
    assert programme.solve_quickly(problem) == pytest.approx(min(found), rel=0.02)


def test_lines_hold_at_both_ends_of_a_step_on_a_grid_too():
    """From 2 of 4 kWh, p <= 4 * (2 - p) / 4 gives 1 kW, and then half of that."""
    system, ahead = system_with(LINED, Grid()), outlook(0, [5, 5], [2, 1])
    np.testing.assert_allclose(
        Mpc().bind(system).decide(ahead, 0.5).battery_kw, [1, 0.5], atol=1e-6
    )
    rule = SelfConsumption().bind(system).decide(ahead, 0.5).instruction
    assert simulate(system, ahead, 0.5, lambda *_: rule).battery_kw.tolist() == [1, 0.5]


def test_a_battery_that_does_not_guard_its_lines_has_its_excess_counted_by_the_minute():
    """1.5 kW takes it from 0.5 to 0.125, and is over 4 * soc from the 21st minute."""
    system = island(battery=replace(LINED, guards_lines=False), substeps=60)
    row = simulate(system, outlook([0], [1.5]), 0.5, lambda *_: Instruction(0, -2, 2, 0)).iloc[0]
    assert (row.battery_kw, row.unserved_kw) == (1.5, 0)
    assert row.excess_share == pytest.approx(40 / 60)
    assert row.excess_kw == pytest.approx(1.0, abs=0.02)


def test_the_rule_uses_the_battery_then_hydrogen_and_then_starts_the_generator():
    system, ahead = island(HYDROGEN, ENGINE), outlook([9, 0, 0, 0], [1, 1, 3, 3.5])
    rule = SelfConsumption().bind(system).decide(ahead, 0.5).instruction
    run = simulate(system, ahead, 0.5, lambda *_: rule)
    np.testing.assert_allclose(run.battery_kw, [-2, 1, 2, 1])
    np.testing.assert_allclose(run.hydrogen_kw, [-2, 0, 1, 1.5])
    np.testing.assert_allclose(run.engine_kw, [0, 0, 0, 1])
    assert run.curtailed_kw[0] == 4
    assert total(system, ahead, run) == pytest.approx(1 + 0.5 + 0.3)


def test_a_generator_that_cannot_start_itself_leaves_load_unserved_at_its_price():
    system, ahead = island(replace(ENGINE, auto_start=False)), outlook([0], [3])
    run = simulate(system, ahead, 1, lambda *_: Instruction(0, -2, 2, 0, {"engine": OFF}))
    assert total(system, ahead, run) == pytest.approx(1000)


def test_self_discharge_is_planned_and_simulated_alike():
    system = system_with(replace(BATTERY, self_discharge_per_day=0.5), Grid(), hours=24.0)
    ahead = outlook(0, [1, 1], [1, 3])
    decision = Mpc().bind(system).decide(ahead, 0.5)
    np.testing.assert_allclose(24 * decision.battery_kw, [-3, 2], atol=1e-6)
    np.testing.assert_allclose(follow(system, ahead, 0.5, decision).soc, [1, 0], atol=1e-6)


@pytest.mark.parametrize("solver", ["fast", "exact"])
def test_out_of_time_there_is_still_a_safe_instruction_that_says_so(solver):
    system = swapped(hybrid(), ENGINE)
    ahead = outlook(*np.random.default_rng(0).uniform(0, 3, (2, 24)))
    decision = Mpc(solver=solver, time_limit_s=1e-9).bind(system).decide(ahead, 0.5)
    assert "1e-09 s" in decision.fallback
    assert follow(system, ahead, 0.5, decision).unserved_kw.sum() < 1e-9


def test_a_stopped_exact_solve_gives_way_to_the_fast_plan():
    system, ahead = hybrid(), outlook(*np.random.default_rng(0).uniform(0, 6, (2, 12)))
    decision = Mpc(solver="exact", time_limit_s=1e-9).bind(system).decide(ahead, 0.5)
    assert "using the" in decision.fallback
    np.testing.assert_allclose(
        decision.battery_kw, Mpc().bind(system).decide(ahead, 0.5).battery_kw
    )


def test_fuzzy_inference_follows_the_need_as_far_as_its_rules_hold():
    assert [infer(need, 1, 1) for need in (-2, -1 / 3, 0, 0.5, 1)] == pytest.approx(
        [-1, -1 / 3, 0, 0.5, 1]
    )
    assert [infer(1, 0, 1), infer(1, 0.5, 0), infer(-1, 1, 0)] == pytest.approx([0, 0.5, 0])


@pytest.mark.parametrize(
    ("net_kw", "soc", "level", "hydrogen_kw", "engine_kw"),
    [
        (1, 0.5, 0.5, 0, 0),
        (-1, 1, 0.5, -1, 0),
        (1, 0, 0.5, 1, 0),
        (2, 0, 0, 0, 2),
        (-1, 1, 1, 0, 0),
    ],
)
def test_fuzzy_keeps_the_thesis_priorities(net_kw, soc, level, hydrogen_kw, engine_kw):
    buffer = ideal_store("buffer", 0.5, 30, 30, target_soc=0.5)
    brief = Brief(state={"hydrogen_soc": level, "buffer_soc": 0.2})
    decision = (
        Fuzzy()
        .bind(island(buffer, HYDROGEN, ENGINE))
        .decide(outlook([2], [2 + net_kw]), soc, brief)
    )
    orders = decision.instruction.setpoints
    assert orders["hydrogen"].setpoint_kw == pytest.approx(hydrogen_kw)
    assert orders["engine"].setpoint_kw == pytest.approx(engine_kw)
    assert orders["buffer"].setpoint_kw < 0


def test_a_forecast_error_eases_the_other_assets_before_the_battery_works_for_them():
    system = island(HYDROGEN, ENGINE, battery=replace(BATTERY, value_per_kwh=None))
    sunny = Mpc().bind(system).decide(outlook([3], [1]), 1)
    assert sunny.instruction.setpoints["hydrogen"].setpoint_kw == pytest.approx(-2)
    run = follow(system, outlook([0], [1]), 1, sunny)
    assert (run.battery_kw[0], run.hydrogen_kw[0]) == pytest.approx((1, 0))
    state = {"hydrogen_soc": 0}
    dull = Mpc().bind(system).decide(outlook([0], [3]), 0, Brief(state=state))
    run = follow(system, outlook([5], [3]), 0, dull, state)
    found = run.loc[0, ["engine_kw", "battery_kw", "hydrogen_kw", "curtailed_kw"]]
    assert found.tolist() == pytest.approx([1, -2, -1, 0])
