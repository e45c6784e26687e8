"""Set-up and polling, against the real Home Assistant."""

import json
import math
import re
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import wattahead
from tests.home_assistant import past
from tests.home_assistant.past import HOUR
from tests.service import rig
from tests.service.rig import Clock
from wattahead.service.integrations.home_assistant import HomeAssistantPoller
from wattahead.service.runtime.live_site import LiveSite
from wattahead.service.runtime.site_cache import SiteCache


def run(folder, *words):
    command = [sys.executable, "-m", "wattahead", *words]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def polled(site, polls=1):
    live = LiveSite(site, Clock(pd.Timestamp.now("UTC")), SiteCache(math.inf))
    poller = HomeAssistantPoller(live, site.service.home_assistant)
    for _ in range(polls):
        poller.poll()
    return live, poller


@pytest.fixture
def site_with(hass, tmp_path, began):
    def write(sensors, history="5h"):
        # Whenever the test runs, it is night there two hours before `began`.
        longitude = (180 - 15 * (began - 2 * HOUR).hour) % 360 - 180
        (tmp_path / "site.toml").write_text(
            f'name = "home"\ntimezone = "UTC"\nlatitude = 0\nlongitude = {longitude}\n'
            'step = "30min"\npv.peak_kw = 5\nservice.store = "kept.db"\n[service.home_assistant]\n'
            f'url = "{hass.url}"\nhistory = "{history}"\nsensors = {sensors}'
        )
        return wattahead.load_site(tmp_path)

    return write


def test_from_nothing_to_a_savings_report(hass, began, tmp_path):
    init = ("init", "--home-assistant", hass.url, "--battery-kwh", "8")
    refused = run(tmp_path, *init)
    assert refused.returncode == 2 and "no grid meter" in refused.stderr
    past.save_dashboard(hass)
    hass.post("states/sensor.price", {"state": 30, "attributes": {"unit_of_measurement": "ct/kWh"}})
    done = run(tmp_path, *init)
    assert done.returncode == 0, done.stderr

    site, true = wattahead.load_site(tmp_path), past.hours(began)
    assert (site.timezone, site.currency, site.tariff.export_price) == (
        "America/New_York",
        "USD",
        0.05,
    )
    found, powers = site.measurements(), ["pv_kw", "load_kw", "grid_kw"]
    np.testing.assert_allclose(found[powers], true[powers], atol=1e-5)
    np.testing.assert_allclose(found["import_price"], true["cents"] / 100)
    assert site.service.home_assistant.sensors["import_total_kwh"] == [
        "sensor.import_day",
        "sensor.import_night",
    ]

    site.path.write_text(site.path.read_text() + '[training]\nforecasters = ["profile"]\n')
    for line in re.findall(r"^  wattahead (.*)", done.stdout, re.MULTILINE):
        assert (step := run(tmp_path, *shlex.split(line))).returncode == 0, step.stderr
    cases = json.loads((tmp_path / "out/savings/summary.json").read_text())["cases"]
    assert cases["auto"]["bill"] < cases["none"]["bill"]


def test_units_that_change_or_come_late_pv_at_night_and_an_outage(site_with, began):
    sensors = '{ load_kw = "sensor.house_power", grid_kw = "sensor.late_unit", '
    sensors += 'pv_kw = "sensor.sleeping_pv" }'
    live, _ = polled(site := site_with(sensors))
    steps = pd.date_range(began - 3 * HOUR, periods=6, freq="30min")
    found = site.measurements().reindex(steps)
    np.testing.assert_allclose(found["load_kw"], [1.5, 2.5, 3.5, 3.5, np.nan, np.nan], atol=1e-4)
    np.testing.assert_allclose(found["grid_kw"][:4], [np.nan, np.nan, 0.8, 0.8], atol=1e-4)
    assert found["pv_kw"][:4].tolist() == [0] * 4
    alerts = str(live.alerts())
    assert "sensor.late_unit is in no unit" in alerts and "was not recording" in alerts


def test_what_the_recorder_has_purged_comes_from_statistics(site_with, began):
    sensors = '{ load_kw = "sensor.house_power", pv_total_kwh = "sensor.solar" }'
    polled(site := site_with(sensors, "14d"), polls=3)
    true = past.hours(began)[began - 13 * 24 * HOUR : began - 12 * 24 * HOUR]
    live = LiveSite(site, Clock(), SiteCache(math.inf))
    np.testing.assert_allclose(rig.stored(live, "load_kw")[true.index], true["load_kw"], atol=1e-6)
    solar_kwh = rig.stored(live, "pv_total_kwh").diff()[true.index + HOUR]
    np.testing.assert_allclose(solar_kwh, true["pv_kw"], atol=1e-6)


def test_a_stop_raises_an_alert_until_it_is_back(hass, site_with):
    live, poller = polled(site_with('{ load_kw = "sensor.house_power" }'))
    stored = live.store.changes(0)
    hass.stop()
    try:
        live.now.time += HOUR
        poller.poll()
        assert "does not answer" in str(live.alerts())
    finally:
        hass.start()
    live.now.time += HOUR / 2
    poller.poll()
    assert "was not recording" in str(live.alerts()) and "answer" not in str(live.alerts())
    assert live.store.changes(0) == stored
