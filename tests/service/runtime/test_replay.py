"""What is served is what is backtested, and does not depend on what the service has kept."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wattahead
from tests.service.rig import FILED_UNTIL, STEP, Clock, home, rows, served
from wattahead.pipelines.selection.deployment import load_deployment
from wattahead.service.runtime.live_site import LiveSite
from wattahead.service.runtime.site_cache import SiteCache
from wattahead.service.schemas import Measurement, Price

SOURCE = Path(__file__).parents[4] / "shared/sites/farm-rye"
START, END = pd.Timestamp("2020-06-01T00:00Z"), pd.Timestamp("2020-06-08T00:00Z")
HOUR = pd.Timedelta("1h")
ORDERS = ["grid_setpoint_kw", "battery_min_kw", "battery_max_kw", "max_export_kw"]


@pytest.mark.skipif(not SOURCE.exists(), reason="../shared is absent")
def test_a_week_through_the_service_equals_its_backtest(tmp_path):
    data = pd.read_csv(SOURCE / "measurements.csv", index_col="time", parse_dates=True)
    text = (SOURCE / "site.toml").read_text() + '\n[training]\nforecasters = ["ridge"]\n'
    for name, end in (("whole", END + 48 * HOUR), ("live", START - HOUR)):
        (tmp_path / name).mkdir()
        data[START - 30 * 24 * HOUR : end].to_csv(tmp_path / name / "measurements.csv")
        service = '[service]\nstore = "kept.db"\nretrain_every = "never"'
        (tmp_path / name / "site.toml").write_text(text + service)
    site = wattahead.load_site(tmp_path / "live")
    wattahead.train(site)
    result = wattahead.backtest(
        tmp_path / "whole", START, END, controllers=["auto", "self-consumption"]
    )
    expected = result.trajectories["auto"].set_index("time")
    charges = expected["soc"].shift(fill_value=site.battery.initial_soc)

    told = []
    with served(site, clock=Clock(START), tick_s=1) as service:
        service.post("/prices", rows(data[START : END + 48 * HOUR].filter(like="price")))
        for time, soc in charges.items():
            service.clock.time = time
            told.append(service.post("/plan", {"soc": soc})["instruction"])
            service.post("/measurements", rows(data[time:time][["pv_kw", "load_kw"]]))
        service.clock.time = END
        saved = service.get()["savings"]

    assert len(told) == 168
    np.testing.assert_allclose(pd.DataFrame(told)[ORDERS], expected[ORDERS], atol=1e-3)
    bills = [result.cases[name]["bill"] for name in ("auto", "self-consumption")]
    assert [saved["bill"], saved["self_consumption_bill"]] == pytest.approx(bills, rel=1e-5)


def test_a_running_site_plans_as_a_new_one_after_any_change(site):
    clock, started = Clock(), []

    def start():
        started.append(live := LiveSite(site, clock, SiteCache(math.inf)))
        live.deploy(load_deployment(site))
        return live

    def terminal_value(live):
        (day,) = live._engine._days.values()
        loop = day.last_planning._loop
        return loop.inputs_at(0, loop.system.initial_state)[1].terminal_value

    def measure(table):
        running.add_measurements([Measurement(**row) for row in rows(table.filter(like="_kw"))])

    def next_steps():
        clock.time += 6 * STEP
        measure(home()[FILED_UNTIL : FILED_UNTIL + 5 * STEP])

    earlier = home()[FILED_UNTIL - 96 * HOUR : FILED_UNTIL - 30 * HOUR]
    dearer = [Price(**row) for row in rows(2 * earlier[["import_price"]])]
    running = start()
    running.plan(0.5)
    for change in (
        next_steps,
        lambda: measure(earlier.assign(pv_kw=0.1 * earlier["pv_kw"])),
        lambda: running.add_prices(dearer),
    ):
        before = terminal_value(running)
        change()
        fresh = start()
        plans = [each.plan(0.5) for each in (running, fresh)]
        np.testing.assert_allclose(plans[0].battery_kw, plans[1].battery_kw, atol=1e-4)
        np.testing.assert_allclose(terminal_value(running), terminal_value(fresh))
        assert not np.allclose(terminal_value(running), before)
    for live in started:
        live.close()
