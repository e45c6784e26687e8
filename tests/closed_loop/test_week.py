"""The live service drives simulated hardware. `make test-closed-loop` runs these."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wattahead
from tests.service.hardware.evcc import Evcc
from tests.service.hardware.modbus import SunSpecInverter
from tests.service.hardware.site import Home
from tests.service.rig import Clock, eventually, rows, served, write_site
from tests.service.test_process import process

SOURCE = Path(__file__).parents[3] / "shared/sites/home-sydney"
START, END = pd.Timestamp("2012-06-04T00:00Z"), pd.Timestamp("2012-06-11T00:00Z")
DAY, MINUTE = pd.Timedelta("1D"), pd.Timedelta("1min")
FAULTS = {"cut link": START + 3 * DAY, "silence": START + 4 * DAY}
CONTROLLERS = ["auto", "self-consumption"]
SETTINGS = """
[training]
forecasters = ["ridge"]
[service]
store = "kept.db"
retrain_every = "never"
"""
with_timer = pytest.mark.parametrize(("kind", "timer_s"), [(SunSpecInverter, 120), (Evcc, 60)])


def home_of(site):
    battery = site.battery
    return Home(
        soc=battery.initial_soc,
        capacity_kwh=battery.capacity_kwh,
        charge_kw=battery.max_charge_kw,
        discharge_kw=battery.max_discharge_kw,
        charge_efficiency=battery.charge_efficiency,
        discharge_efficiency=battery.discharge_efficiency,
        soc_range=(0.0, 1.0),
        max_export_kw=site.grid.max_export_kw,
    )


@pytest.mark.skipif(not SOURCE.exists(), reason="../shared is absent")
@with_timer
def test_a_week_costs_what_its_backtest_does(tmp_path, kind, timer_s):
    """The hardware is read once a minute. Midway its link is cut, and the service falls silent."""
    data = pd.read_csv(SOURCE / "measurements.csv", index_col="time", parse_dates=True)
    shared = wattahead.load_site(SOURCE)
    clock, step = Clock(START), pd.Timedelta(shared.step)
    hardware = kind(home_of(shared), clock)
    with ExitStack() as stack:
        text = shared.path.read_text() + SETTINGS + stack.enter_context(hardware.table())
        for name, end in (("whole", END + 2 * DAY), ("live", START - step)):
            (tmp_path / name).mkdir()
            data[START - 40 * DAY : end].to_csv(tmp_path / name / "measurements.csv")
            (tmp_path / name / "site.toml").write_text(text + "control = true")
        wattahead.train(site := wattahead.load_site(tmp_path / "live"))
        backtest = wattahead.backtest(tmp_path / "whole", START, END, controllers=CONTROLLERS)

        # The test calls the recurring jobs itself, since it turns the clock faster than they tick.
        service = stack.enter_context(served(site, clock=clock, tick_s=3600))
        jobs = service.served.sites[site.name]
        (control,) = jobs.integrations
        service.post("/prices", rows(data[START : END + 2 * DAY].filter(like="price")))
        week, grid_kw, back_after_s, most_writes = data[START : END - step], [], {}, 0
        fault, failed_at = None, None
        for time, row in week.iterrows():
            hardware.home.pv_kw, hardware.home.load_kw = row["pv_kw"], row["load_kw"]
            for clock.time in pd.date_range(time, time + step, freq=MINUTE, inclusive="left"):
                if fault != "silence":
                    control.cycle()
                    if clock.time == time:
                        jobs.step()
                        control.cycle()
                due = [
                    name for name, at in FAULTS.items() if time > at and name not in back_after_s
                ]
                if due and not fault and not hardware.is_on_self_consumption():
                    fault, failed_at = due[0], clock.time
                    if fault == "cut link":
                        hardware.link(False)
                elif fault and hardware.is_on_self_consumption():
                    back_after_s[fault] = (clock.time - failed_at).total_seconds()
                    if fault == "cut link":
                        hardware.link(True)
                    fault = None
                grid_kw.append(hardware.run(1 / 60)[1])
            most_writes = max(most_writes, service.live.driver_status.writes_today)
        alerts, budget = service.live.alerts(), service.live.driver_status.daily_writes

    grid_kw = np.reshape(grid_kw, (len(week), -1)).mean(axis=1)
    price = np.where(grid_kw > 0, week["import_price"], week["export_price"])
    bill = (grid_kw * price).sum() * site.step_hours
    expected, unplanned = (backtest.cases[name]["bill"] for name in CONTROLLERS)
    print(f"bill {bill:.3f}, backtest {expected:.3f}, self-consumption {unplanned:.3f}")
    print(f"back after {back_after_s} s, at most {most_writes} writes a day")
    assert bill == pytest.approx(expected, rel=0.01)
    assert bill != pytest.approx(unplanned, rel=0.02), "the week would pass without any control"
    assert back_after_s.keys() == FAULTS.keys() and max(back_after_s.values()) <= timer_s
    assert most_writes < budget and not [alert for alert in alerts if "battery" in alert]


@with_timer
def test_a_killed_service_leaves_the_battery_to_the_timer(tmp_path, kind, timer_s):
    hardware = kind(Home(), Clock())
    with hardware.table() as table:
        site = write_site(tmp_path, f'retrain_every = "never"\n{table}control = true')
        with process(site, tmp_path / "log") as (child, client):
            client.override("charge", hours=1)
            eventually(lambda: hardware.battery_kw() == pytest.approx(-5))
            child.kill()
            child.wait()
        assert not hardware.is_on_self_consumption()
        hardware.clock.time += pd.Timedelta(seconds=timer_s)
        assert hardware.is_on_self_consumption()
