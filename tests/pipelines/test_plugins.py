"""Plug-ins that go wrong. tests/test_manual.py runs those of docs/extending.md, which work."""

import re
import sys
from pathlib import Path

import pandas as pd
import pytest

import wattahead
from wattahead import plugins

SOURCE = """
from dataclasses import dataclass
import numpy as np
from wattahead.extend import Controller, CostTerm, Decision, Forecaster, Instruction

class Sound(Forecaster):
    def predict(self, view):
        return view.mean_of_days(3)

class Forgetful(Forecaster):
    def fit(self, train, validation, settings):
        self.level = 1.0
        return {}
    def predict(self, view):
        return self.level * view.mean_of_days(3)

class Flat(Forecaster):
    def predict(self, view):
        return view.mean_of_days(3)[0]

class Blank(Forecaster):
    def predict(self, view):
        return np.nan * view.hour

class Far(Forecaster):
    def predict(self, view):
        return view.past(2000).filled_kw[:, :24]

class Bare(Controller):
    def decide(self, outlook, soc, brief):
        return 1.0

class Crossed(Controller):
    def decide(self, outlook, soc, brief):
        return Decision(Instruction(0, 1, -1, 0))

class Short(Controller):
    def decide(self, outlook, soc, brief):
        return Decision(Instruction(0, -1, 1, 0), np.zeros(3))

class Meddling(Controller):
    def decide(self, outlook, soc, brief):
        assert brief.errors_kw.shape[1] == len(outlook)
        outlook.import_price[:] = 0
        return super().decide(outlook, soc, brief)

@dataclass(frozen=True)
class Carbon(CostTerm):
    name = "carbon"
    columns = ("co2_kg_kwh",)
    per_kg: float
    def prices(self, outlook):
        return {"import_kw": self.per_kg * outlook.series["co2_kg_kwh"]}
"""
POINTS = """
[wattahead.forecasters]
sound = odd:Sound
forgetful = odd:Forgetful
flat = odd:Flat
blank = odd:Blank
far = odd:Far
gone = odd:Gone
stranger = odd:Bare
a+b = odd:Sound
[wattahead.controllers]
bare = odd:Bare
crossed = odd:Crossed
short = odd:Short
meddling = odd:Meddling
[wattahead.costs]
carbon = odd:Carbon
"""
LINES = (
    "battery = {capacity_kwh = 10, max_charge_kw = 5, max_discharge_kw = 5}",
    "tariff.import_price = 0.3",
)


@pytest.fixture(autouse=True)
def installed(tmp_path, monkeypatch):
    (info := tmp_path / "packages" / "odd-1.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Name: odd\nVersion: 1\n")
    (info / "entry_points.txt").write_text(POINTS)
    (info.parent / "odd.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(info.parent)
    plugins._points.cache_clear()
    yield info
    plugins._points.cache_clear()
    sys.modules.pop("odd", None)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("forgetful", "Keep all that it learns in `params`"),
        ("flat", "origins by leads"),
        ("blank", "NaN"),
        ("far", "look back 28 days"),
        ("gone", "cannot be imported"),
        ("stranger", "subclass of wattahead.extend.Forecaster"),
        ("a+b", "needs a name of letters"),
        ("sond", "Did you mean 'sound'"),
    ],
)
def test_a_faulty_forecaster_is_refused_in_training(hourly_site, hourly_rows, name, message):
    site = hourly_site(hourly_rows(12), f'training.forecasters = ["{name}"]')
    with pytest.raises(wattahead.InputError, match=message):
        wattahead.train(site)


def test_a_model_names_the_forecaster_that_is_no_longer_installed(
    hourly_site, hourly_rows, installed
):
    site = hourly_site(hourly_rows(12), 'training.forecasters = ["sound", "ensemble"]')
    wattahead.train(site)
    (installed / "entry_points.txt").unlink()
    plugins._points.cache_clear()
    with pytest.raises(wattahead.StoreError, match="needs the forecaster 'sound'"):
        wattahead.forecast(site)


def test_a_controller_is_checked_and_cannot_change_its_bill(hourly_site, hourly_rows):
    site = hourly_site(hourly_rows(14), *LINES, 'training.forecasters = ["profile"]')
    wattahead.train(site, until="2024-04-11")
    for name, message in {"bare": "a float", "crossed": "min_kw", "short": "24 finite"}.items():
        with pytest.raises(wattahead.InputError, match=f"'{name}' must .*{message}"):
            wattahead.plan(site, 0.5, controller=name)
    assert (wattahead.plan(site, 0.5, controller="meddling")["import_price"] == 0.3).all()
    names = ["meddling", "self-consumption"]
    cases = wattahead.backtest(site, "2024-04-11", "2024-04-14", controllers=names).cases
    assert cases["meddling"]["bill"] == cases["self-consumption"]["bill"] > 0


def test_a_cost_term_steers_both_the_plan_and_the_bill(hourly_site, hourly_rows):
    rows = hourly_rows(14).drop(columns="pv_kw")
    rows["co2_kg_kwh"] = 1.0 * (rows.index.hour >= 18)
    lines = *LINES, 'training.forecasters = ["profile"]', 'cost = { kind = "carbon", per_kg = 0.5 }'
    wattahead.train(site := hourly_site(rows, *lines), until="2024-04-11")
    cases = wattahead.backtest(site, "2024-04-11", "2024-04-13", controllers=["none", "mpc"]).cases
    evenings_kwh = rows["2024-04-11":"2024-04-12"].query("co2_kg_kwh > 0")["load_kw"].sum()
    assert cases["none"]["carbon_cost"] == pytest.approx(0.5 * evenings_kwh)
    assert cases["mpc"]["carbon_cost"] < 0.2 * cases["none"]["carbon_cost"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('cost = { kind = "carbn", per_kg = 1 }', "Did you mean 'carbon'"),
        ('cost = { kind = "carbon", perkg = 1 }', "Did you mean 'per_kg'"),
        ('cost = { kind = "carbon" }', "per_kg: It is missing"),
        ('cost = { kind = "carbon", per_kg = "much" }', "per_kg: It should be a valid number"),
        ('asset = { kind = "pump", name = "pool" }', "Install the package"),
    ],
)
def test_a_faulty_plug_in_table_is_refused(hourly_site, hourly_rows, table, message):
    with pytest.raises(wattahead.InputError, match=f"site.toml: .*{message}"):
        wattahead.plan(hourly_site(hourly_rows(2), *LINES, table), 0.5)


def test_the_manuals_pump_runs_in_the_cheap_hours():
    page = (Path(__file__).parents[2] / "docs/extending.md").read_text()
    exec(re.search(r"(?s)file=mine/pool_pump.py\n(.*?)```", page)[1], found := {})
    times = pd.date_range("2024-04-01", periods=4, freq="h", tz="UTC")
    data = pd.DataFrame({"load_kw": 0.0, "price": [0.1, 0.2, 0.9, 0.9]}, times)
    pump = found["PoolPump"]("pool", max_kw=2, mean_kw=1, slack_kwh=1)
    system = wattahead.System([wattahead.Grid(), pump], [wattahead.Tariff("price")])
    run = wattahead.simulate(system, "mpc", data, forecasts=data, horizon="4h").trajectory
    assert run["pool_kw"][:2].tolist() == pytest.approx([-2, -1])
    assert run["pool_ahead_kwh"].abs().max() <= 1 + 1e-9
