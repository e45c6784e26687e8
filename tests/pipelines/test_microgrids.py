"""Microgrids from a site file: backtests, plans and refusals."""

from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

import wattahead
from wattahead.errors import InputError
from wattahead.features import sample
from wattahead.mpc.controllers.registry import controller_named
from wattahead.pipelines.backtesting.control_loop import ControlLoop
from wattahead.pipelines.backtesting.forecasts import Forecasts
from wattahead.pipelines.backtesting.replay import Case, Replay
from wattahead.pipelines.config.system import system_of
from wattahead.pipelines.impact import comparisons
from wattahead.pipelines.impact.experiments import truth
from wattahead.pipelines.storage.output import csv_text
from wattahead.pipelines.times import period

HOME = f"""
name = "cabin"
timezone = "{sample.TIMEZONE}"
latitude = {sample.LATITUDE}
longitude = {sample.LONGITUDE}
step = "1h"
horizon = "6h"
data.files = ["measurements.csv"]
pv.peak_kw = {sample.PEAK_KW}
training.forecasters = ["profile"]
battery = {{ capacity_kwh = 3.0, max_charge_kw = 2.0, max_discharge_kw = 2.0 }}
"""
ISLAND = """
grid = { connected = false, unserved_cost_per_kwh = 20.0 }
store = [{ name = "tank", capacity_kwh = 2.0, max_charge_kw = 1.0, max_discharge_kw = 1.0 }]
generator = { name = "diesel", max_kw = 5.0, min_kw = 0.2, cost_per_kwh = 1.0, cost_per_hour = 0.1 }
"""
DAY = "2023-02-10", "2023-02-11"


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cabin")
    (folder / "measurements.csv").write_text(csv_text(sample.generated_home()[: 45 * 48]))

    def write(text):
        (folder / "site.toml").write_text(HOME + text)
        return wattahead.load_site(folder)

    wattahead.train(write(ISLAND + 'control.controller = "mpc"'), until=DAY[0])
    return write


def test_every_controller_runs_an_island_and_is_billed_for_its_fuel(written, tmp_path):
    names = ["none", "self-consumption", "mpc", "tightened-mpc", "stochastic-mpc", "auto"]
    names += ["fuzzy", "minimax", "constant-setpoints"]
    site = written(ISLAND + 'control.controller = "fuzzy"')
    result = wattahead.backtest(site, *DAY, controllers=names, out=tmp_path)
    for name, found in result.cases.items():
        table = result.trajectories[name]
        assert found["bill"] == pytest.approx(table.diesel_kw.sum() + 0.1 * table.diesel_on.sum())
        assert (found["unserved_kwh"], found["fallbacks"]) == pytest.approx((0, 0), abs=1e-6)
        assert found["score"] <= 1
    assert result.cases["auto"]["bill"] == result.cases["fuzzy"]["bill"]
    assert result.cases["mpc"]["bill"] < result.cases["none"]["bill"]


@pytest.mark.parametrize("controller", ["mpc", "fuzzy", "minimax", "self-consumption"])
def test_a_plan_starts_from_the_state_that_it_is_given(written, controller, caplog):
    site, at = written(ISLAND), "2023-02-10T20:00-05:00"
    state = {"tank_soc": 0.1, "diesel_on": 0}
    empty = wattahead.plan(site, 0.1, at=at, controller=controller, state=state)
    assert "assumes" not in caplog.text
    half = wattahead.plan(site, 0.1, at=at, controller=controller)
    assert "assumes tank_soc = 0.5, diesel_on = 0" in caplog.text
    assert empty.diesel_kw.sum() > half.diesel_kw.sum() + 0.5
    assert empty.unserved_kw.sum() < 1e-6
    assert controller == "self-consumption" or empty.diesel_running[0] == 1


