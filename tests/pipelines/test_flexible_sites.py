"""Flexible demand, outages and cells from a site file."""

from functools import cache
from pathlib import Path

import pandas as pd
import pytest

import wattahead
from wattahead.errors import InputError
from wattahead.features import sample
from wattahead.pipelines.config.system import system_of
from wattahead.pipelines.storage.output import csv_text

EXAMPLE = (Path(__file__).parents[2] / "examples" / "flexible-home.toml").read_text()
PLAIN = EXAMPLE[: EXAMPLE.index("[[flexible_load]]")]
QUICK = '\n[training]\nforecasters = ["profile"]\nmax_epochs = 2\n'
DAYS = "2023-05-16", "2023-05-18"


@cache
def measurements():
    table = sample.generated_home().set_index("time")["2023-04-10":"2023-05-25"]
    return csv_text(table.assign(ghi_w_m2=table["pv_kw"] * 160).reset_index())


def write(folder, text):
    (folder / "measurements.csv").write_text(measurements())
    (folder / "site.toml").write_text(text + QUICK)
    return folder / "site.toml"


@pytest.fixture(scope="module")
def trained(private_store, tmp_path_factory):
    site = write(tmp_path_factory.mktemp("plain"), PLAIN + "[control]\ncoverage = 0.5")
    wattahead.train(site, until=DAYS[0])


def test_a_backtest_meets_the_routines_for_less_and_rides_out_the_outage(trained, tmp_path):
    rule = "self-consumption"
    found = wattahead.backtest(
        write(tmp_path, EXAMPLE), *DAYS, controllers=[rule, "mpc"], out=tmp_path
    )
    ours, run = found.cases["mpc"], found.trajectories["mpc"]
    assert ours["bill"] < found.cases[rule]["bill"] and ours["score"] <= 1
    assert ours["missed_kwh"] == 0 and ours["community_sent_kwh"] == 2 and ours["fade_pct"] > 0
    assert run.index[run.grid_connected == 0].tolist() == [19, 20]
    assert not run.grid_kw[19:21].any() and run.water_kw.sum() == pytest.approx(-8)
    supplied = run.filter(
        regex="^(pv|grid|battery|unserved|car|water|dishwasher|heating|community)_kw$"
    )
    assert (supplied.sum(axis=1) - run.curtailed_kw - run.load_kw).abs().max() < 1e-6
    assert "Missed deadlines" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_plan_says_what_a_request_will_lack(trained, tmp_path, caplog):
    site, at = write(tmp_path, EXAMPLE), pd.Timestamp("2023-05-17T16:00Z")
    state = {"car_needed_kwh": 250, "car_deadline_s": at.timestamp() + 30 * 3600}
    table = wattahead.plan(site, 0.5, at=at, state=state)
    assert table.car_kw.tolist() == pytest.approx([-7.4] * 24)
    assert "car will lack 28.00 kWh" in caplog.text
    with pytest.raises(InputError, match="car_deadline_s"):
        wattahead.plan(site, 0.5, at=at, state={"car_needed_kwh": 5})


def test_cells_an_array_and_the_clock_controllers_work_on_any_site(trained, tmp_path):
    more = """
    [cells]
    capacity_cost_per_kwh = 100.0
    [control]
    peak_hours = "17:00-21:00"
    [pv_array]
    cells = 900
    photocurrent_a = 12.7
    saturation_current_a = 9e-9
    ideality = 1.2
    shunt_ohm = 10.0
    """
    site, names = write(tmp_path, PLAIN + more), ["feed-in-limit", "peak-shifting", "charge-search"]
    found = wattahead.backtest(site, *DAYS, controllers=[*names, "mpc"])
    for figures in found.cases.values():
        assert figures["net_cost"] == pytest.approx(figures["bill"] + 10 * figures["cell_fade_pct"])
    assert found.cases["mpc"]["cell_fade_pct"] > 0 and 3 < found.trajectories["mpc"].pv_kw.max() < 6
    for name in names:
        table = wattahead.plan(site, 0.5, at="2023-05-17T03:00", controller=name)
        assert len(table) == 24 and table.soc.between(0.0999, 0.9001).all()


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("min_kw = 1.4", "min_kw = 9.0", "Lower min_kw"),
        ('"21:00-06:00" }', '"21:00-06:00" }, { hours = "05:00-09:00" }', "overlap"),
        ('"06:00-18:00"', '"6 to 18"', "clock times"),
        ("fast_kw = 0.5", "slow_kw = 0.5", "slow_delay"),
        ("fast_kw = 0.5", 'slow_kw = 0.5\nslow_delay = "90min"', "whole steps"),
        ("T19:00:00-04:00", "T19:00:00", "offset"),
        ("community_kw = 1.0", "community_kw = 3.0", "max_kw"),
        (", unserved_cost_per_kwh = 10.0", "", "unserved_cost_per_kwh"),
        ("[community]", "[charge_target]\nsoc = 0.5\n[community]", "hold_weight"),
        ("5.0 }", "5.0, self_discharge_per_day = 0.1 }\ncells = {}", "cells"),
    ],
)
def test_a_faulty_table_is_refused_with_its_remedy(tmp_path, old, new, said):
    with pytest.raises(InputError, match=f"site.toml.*{said}"):
        system_of(wattahead.load_site(write(tmp_path, EXAMPLE.replace(old, new))))
