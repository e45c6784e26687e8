import numpy as np
import pandas as pd
import pytest

import wattahead
from wattahead import DemandCharge, System, Tariff, Wear
from wattahead.mpc.billing import itemised_bill
from wattahead.mpc.outlook import Outlook
from wattahead.pipelines.prices import Calendar, PriceBook, prices

BATTERY = "battery = { capacity_kwh = 10, max_charge_kw = 5, max_discharge_kw = 5 }"
QUICK = 'training.forecasters = ["profile"]'
NIGHT = 'tariff.import_price = { base = 0.4, periods = [{ hours = "00:00-05:00", price = 0.1 }] }'
PLANNERS = ["mpc", "stochastic-mpc", "tightened-mpc"]


def replayed(site, controllers=PLANNERS):
    wattahead.train(site, until="2024-04-22")
    return wattahead.backtest(site, "2024-04-26", "2024-05-06", controllers=controllers)


def test_a_bill_worked_by_hand():
    system = System([], [Tariff(0.0), DemandCharge(10), Wear(0.1)], step_hours=0.5)
    zero, month = np.zeros(5), np.array([3, 3, 3, 4, 4])
    rates = Outlook(zero, zero, np.array([0.2, 0.2, -0.1, 0.3, 0.3]), zero + 0.1, month=month)
    flows = pd.DataFrame({"grid_kw": [2.0, -4, 3, 1, 0], "battery_kw": [0.0, 4, -2, 0, 2]})
    parts = itemised_bill(system, rates, flows).sum()
    expected = {"energy_cost": 0.2 - 0.2 - 0.15 + 0.15, "peak_cost": 30 + 10, "wear_cost": 0.3}
    assert parts.to_dict() == pytest.approx(expected)


def test_a_market_price_takes_its_factor_fees_and_tax(hourly_site, hourly_rows):
    tariff = """[tariff.import_price]
        base = "spot_price"
        factor = 2
        fee = 0.1
        tax = 0.25
        periods = [{ hours = "01:00-02:00", fee = 0.3 }, { hours = "02:00-03:00", price = 0.5 }]"""
    site = wattahead.load_site(hourly_site(hourly_rows(2).assign(spot_price=-0.15), tariff))
    data = site.measurements()
    np.testing.assert_allclose(
        prices(site.tariff.energy_term(), Calendar.of(site), data, data.index[:3])[0],
        [-0.25, 0, 0.75],
        atol=1e-12,
    )


def test_tomorrows_prices_are_estimated_until_they_are_published(hourly_site, hourly_rows):
    rows = hourly_rows(6).assign(spot_price=np.arange(144.0))
    lines = ['horizon = "48h"', 'tariff = { import_price = "spot_price", published_at = "13:00" }']
    site = wattahead.load_site(hourly_site(rows, *lines))
    book = PriceBook.of(
        site.tariff.energy_term(), Calendar.of(site), site.measurements(), rows.index[24:], 48
    )
    today, tomorrow = list(range(24, 48)), list(range(48, 72))
    assert book.ahead(12, 48)[0].tolist() == today[12:] + today + today[:12]
    assert book.ahead(13, 48)[0].tolist() == today[13:] + tomorrow + tomorrow[:13]


def test_an_unpublished_price_changes_no_decision(hourly_site, hourly_rows):
    rows = hourly_rows(36)
    rows["spot_price"] = np.random.default_rng(0).uniform(0.05, 0.5, len(rows))
    lines = [BATTERY, QUICK, 'tariff = { import_price = "spot_price", published_at = "13:00" }']
    before = replayed(hourly_site(rows, *lines)).trajectories
    rows.loc["2024-05-01":, "spot_price"] *= 9
    site = hourly_site(rows, *lines)
    for name, after in replayed(site).trajectories.items():
        unseen = after["time"] < "2024-04-30T13:00Z"
        pd.testing.assert_frame_equal(after[unseen], before[name][unseen])
        assert not after[after["time"] < "2024-05-01"].equals(before[name][: 5 * 24])
    step = after[after["time"] == "2024-04-30T10:00Z"].index[0]
    planned = wattahead.plan(site, after["soc"][step - 1], at="2024-04-30T10:00Z", controller=name)
    assert planned["import_price"].max() <= 0.5
    assert planned["battery_max_kw"][0] == pytest.approx(after["battery_max_kw"][step])


