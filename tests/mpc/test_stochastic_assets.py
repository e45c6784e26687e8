"""Plans under uncertainty with more than a battery, against cvxpy and against the meter."""

from dataclasses import replace

import numpy as np
import pytest

from tests.mpc.kit import dated, follow, ideal, outlook, seeds, simulate, system_with
from wattahead import (
    PV,
    Appliance,
    Battery,
    FlexibleLoad,
    Generator,
    Grid,
    HeatPump,
    Mpc,
    Routine,
    StochasticMpc,
    Store,
    System,
    UnservedLoad,
)
from wattahead.mpc.controllers.base import Brief
from wattahead.mpc.metrics import metrics_of
from wattahead.mpc.recent_days import DAYS
from wattahead.mpc.retrospect import Retrospect

CAR = FlexibleLoad("car", 7.4, 1.4, routines=(Routine(2, 10, 14),))
HOUSE = HeatPump("house", 3, 6, 0.2, cop=3.0, min_c=20, max_c=22)
DIESEL = Generator("diesel", 6, 1.5, cost_per_kwh=0.4, cost_per_hour=0.4, cost_per_switch=0.2)
HYDROGEN = Store(300, 3, 3, 0.65, 0.5, name="hydrogen", wear_cost_per_kwh=0.02)
WASHER = Appliance("washer", ((1, 2.0), (1, 0.5)), routines=(Routine(1, 9, 2.5),))
SYSTEMS = {
    "car": [Battery(10, 5, 5), Grid(9), CAR],
    "car alone": [Grid(9), CAR],
    "car and heat": [Battery(10, 5, 5), Grid(12), CAR, HOUSE],
    "second battery": [Battery(10, 5, 5), Grid(), Store(5, 3, 3, 0.9, 0.9, name="second")],
    "appliance": [Battery(10, 5, 5), Grid(), WASHER],
    "island": [Battery(10, 5, 5), HYDROGEN, DIESEL],
}


def certain(steps):
    return Brief(errors_kw=np.zeros((9, steps)))


@pytest.mark.parametrize("kind", SYSTEMS)
@seeds(4)
def test_without_errors_the_tables_plan_about_as_well_as_cvxpy(kind, seed):
    rng = np.random.default_rng(seed)
    system = system_with(PV(6), *SYSTEMS[kind], costs=[UnservedLoad(50)])
    buy = rng.uniform(0.1, 0.5, 12)
    ahead = outlook(
        rng.uniform(0, 6, 12) * (rng.random(12) < 0.5), rng.uniform(0, 3, 12), buy, 0.05
    )
    ahead = dated(replace(ahead, series={"temp_c": rng.uniform(-2, 8, 12)}))

    def cost(controller, brief):
        bound = controller.bind(system)
        problem, decision = bound.problem(ahead, 0.5), bound.decide(ahead, 0.5, brief)
        run = follow(system, ahead, 0.5, decision)
        metrics, last = metrics_of(system, ahead, run), run.iloc[-1]
        assert not (decision.fallback or metrics["violations"])
        assert metrics.get("missed_kwh", 0) + metrics.get("discomfort_degree_hours", 0) < 1e-3
        assert run.battery_kw[0] == pytest.approx(decision.battery_kw[0], abs=1e-3)
        left = last.soc * system.battery.capacity_kwh * problem.objective.terminal_value[0]
        for store in system.stores[1:]:
            left += (
                last[store.soc_key] * store.capacity_kwh * store.terminal_value(problem.objective)
            )
        for each in system.thermal_stores:
            left += last[each.temp_key] * each.terminal_value(problem, 1.0)
        return metrics["bill"] - left

    # The bound is 3% of filling the battery at the top price.
    assert cost(StochasticMpc(), certain(12)) <= cost(Mpc(solver="exact"), Brief()) + 0.15


