"""Flexible demand and modes, against enumeration and results worked by hand."""

import itertools
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from tests.mpc.kit import follow, ideal, safely, system_with
from wattahead import (
    Appliance,
    FlexibleLoad,
    Generator,
    Grid,
    Mpc,
    Routine,
    SelfConsumption,
    UnservedLoad,
)
from wattahead.mpc.assets.community import Community
from wattahead.mpc.assets.requests import Request
from wattahead.mpc.assets.virtual_store import VirtualStore
from wattahead.mpc.controllers.base import Brief
from wattahead.mpc.costs.charge_target import ChargeTarget
from wattahead.mpc.hindsight import hindsight_bill
from wattahead.mpc.modes import ByMode, Outage
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.simulator import Simulator

CAR = FlexibleLoad("car", 3)
WASHER = Appliance("washer", ((1, 2.0), (1, 0.0), (0.5, 2.0)))


def site(*assets, battery=None, grid=None, costs=()):
    own = [battery] if battery else []
    return system_with(*own, grid or Grid(), *assets, costs=[UnservedLoad(100), *costs])


def hours(buy, load=0.0, pv=0.0, connected=None):
    pv, load, buy = np.array(np.broadcast_arrays(pv, load, buy), dtype=float)
    link = None if connected is None else np.array(connected, bool)
    return Outlook(pv, load, buy, 0 * buy, seconds=3600.0 * np.arange(len(buy)), connected=link)


def planned(system, ahead, state=None, soc=0.0):
    decision = Mpc().bind(system).decide(ahead, soc, Brief(state=state or {}))
    assert not decision.fallback
    return follow(system, ahead, soc, decision, state)


def replanned(system, actual, steps, horizon, controller=None):
    simulator, controller = Simulator(system), controller or Mpc().bind(system)

    def instruct(step, state):
        brief = Brief(state=state)
        return controller.decide(actual[step : step + horizon], state["soc"], brief).instruction

    return simulator.run(actual[:steps], safely(system, actual, instruct))


def cost(run, ahead):
    return run.grid_kw.clip(lower=0) @ ahead.import_price[: len(run)]


def asked(asset, first, end, kwh=1.0):
    return asset.state_holding(Request(3600 * first, 3600 * end, kwh))


@pytest.mark.parametrize("seed", range(6))
def test_a_car_and_a_washer_cost_what_enumeration_finds(seed):
    rng = np.random.default_rng(seed)
    ahead = hours(rng.uniform(0.1, 1, 6), rng.integers(0, 2, 6), rng.integers(0, 3, 6))
    car, grid = replace(CAR, min_kw=2), Grid(max_import_kw=4)
    run = planned(site(car, WASHER, grid=grid), ahead, asked(car, 1, 5, 7) | asked(WASHER, 0, 6))
    costs = []
    for powers, start in itertools.product(itertools.product((0, 2, 3), repeat=4), range(4)):
        net = ahead.net_kw + np.array([0, *powers, 0]) + np.roll([2, 0, 1, 0, 0, 0], start)
        if sum(powers) == 7 and net.max() <= 4:
            costs.append(net.clip(0) @ ahead.import_price)
    assert cost(run, ahead) == pytest.approx(min(costs), abs=5e-3)
    assert run.car_kw.sum() == pytest.approx(-7) and run.washer_kw.sum() == pytest.approx(-3)
    assert run.unserved_kw.max() < 1e-6


def test_a_heater_that_is_only_on_or_off_stops_within_its_last_step():
    heater = FlexibleLoad("heater", 2, 2)
    run = planned(site(heater), hours([1, 5, 2, 4, 3]), asked(heater, 0, 5, 5))
    assert run.heater_kw.tolist() == pytest.approx([-2, 0, -2, 0, -1])


def test_a_negative_price_gives_a_car_no_more_than_it_needs():
    assert planned(site(CAR), hours([-1, -2, -1]), asked(CAR, 0, 3, 2)).car_kw.tolist() == [
        0,
        -2,
        0,
    ]


@pytest.mark.parametrize(("limit_kw", "missing"), [(np.inf, 4), (2.5, 7)])
def test_an_impossible_request_is_met_in_part_and_sheds_no_other_load(limit_kw, missing):
    system = site(CAR, grid=Grid(max_import_kw=limit_kw))
    run = planned(system, hours([9, 1, 1], load=1), asked(CAR, 0, 2, 10))
    assert run.car_missed_kwh.tolist() == pytest.approx([0, missing, missing])
    assert run.unserved_kw.max() < 1e-6


def test_a_cycle_that_cannot_end_in_time_starts_at_once_and_runs_through():
    run = planned(site(WASHER), hours([9, 1, 1, 1]), asked(WASHER, 0, 2))
    assert run.washer_kw.tolist() == [-2, 0, -1, 0]
    assert run.washer_missed_kwh.iloc[-1] == 1