def test_a_peak_charge_lowers_the_peak_and_the_bill(hourly_site, hourly_rows):
    rows, lines = hourly_rows(36).drop(columns="pv_kw"), [BATTERY, QUICK, NIGHT]
    blind = replayed(hourly_site(rows, *lines), ["mpc"]).trajectories["mpc"].set_index("time")
    site = hourly_site(rows, *lines, "tariff.peak_charge_per_kw = 8")
    result = replayed(site, ["self-consumption", "mpc", "stochastic-mpc"])
    peaks = blind["grid_kw"].resample("MS").max()
    blind_bill = 8 * peaks.sum() + blind["grid_kw"].clip(0) @ np.where(
        blind.index.hour < 5, 0.1, 0.4
    )
    for name in ("mpc", "stochastic-mpc"):
        found = result.cases[name]
        assert found["peak_import_kw"] < 0.6 * peaks.max()
        assert found["bill"] < min(blind_bill, result.cases["self-consumption"]["bill"])
        assert 0.4 < found["score"] <= 1
    low, high = (wattahead.plan(site, 0.1, at="2024-05-03", peak_kw=kw) for kw in (0, 4))
    assert low["grid_kw"].max() < 3 < high["grid_kw"].max() <= 4 + 1e-6


def test_the_months_peak_so_far_comes_from_the_meter(hourly_site, hourly_rows):
    rows = hourly_rows(36).assign(grid_kw=1.0)
    rows.loc[["2024-04-30T10:00Z", "2024-05-01T10:00Z", "2024-05-04T10:00Z"], "grid_kw"] = [9, 3, 7]
    site = hourly_site(rows, BATTERY, QUICK, NIGHT, "tariff.peak_charge_per_kw = 8")
    wattahead.train(site, until="2024-04-22")
    measured, told = (wattahead.plan(site, 0.1, at="2024-05-03", peak_kw=kw) for kw in (None, 3))
    pd.testing.assert_frame_equal(measured, told)


@pytest.mark.parametrize(
    ("line", "breaks"),
    [
        ("grid.battery_may_import = false", "battery_kw < -1e-6 and grid_kw > 1e-6"),
        ("grid.battery_may_export = false", "battery_kw > 1e-6 and grid_kw < -1e-6"),
        ("control.reserve_soc = 0.4", "soc < 0.399999"),
        ("tariff.wear_cost_per_kwh = 0.5", "battery_kw > 1e-6"),
    ],
)
def test_a_rule_stops_what_would_pay_without_it(hourly_site, hourly_rows, line, breaks):
    sell = '{ base = 0.02, periods = [{ hours = "05:00-07:00", price = 0.35 }] }'
    rows, lines = hourly_rows(36), [BATTERY, QUICK, NIGHT, f"tariff.export_price = {sell}"]
    free = replayed(hourly_site(rows, *lines), ["mpc"])
    bound = replayed(hourly_site(rows, *lines, line))
    assert len(free.trajectories["mpc"].query(breaks))
    for name, trajectory in bound.trajectories.items():
        assert trajectory.query(breaks).empty
        assert not bound.cases[name]["score"] > 1
    assert bound.cases["mpc"]["bill"] > free.cases["mpc"]["bill"]


def test_the_reserve_serves_load_that_the_grid_cannot(hourly_site, hourly_rows):
    rows = hourly_rows(2).assign(pv_kw=0.0, load_kw=[1.0] * 24 + [3.0] + [1.0] * 23)
    site = hourly_site(rows, BATTERY, NIGHT, "grid.max_import_kw = 2", "control.reserve_soc = 0.4")
    result = wattahead.backtest(site, "2024-04-01", "2024-04-03", controllers=["self-consumption"])
    soc = result.trajectories["self-consumption"]["soc"]
    assert (soc[23], soc[24]) == pytest.approx((0.4, 0.4 - 0.1 / 0.95))
    assert result.cases["self-consumption"]["unserved_kwh"] == 0


def test_energy_is_kept_past_the_horizon_for_the_hours_that_follow(hourly_site, hourly_rows):
    """Two hours ahead, at night, nothing dear is in sight."""
    rows = hourly_rows(36).drop(columns="pv_kw")
    result = replayed(hourly_site(rows, 'horizon = "2h"', BATTERY, QUICK, NIGHT), ["mpc"])
    assert result.cases["mpc"]["score"] > 0.9


@pytest.mark.parametrize("tariff", ["tariff.import_price = 0.3", NIGHT])
def test_a_flat_tariff_is_said_to_leave_nothing_to_plan(hourly_site, hourly_rows, caplog, tariff):
    site = hourly_site(hourly_rows(36), BATTERY, QUICK, tariff)
    cases = replayed(site, ["self-consumption", "mpc"]).cases
    pays = cases["mpc"]["bill"] < cases["self-consumption"]["bill"] - 1e-6
    assert pays == (tariff == NIGHT) == ("no forecast can do better" not in caplog.text)
