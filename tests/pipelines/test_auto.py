"""What `auto` stands for where a tuned rule or a stated risk has a say."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import wattahead as wa
from wattahead.pipelines.selection import held_out, risk, validation_bills
from wattahead.pipelines.selection.deployment import load_deployment
from wattahead.pipelines.selection.validation_bills import CHAMPIONS, choose

QUICK = 'horizon = "2h"\ntraining.forecasters = ["profile"]\n'
ISLAND = """
battery = { capacity_kwh = 20.0, max_charge_kw = 5.0, max_discharge_kw = 5.0, value_per_kwh = 0.0 }
grid = { connected = false, unserved_cost_per_kwh = 20.0 }
generator = { name = "diesel", max_kw = 5.0, cost_per_kwh = 0.3, cost_per_hour = 2.0 }
"""
WEAK_GRID = """
battery = { capacity_kwh = 8.0, max_charge_kw = 5.0, max_discharge_kw = 5.0, value_per_kwh = 0.0 }
grid = { max_import_kw = 2.0 }
tariff.import_price = 0.3
"""


def test_auto_is_the_tuned_rule_where_that_is_cheaper(hourly_site, hourly_rows):
    # A plan of two hours that values nothing after them starts the generator again and again.
    rows, days = hourly_rows(22)[["load_kw"]], ("2024-04-20", "2024-04-22")
    site = hourly_site(rows, QUICK, ISLAND)
    wa.train(site, until=days[0])
    rule = load_deployment(wa.load_site(site)).controller
    assert rule.name == "cycle-charging" and rule.generator_stop_soc > rule.generator_start_soc
    cases = wa.backtest(site, *days, controllers=["auto", "cycle-charging", "none"]).cases
    assert cases["auto"]["bill"] == cases["cycle-charging"]["bill"] < cases["none"]["bill"] / 2
    assert wa.plan(site, 0.1, state={"diesel_on": 1}).diesel_kw[0] == 5

    hourly_site(rows, QUICK, ISLAND, "control.generator_start_soc = 0.89")
    assert load_deployment(wa.load_site(site)).controller.generator_stop_soc == 0.89


def test_only_the_leaders_of_a_trial_are_replayed_in_full(hourly_site, hourly_rows, monkeypatch):
    monkeypatch.setattr(validation_bills, "_TRIAL_HOURS", 3 * 24)
    rows = hourly_rows(30)[["load_kw"]]
    rows["price"] = np.where(rows.index.hour % 6 < 2, 0.1, 0.4)
    tables = WEAK_GRID.replace("2.0", "20.0").replace("0.3", '"price"')
    site = wa.load_site(hourly_site(rows, 'horizon = "6h"', tables))
    forecaster = wa.LoadForecaster(timezone=site.timezone, horizon="6h", model="profile")
    (good,) = forecaster.fit(rows["load_kw"]).candidates_
    options = {
        name: {"load": replace(good, held_out_kw=share * good.held_out_kw)}
        for name, share in ((CHAMPIONS, 0.3), ("good", 1), ("blind", 0))
    }
    choice = choose(site, site.measurements(), options)
    assert choice.forecaster == "good" and not choice.is_default
    assert [label for label in choice.bills if "blind" in label] == [
        "mpc with blind over the last 3 days"
    ]
    assert choice.bills["stochastic-mpc with good"] < choice.bills["stochastic-mpc with champions"]


def test_train_finds_a_setting_that_keeps_a_risk(hourly_site, hourly_rows, caplog):
    rows = hourly_rows(40)[["load_kw"]].clip(upper=1)
    rows.loc[(rows.index.hour == 18) & (rows.index.day % 4 == 0)] = 5.0
    site = hourly_site(rows, QUICK.replace("2h", "6h"), WEAK_GRID, "control.risk = 0.01")
    with caplog.at_level(logging.INFO):
        wa.train(site, until="2024-05-02")
    assert "short on 0 of" in caplog.text and "So many days show a risk of at most" in caplog.text
    cases = wa.backtest(site, "2024-05-02", "2024-05-10", controllers=["mpc", "auto"]).cases
    assert (cases["mpc"]["short_days"], cases["auto"]["short_days"]) == (2, 0)


def test_the_cheapest_that_keeps_the_risk_wins_or_else_the_safest(hourly_site, hourly_rows, caplog):
    site = wa.load_site(hourly_site(hourly_rows(2), WEAK_GRID, "control.risk = 0.02"))
    days = type("Days", (), {"days": 100})
    trials = [held_out.Trial(wa.Mpc(), 0, *each) for each in ((1, 9), (2, 3), (3, 2), (4, 0))]
    assert risk.best_of(site, days, trials) is trials[2]
    assert risk.best_of(site, days, trials[:2]) is trials[1]
    risk.report(site, days, trials[1])
    assert "No setting keeps control.risk = 0.02. At best, mpc was short on 3 of 100" in caplog.text
    risk.report(site, days, trials[3])
    assert f"at most {1 - 0.1 ** (1 / 100):.2g} with 90%" in caplog.text


def test_a_risk_leaves_the_controller_to_training(hourly_site, hourly_rows):
    with pytest.raises(wa.InputError, match="Remove risk"):
        wa.load_site(hourly_site(hourly_rows(2), "control = { risk = 0.01, coverage = 0.9 }"))


def test_hourly_forecasts_are_moved_on_within_their_hour():
    steps = pd.date_range("2024-01-01", periods=4, freq="30min", tz="UTC")
    table = pd.DataFrame(np.arange(6).reshape(2, 3), steps[::2])
    found = held_out._from_each_step(table, steps, steps[1] - steps[0])
    assert found.tolist() == [[0, 1, 2], [1, 2, 2], [3, 4, 5], [4, 5, 5]]