@pytest.mark.parametrize("battery", [[], [Battery(10, 5, 5)]])
def test_a_car_follows_the_pv_surplus_between_plans(battery):
    car = FlexibleLoad("car", 7.4, routines=(Routine(0, 6, 20),))
    system = system_with(PV(8), *battery, Grid(), car)
    ahead = dated(outlook([4, 0, 0, 0, 0, 0], 1.0, [0.4] + [0.3] * 5, 0.02))
    order = StochasticMpc().bind(system).decide(ahead, 0.9 * len(battery), certain(6)).instruction
    for pv_kw in (1.5, 4, 7):
        actual = replace(ahead[:1], pv_kw=np.array([pv_kw]))
        run = simulate(system, actual, 0.9 * len(battery), lambda *_: order).iloc[0]
        assert run.grid_kw == pytest.approx(0, abs=1e-6)
        assert -run.car_kw == pytest.approx(pv_kw - 1 + run.battery_kw) and run.battery_kw >= 0


def test_a_car_gives_way_no_further_than_its_deadline_allows():
    system = system_with(PV(8), Grid(), FlexibleLoad("car", 5, routines=(Routine(0, 2, 8),)))
    ahead = dated(outlook([6, 0, 0], 0.5, [0.4, 0.3, 0.3], 0.02))
    order = StochasticMpc().bind(system).decide(ahead, 0, certain(3)).instruction
    run = simulate(system, replace(ahead[:1], pv_kw=np.zeros(1)), 0, lambda *_: order)
    assert run.car_kw[0] == pytest.approx(-3)


@pytest.mark.parametrize(("spread_kw", "runs"), [(0.0, False), (1.5, True)])
def test_a_generator_without_automatic_start_runs_for_the_errors_that_may_come(spread_kw, runs):
    system = System([ideal(10, 5, 5), replace(DIESEL, auto_start=False)], [UnservedLoad(50)])
    errors = np.random.default_rng(0).normal(0, spread_kw, (60, 3))
    decision = StochasticMpc().bind(system).decide(outlook([0, 5, 5], 1.0), 0.15, Brief(errors))
    assert decision.instruction.setpoints["diesel"].running == runs


@pytest.mark.parametrize(("auto_start", "runs"), [(True, False), (False, True)])
def test_a_small_chance_of_a_shortfall_is_left_to_an_automatic_start(auto_start, runs):
    system = System([ideal(10, 5, 5), replace(DIESEL, auto_start=auto_start)], [UnservedLoad(50)])
    errors = np.zeros((60, 3))
    errors[:12, 0] = 6
    decision = StochasticMpc().bind(system).decide(outlook([0, 5, 5], 1.0), 0.15, Brief(errors))
    assert decision.instruction.setpoints["diesel"].running == runs


def test_a_slow_store_is_worth_more_after_lean_weeks_than_after_rich_ones():
    system = System([PV(9), Battery(10, 5, 5), HYDROGEN, DIESEL], [UnservedLoad(50)])
    sun = np.tile(np.maximum(np.sin(np.arange(24) / 24 * 2 * np.pi), 0), DAYS)
    lean, rich = (
        Retrospect(system, dated(outlook(kw * sun, 1.0))).store_values["hydrogen"] for kw in (1, 9)
    )
    fuel = (0.98 * (0.4 + DIESEL.cost_per_hour / DIESEL.max_kw) - 0.02) * 0.5
    assert lean[:20] == pytest.approx(fuel)
    assert fuel / 2 <= rich[20:].mean() < 0.6 * fuel


@pytest.mark.parametrize(
    ("spike_kw", "load_kw", "kept_soc"), [(5, 2, 0.0), (8, 2, 0.2), (60, 2, 0.25), (5, 3.5, 0.1)]
)
def test_an_island_keeps_what_a_spike_would_take_beyond_its_generators(spike_kw, load_kw, kept_soc):
    engine = Generator("engine", 6, cost_per_kwh=0.4)
    system = System([ideal(10, 5, 5, value_per_kwh=0.0), engine], [UnservedLoad(50)])
    recent = outlook(0, np.where(np.arange(48) == 30, spike_kw, 1.0))
    ahead, brief = outlook(0, np.full(8, load_kw)), replace(certain(8), recent_days=recent)
    run = follow(system, ahead, 0.5, StochasticMpc().bind(system).decide(ahead, 0.5, brief))
    assert run.soc[4] == pytest.approx(kept_soc, abs=0.03)