def test_routines_are_met_on_time_though_the_horizon_is_shorter_than_they_are():
    car = replace(CAR, routines=(Routine(18, 31, 9),))
    washer = replace(WASHER, routines=(Routine(20, 30, 3),))
    prices = np.tile(np.where(np.isin(np.arange(24), (2, 3, 4)), 0.1, 0.5), 3)
    system, actual = site(car, washer), hours(prices)
    run = replanned(system, actual, 36, 8)
    # At 18:00 no cheap hour is in sight yet, so the car takes its first 3 kWh at once.
    assert cost(run, actual) == pytest.approx(3 * 0.5 + (6 + 3) * 0.1)
    assert run.car_missed_kwh.iloc[-1] == run.washer_missed_kwh.iloc[-1] == 0
    assert hindsight_bill(system, actual[:36]) == pytest.approx((9 + 3) * 0.1)
    rule = replanned(system, actual, 36, 8, SelfConsumption().bind(system))
    assert rule.car_kw[17:22].tolist() == [0, -3, -3, -3, 0] and rule.washer_kw[20] == -2


def test_a_request_stands_in_for_the_routine_and_a_gap_loses_no_miss():
    car = replace(CAR, routines=(Routine(1, 3, 2),))
    assert planned(site(car), hours([1] * 4), asked(car, 0, 2, 0)).car_kw.sum() == 0
    system, load = site(car), np.where(np.isin(np.arange(27), (0, 25, 26)), 0, np.nan)
    rule = SelfConsumption().bind(system).decide(hours([1]), 0).instruction
    run = Simulator(system, asked(car, 0, 2, 5)).run(hours(1, load), lambda *_: rule)
    assert (run.car_kw.sum(), run.car_missed_kwh.iloc[-1]) == (-5, 2)


def test_a_routine_follows_the_clock_through_its_change():
    car = replace(CAR, routines=(Routine(18, 31, 9, weekdays=(5,)),), timezone="Europe/Berlin")
    start = datetime(2024, 3, 28, tzinfo=UTC).timestamp()
    (found,) = car.requests(site(car).initial_state, start, start + 7 * 86400)
    assert found.earliest_s == datetime(2024, 3, 30, 17, tzinfo=UTC).timestamp()
    assert found.deadline_s - found.earliest_s == 12 * 3600


@pytest.mark.parametrize("room", [(2, 0), (0, 2), (2, 2)])
@pytest.mark.parametrize("seed", range(3))
def test_a_virtual_store_costs_what_enumeration_finds(room, seed):
    rng = np.random.default_rng(seed)
    store = VirtualStore("flex", *room, fast_kw=1, fast_share=0.25, slow_kw=1, delay_steps=2)
    ahead = hours(rng.uniform(0.1, 1, 5), rng.choice([0, 4, 8], 5), rng.integers(0, 5, 5))
    fast = np.minimum(0.25 * ahead.load_kw, 1).astype(int) + (np.arange(5) >= 2)
    rises = np.array(list(itertools.product(*(range(-each, each + 1) for each in fast))))
    level = rises.cumsum(axis=1)
    fits = (level <= room[0]) & (level >= -room[1]) & (rises >= -ahead.load_kw)
    best = ((ahead.net_kw + rises).clip(0) @ ahead.import_price)[fits.all(1) & (level[:, -1] == 0)]
    run = planned(site(store), ahead)
    assert cost(run, ahead) == pytest.approx(best.min(), abs=1e-6)
    assert run.flex_kwh.iloc[-1] == pytest.approx(0, abs=1e-6)


def test_the_slow_channel_acts_after_its_delay_and_a_limit_cuts_it_off():
    store = VirtualStore("flex", 3, 3, slow_kw=2, delay_steps=2)
    run = replanned(site(store), hours([9, 0, 1, 5, 3, 3, 3, 3], load=4), 4, 4)
    assert run.flex_kw.tolist() == pytest.approx([0, 0, -2, 2])
    assert planned(site(store), hours([1], 4)).flex_kw.tolist() == [0]
    state = {"flex_kwh": 2, "flex_due_0_kw": 2, "flex_due_1_kw": 2}
    assert planned(site(store), hours([1] * 4, 4), state).flex_kwh[:2].tolist() == [3, 3]


def test_the_community_is_served_only_without_the_grid():
    link = Community("link", 5, (Outage(0, 7200, 2.0),))
    system = site(Generator("engine", 9, cost_per_kwh=1), link)
    sent = planned(system, hours([0.1] * 2, 1, connected=[0, 0]))
    assert sent.engine_kw.tolist() == pytest.approx([3, 3])
    assert planned(system, hours([0.1] * 2, 1)).link_kw.tolist() == [0, 0]
    got = planned(system, hours([0.1] * 2, 1, connected=[0, 0]), {"link_request_kw": -4})
    assert got.engine_kw.sum() == pytest.approx(0) and got.curtailed_kw[0] == pytest.approx(3)


@pytest.mark.parametrize(("connected", "swing", "soc"), [(1, 0, 0.8), (0, 0, 0.3), (1, 1.5, 0)])
def test_the_target_and_its_weights_switch_with_the_mode(connected, swing, soc):
    weights = {"end_weight": ByMode(2, 2), "swing_weight": ByMode(swing, 0)}
    system = site(
        Generator("engine", 9, cost_per_kwh=1),
        battery=ideal(10, 5, 5, value_per_kwh=0),
        costs=[ChargeTarget(ByMode(0.8, 0.3), **weights)],
    )
    run = planned(system, hours([1, 1], connected=[connected] * 2))
    assert run.soc.iloc[-1] == pytest.approx(soc)
