"""Buildings and tanks: their physics, their thermostats and their plans."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.mpc.kit import follow, outlook, seeds, simulate, system_with
from wattahead import ComfortPeriod, Draw, Grid, HeatPump, HotWaterTank, InputError, Mpc
from wattahead.mpc.billing import settlement
from wattahead.mpc.controllers.base import self_consumption
from wattahead.mpc.hindsight import hindsight_bill
from wattahead.mpc.instruction import SetPoint
from wattahead.mpc.physics import heat

HOUSE = HeatPump("house", 4, 10, 0.2, cop=2, min_c=20, max_c=23, initial_c=20, preheat_hours=0)
NIGHT = ComfortPeriod("22:00-06:00", min_c=17)


def day(outdoor_c, buy=0.3, load=0.0, hours=1.0, month=0):
    found = outlook(np.zeros(round(24 / hours)), load, buy)
    zeros = np.zeros(len(found), int)
    series = {"temp_c": outdoor_c + 0.0 * zeros, "day_type": zeros}
    return replace(found, hour=hours * np.arange(len(found)), month=zeros + month, series=series)


def ruled(system, actual):
    return simulate(
        system, actual, system.battery.initial_soc, lambda *_: self_consumption(system, actual)
    )


def planned(system, ahead, actual=None):
    return follow(system, actual or ahead, 0.5, Mpc().bind(system).decide(ahead, 0.5))


def test_a_step_is_the_solution_of_the_differential_equation():
    exact = solve_ivp(lambda _, t: (0.3 * (5 - t) + 4) / 2, (0, 3), [21.0], rtol=1e-10).y[0, -1]
    assert heat.next_temp_c(heat.step_response(2, 0.3, 3), 21, 5, 4) == pytest.approx(exact)
    assert heat.next_temp_c(heat.step_response(2, 0, 3), 21, 5, 4) == 27


@pytest.mark.parametrize(("outdoor_c", "kw"), [(-20, 4), (0, 4 / 3), (10, 0.5), (15, 0.25)])
def test_a_thermostat_takes_the_loss_over_the_cop_at_the_outdoor_temperature(outdoor_c, kw):
    system = system_with(replace(HOUSE, cop=[(-10, 2), (10, 4)]), Grid())
    run = ruled(system, day(outdoor_c))
    assert np.allclose(run.house_kw, -kw) and np.allclose(run.house_temp_c, 20)


def test_a_reversible_unit_cools_in_its_months_and_the_sun_adds_to_its_work():
    unit = replace(
        HOUSE, cooling_cop=4, cooling_months=[7], initial_c=23, gain_kw=0.5, solar_gain=0.5
    )
    july = replace(day(33, month=6), pv_kw=np.full(24, 3.0))
    assert np.allclose(ruled(system_with(unit, Grid()), july).house_kw, -(2 + 0.5 + 1.5) / 4)
    assert not ruled(system_with(unit, Grid()), day(33, month=5)).house_kw.any()


def test_discomfort_is_the_area_outside_the_band():
    # It loses 4 kW and gets 2, so it falls toward 10 °C with a time constant of 50 hours.
    run = ruled(system_with(replace(HOUSE, max_kw=1), Grid()), day(0))
    area = 10 * (24 - 50 * (1 - np.exp(-24 / 50)))
    assert run.house_degree_hours.iloc[-1] == pytest.approx(area, rel=1e-3)


def test_a_thermostat_that_starts_early_is_warm_by_the_morning():
    house = replace(HOUSE, comfort=[NIGHT])
    late, early = (
        ruled(system_with(replace(house, preheat_hours=ahead), Grid()), day(0)) for ahead in (0, 3)
    )
    assert late.house_degree_hours.iloc[-1] > 1 and early.house_degree_hours.iloc[-1] < 1e-9


@pytest.mark.parametrize(("hours", "substeps"), [(1, 1), (0.25, 1), (1, 4)])
def test_a_tank_takes_its_draws_at_any_step(hours, substeps):
    draws = [Draw("07:00-07:15", heat_kwh=1), Draw("23:30-00:30", heat_kwh=2)]
    draws.append(Draw("12:00-13:00", days=["sun"], heat_kwh=9))
    tank = HotWaterTank("tank", 9, 200, draws=draws, loss_kw_per_k=0, cop=2)
    run = ruled(system_with(tank, Grid(), hours=hours, substeps=substeps), day(0, hours=hours))
    assert run.tank_kw.sum() * hours == pytest.approx(-1.5) and np.allclose(run.tank_temp_c, 55)


def test_a_tank_is_no_colder_than_the_mains():
    tank = HotWaterTank("tank", 0.1, 50, draws=[Draw("07:00-08:00", heat_kwh=30)])
    assert ruled(system_with(tank, Grid()), day(0)).tank_temp_c.min() == 10


def test_a_plan_fills_the_tank_while_energy_is_cheap():
    tank = HotWaterTank(
        "tank", 9, 200, draws=[Draw("18:00-19:00", heat_kwh=6)], loss_kw_per_k=0, initial_c=45
    )
    run = planned(system_with(tank, Grid()), day(0, np.where(np.arange(24) == 3, 0.1, 0.4)))
    room_kwh = 20 * 200 * 4.186 / 3600
    assert run.tank_kw[3] == pytest.approx(-room_kwh) and run.tank_kw.sum() == pytest.approx(-6)


@pytest.mark.parametrize("cools", [False, True])
def test_a_plan_works_ahead_of_a_dear_evening_and_keeps_its_margin(cools):
    house = replace(HOUSE, margin_k=0.5, initial_c=21.5)
    house = replace(house, cop=None, cooling_cop=2) if cools else house
    ahead = day(35 if cools else 5, np.where(np.isin(np.arange(24), [17, 18, 19]), 0.9, 0.2))
    run = planned(system_with(house, Grid()), ahead)
    assert np.allclose(run.house_kw[17:20], 0, atol=1e-6) and run.house_kw[16] < -2
    assert run.house_temp_c.between(20.5 - 1e-6, 22.5 + 1e-6).all()


def test_a_colder_day_than_forecast_costs_power_and_no_comfort():
    run = planned(system_with(HOUSE, Grid()), day(10), actual=day(0))
    assert np.allclose(run.house_kw, -2) and run.house_degree_hours.iloc[-1] < 1e-6


def test_heating_gives_way_before_other_load_is_shed():
    system, actual = system_with(HOUSE, Grid(max_import_kw=2.5)), day(0, load=1.0)
    for run in (ruled(system, actual), planned(system, actual)):
        assert np.allclose(run.house_kw, -1.5) and run.unserved_kw.max() < 1e-6


def test_a_set_point_in_kw_is_followed_as_far_as_the_band_allows():
    system, actual = system_with(HOUSE, Grid()), day(10)
    for kw, last_c in ((-4, 23), (0, 20)):
        told = replace(self_consumption(system, actual), setpoints={"house": SetPoint.fixed(kw)})
        run = simulate(system, actual, 0.5, lambda *_, told=told: told)
        assert run.house_temp_c.iloc[-1] == pytest.approx(last_c)


def test_spare_pv_heats_no_house_that_needs_no_heat():
    sunny = replace(day(21), pv_kw=np.full(24, 5.0), export_price=np.full(24, 0.01))
    assert np.allclose(planned(system_with(HOUSE, Grid()), sunny).house_kw, 0)


def test_the_settled_bill_pays_for_the_heat_that_was_used_up():
    system, actual = system_with(replace(HOUSE, initial_c=22), Grid()), day(0)
    assert settlement(system, actual, ruled(system, actual)) == pytest.approx(0.3 * 10, rel=0.02)


@seeds(6)
def test_no_plan_or_thermostat_pays_less_than_hindsight(seed):
    rng = np.random.default_rng(seed)
    house = replace(HOUSE, comfort=[NIGHT], preheat_hours=6, margin_k=0.3, cop=[(-5, 2), (9, 4)])
    system, actual = system_with(house, Grid()), day(rng.uniform(-3, 9, 24), rng.uniform(0, 1, 24))
    for run in (ruled(system, actual), planned(system, actual)):
        assert run.house_degree_hours.iloc[-1] < 1e-6
        assert run.grid_kw @ actual.import_price >= hindsight_bill(system, actual) - 1e-6


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"cop": None}, "give cop to heat"),
        ({"cop": 300}, "up to 15"),
        ({"cop": [(7, 4), (-7, 2)]}, "from cold to warm"),
        ({"cop": "high"}, "pairs of"),
        ({"cooling_cop": 3}, "cooling_months"),
        ({"min_c": 293, "max_c": 296}, "in °C"),
        ({"min_c": 24}, "set min_c"),
        ({"comfort": [ComfortPeriod("06:00-08:00", days=["sun"], min_c=25)]}, "Set both"),
        ({"loss_kw_per_k": 0}, "loss_kw_per_k"),
    ],
)
def test_impossible_parameters_are_refused(change, words):
    with pytest.raises(InputError, match=words):
        replace(HOUSE, **change)
