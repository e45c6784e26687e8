"""Short, broken and curtailed histories."""

import numpy as np
import pandas as pd
import pytest

import wattahead
from wattahead.pipelines import tracking
from wattahead.pipelines.selection.deployment import load_deployment

BATTERY = "battery = { capacity_kwh = 10, max_charge_kw = 5, max_discharge_kw = 5 }"
LINES = [BATTERY, "tariff.import_price = 0.3", 'training.forecasters = ["ridge"]']


def energy(site, at, target="pv"):
    return (
        wattahead.forecast(site, at=at).groupby("target")[["mean", "q05", "q95"]].sum().loc[target]
    )


@pytest.mark.parametrize("hours", [0, 1, 24])
def test_a_day_of_data_or_none_gives_wide_bounds_and_says_so(
    hourly_site, hourly_rows, caplog, hours
):
    rows = hourly_rows(2)
    site = hourly_site(rows[:hours], *LINES)
    assert wattahead.train(site)["champion"].tolist() == [True, True]
    caplog.clear()
    table = wattahead.forecast(site, at="2024-04-02")
    assert "guessed and not measured" in caplog.text
    actual = np.r_[rows["pv_kw"][24:], rows["load_kw"][24:]]
    assert ((table["q05"] <= actual) & (actual <= table["q95"])).mean() > 0.9
    assert (table.groupby("target")["mean"].mean() > 0.2).all()
    assert wattahead.plan(site, 0.5).notna().iloc[0].all()


def test_models_join_as_the_history_grows(hourly_site, hourly_rows):
    site = hourly_site(hourly_rows(40), *LINES)
    wattahead.train(site, until="2024-04-02")
    name = wattahead.load_site(site).model_name("load")
    wattahead.retrain(site, until="2024-04-07")
    assert tracking.load(name)[0].is_cold_start and tracking.champion_version(name) == "2"
    assert wattahead.monitor(site, until="2024-04-09").alerts == []
    wattahead.retrain(site)
    assert tracking.load(name)[0].name == "ridge"


def test_auto_plans_over_errors_once_they_are_measured(hourly_site, hourly_rows):
    site = wattahead.load_site(hourly_site(hourly_rows(10), *LINES))
    for until, controller in [("2024-04-04", "mpc"), (None, "stochastic-mpc")]:
        wattahead.train(site, until=until)
        assert load_deployment(site).controller.name == controller


def test_an_outage_lowers_the_forecast_only_while_it_lasts(hourly_site, hourly_rows):
    rows = hourly_rows(60)
    wattahead.train(site := hourly_site(rows, *LINES))
    sound = energy(site, "2024-05-31")
    rows.loc["2024-05-12":"2024-05-25", "pv_kw"] = 0.0
    wattahead.train(site := hourly_site(rows, *LINES))
    assert energy(site, "2024-05-31")["mean"] == pytest.approx(sound["mean"], rel=0.15)
    during = energy(site, "2024-05-22")
    assert during["mean"] < 0.1 * sound["mean"] and during["q05"] == 0
    assert during["q95"] > sound["mean"]


@pytest.mark.parametrize(
    ("first", "last", "guessed"), [(1, 21, False), (14, 17, False), (17, 20, False), (4, 20, True)]
)
def test_snow_over_a_whole_period_leaves_the_other_days_to_learn_from(
    hourly_site, hourly_rows, first, last, guessed
):
    rows = hourly_rows(30 if first == 1 else 20)
    rows.loc[f"2024-04-{first:02}" : f"2024-04-{last}", "pv_kw"] = 0.0
    site = hourly_site(rows, 'training.forecasters = ["ridge", "trees", "arima", "ensemble"]')
    wattahead.train(site)
    assert tracking.load(wattahead.load_site(site).model_name("pv"))[0].is_cold_start == guessed
    found = wattahead.forecast(site).query("target == 'pv'")
    assert found.notna().all(axis=None) and found["q95"].max() > 1


def test_curtailment_is_not_taken_for_a_weak_sun(hourly_site, hourly_rows):
    rows = hourly_rows(60)
    wattahead.train(site := hourly_site(rows, *LINES))
    sound = energy(site, "2024-05-31")["mean"]
    rows["pv_kw"] = rows["pv_kw"].clip(upper=rows["load_kw"] + 0.5)
    wattahead.train(site := hourly_site(rows, *LINES))
    assert energy(site, "2024-05-31")["mean"] < 0.8 * sound
    wattahead.train(site := hourly_site(rows, *LINES, "grid.max_export_kw = 0.5"))
    assert energy(site, "2024-05-31")["mean"] == pytest.approx(sound, rel=0.15)


def test_wild_readings_wreck_neither_the_fit_nor_the_next_forecast(hourly_site, hourly_rows):
    rows = hourly_rows(40)
    wattahead.train(site := hourly_site(rows, *LINES))
    sound = wattahead.forecast(site)
    rows.iloc[[200, 700, -1], [0, 2]] = [[65535, -9999], [-500, 65535], [800, 4000]]
    wattahead.train(site := hourly_site(rows, *LINES))
    pd.testing.assert_frame_equal(wattahead.forecast(site), sound, atol=0.15)


def test_bounds_widen_as_measurements_go_stale(hourly_site, hourly_rows):
    wattahead.train(site := hourly_site(hourly_rows(40), *LINES))
    fresh, stale = (energy(site, at, "load") for at in ("2024-05-11", "2024-05-13"))
    assert stale["q95"] - stale["q05"] > 1.3 * (fresh["q95"] - fresh["q05"])


def test_a_short_history_leans_on_the_profile_and_trusts_no_ranking(hourly_site, hourly_rows):
    site = hourly_site(hourly_rows(20), 'training.forecasters = ["profile", "ridge", "ensemble"]')
    name = wattahead.load_site(site).model_name("load")
    assert set(wattahead.train(site, until="2024-04-15").query("champion")["forecaster"]) == {
        "ensemble"
    }
    assert tracking.load(name)[0].forecaster.params["weights"]["profile"] > 0.85