def test_an_outage_is_not_known_ahead_and_is_planned_for_once_it_comes(written):
    site = written("tariff.import_price = 0.3")
    data = site.measurements()
    whole = Replay.of(site, data, period(site, data, *DAY))
    cut = replace(whole, actual=replace(whole.actual, connected=np.arange(24) < 19))
    case = Case(controller_named("mpc"), Forecasts({"load": np.ones((24, 6))}))
    before, after = whole.run(case).trajectory, cut.run(case).trajectory
    np.testing.assert_array_equal(after.battery_kw[:19], before.battery_kw[:19])
    assert not after.grid_kw[19:].any()
    assert after.unserved_kw[19:].sum() > 0 == before.unserved_kw.sum()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (", unserved_cost_per_kwh = 20.0", "", "Add unserved_cost_per_kwh"),
        ("connected = false", "connected = false, max_import_kw = 1.0", "Remove max_import_kw"),
        ('"diesel"', '"tank"', "Two assets have the name 'tank'"),
        ('"diesel"', '"grid"', "generator.1.name = 'grid'.*Choose another"),
        ("min_kw = 0.2", "min_kw = 6.0", "at most max_kw"),
        ("cost_per_hour", "cost_per_huor", "Did you mean 'cost_per_hour'"),
        ('"tank",', '"tank", charge_lines = [{at_empty_kw = -5, at_full_kw = -1}],', "positive kW"),
        ("\ngrid", "\ncontrol.droop.diesl = 1.0\ngrid", "Did you mean 'diesel'"),
        ("\ngrid", "\ncontrol.droop.pv = 0.0\ngrid", "Set control.droop.pv above 0"),
        ("\ngrid", '\ncontrol.plant_step = "7min"\ngrid', "does not divide"),
        ("grid = { connected = false,", "tariff.import_price = 1\ngrid = {", "with no grid"),
    ],
)
def test_a_bad_site_file_is_refused_with_its_remedy(written, old, new, message):
    with pytest.raises(InputError, match=f"site.toml: .*{message}"):
        wattahead.plan(written(ISLAND.replace(old, new)), 0.5, controller="minimax")


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ({"tank": 1}, "Did you mean 'tank_soc'"),
        ({"tank_soc": 40}, "from 0 to 1"),
        ({"diesel_on": 0.5}, "whole"),
    ],
)
def test_a_bad_state_is_refused(written, state, message):
    with pytest.raises(InputError, match=message):
        wattahead.plan(written(ISLAND), 0.5, state=state)


def test_the_example_farm_is_an_island_with_wind_and_hydrogen():
    system = system_of(
        wattahead.load_site(Path(__file__).parents[2] / "examples/off-grid-farm.toml")
    )
    assert [asset.name for asset in system.dispatchables] == ["hydrogen", "diesel"]
    assert "wind" in system.targets
    assert not system.grid.connected


def test_impact_prices_an_islands_controllers(written, tmp_path):
    site = written(ISLAND + 'control.controller = "fuzzy"')
    period, names = (DAY[0], "2023-02-10T06:00"), ["fuzzy", "minimax", "stochastic-mpc"]
    cases = wattahead.impact(site, *period, controllers=names, out=tmp_path).cases
    billed = wattahead.backtest(site, *period, controllers=["minimax"]).cases["minimax"]
    assert cases["minimax+profile"]["bill"] == pytest.approx(billed["bill"])
    # Even the time of its plans is auto's, since it was not run again.
    assert cases["fuzzy+profile"]["plan_ms"] == cases["auto"]["plan_ms"]
    assert "Stochastic MPC" in (tmp_path / "report.html").read_text()
    auto = cases["auto"]
    used_kwh = 3 * (0.5 - auto["final_soc"]) + 2 * (0.5 - auto["tank_final_soc"])
    assert auto["settled_bill"] == pytest.approx(auto["bill"] + 0.95 * used_kwh)
    with pytest.raises(wattahead.InputError, match="Leave out --controller none"):
        wattahead.impact(site, *period, controllers=["none"])


def test_impact_follows_a_microgrids_plans_for_an_hour_but_not_its_rules(written, monkeypatch):
    site = written(ISLAND).model_copy(update={"step": timedelta(minutes=30)})
    data, decided = site.measurements(), []
    steps, decide = period(site, data, DAY[0], "2023-02-10T02:00"), ControlLoop.decide
    monkeypatch.setattr(
        ControlLoop, "decide", lambda *given: decided.append(given[1]) or decide(*given)
    )
    study, perfect = comparisons.Comparisons(site, data, steps), Forecasts(truth(site, data, steps))
    study.reference(Case(controller_named("mpc"), perfect))
    decided.clear()
    study.compare(
        "same", perfect, {name: controller_named(name) for name in ("mpc", "fuzzy", "minimax")}
    )
    assert sorted(decided) == sorted([0, 1, 2, 3, 0, 2])
