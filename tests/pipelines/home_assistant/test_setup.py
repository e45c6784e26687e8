"""Drafting a site from a stand-in with a newer dashboard, and the app that starts with that."""

import json
import os
import runpy
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

import wattahead
from tests.stand_in import http_stand_in
from wattahead.pipelines.config.draft import Facts
from wattahead.pipelines.home_assistant.api import HomeAssistant
from wattahead.pipelines.home_assistant.setup import write_site

HOURS = pd.date_range("2024-03-01", periods=72, freq="h", tz="UTC")
IS_DAY = (HOURS.hour >= 6) & (HOURS.hour < 18)
SOURCES = [
    {
        "type": "grid",
        "stat_energy_from": "sensor.import",
        "stat_energy_to": "supplier:export",
        "number_energy_price": 0.31,
        "number_energy_price_export": 0.07,
    },
    {"type": "solar", "stat_energy_from": "sensor.solar"},
    {
        "type": "battery",
        "stat_energy_from": "sensor.out",
        "stat_energy_to": "sensor.in",
        "stat_soc": "sensor.level",
        "capacity": 7.5,
    },
    {"type": "gas", "stat_energy_from": "sensor.gas"},
]


def changes_kwh():
    """The inverter sleeps at night, the battery came on the last day, and one hour is missing."""
    imported = pd.Series(1.0, HOURS).drop(HOURS[30])
    imported[HOURS[31]] = 2.0
    return {
        "sensor.import": imported,
        "supplier:export": pd.Series(0.25, HOURS),
        "sensor.solar": pd.Series(2.0, HOURS[IS_DAY]),
        "sensor.out": pd.Series(0.5, HOURS[48:]),
        "sensor.in": pd.Series(0.0, HOURS[48:]),
    }


@pytest.fixture
def url(monkeypatch):
    def command(kind, **fields):
        if kind == "energy/get_prefs":
            return {"energy_sources": SOURCES}
        return {
            name: [{"start": 1000 * t.timestamp(), "change": kwh} for t, kwh in values.items()]
            for name, values in changes_kwh().items()
            if name in fields["statistic_ids"]
        }

    monkeypatch.setenv("TOKEN", "a-token")
    monkeypatch.setattr(HomeAssistant, "commands", contextmanager(lambda _: iter([command])))
    config = {"latitude": 0.0, "longitude": 0.0, "time_zone": "Africa/Accra", "currency": "GHS"}
    with http_stand_in(lambda request: config) as address:
        yield address


def test_a_flat_dashboard_with_gaps_and_late_meters(url, tmp_path):
    _, notes = write_site(tmp_path / "site.toml", url, "TOKEN", Facts(export_price=0.1), HOURS[-1])
    site = wattahead.load_site(tmp_path)
    assert (site.battery.capacity_kwh, site.tariff.import_price, site.tariff.export_price) == (
        7.5,
        0.31,
        0.1,
    )
    expected = 0.75 + 2 * IS_DAY + 0.5 * (np.arange(72) >= 48)
    expected[[*range(6), 30, 31]] = np.nan
    np.testing.assert_allclose(site.measurements()["load_kw"].reindex(HOURS), expected)
    sensors = site.service.home_assistant.sensors
    assert sensors["soc"] == ["sensor.level"] and "export_total_kwh" not in sensors
    assert "supplier:export is no entity" in str(notes) and "sensor.out has statistics from" in str(
        notes
    )


def test_a_history_that_is_there_is_not_replaced(url, tmp_path):
    (tmp_path / "home-assistant.csv").write_text("mine")
    with pytest.raises(wattahead.InputError, match=r"home-assistant\.csv already exists"):
        write_site(tmp_path / "site.toml", url, "TOKEN", Facts(), HOURS[-1])
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_app_drafts_once_and_takes_the_supervisors_broker(url, tmp_path):
    app = runpy.run_path(Path(__file__).parents[3] / "deploy/home-assistant-app/start.py")
    (options := tmp_path / "options.json").write_text(
        json.dumps({"environment": [{"name": "TIBBER_TOKEN", "value": "t"}]})
    )
    broker = {"host": "core-mosquitto", "port": 1883, "username": "addons", "password": "secret"}
    file, commands = tmp_path / "site.toml", []

    def call(words):
        commands.append(words[3])
        if words[3] == "init":
            write_site(words[-1], url, "SUPERVISOR_TOKEN", Facts(), HOURS[-1])
        return 0

    with (
        http_stand_in(lambda request: {"data": broker}) as supervisor,
        patch.dict(os.environ, SUPERVISOR_TOKEN="given"),
        patch("subprocess.call", call),
    ):
        for _ in range(2):
            app["prepare"](options, file, supervisor)
        assert (os.environ["WATTAHEAD_MQTT_PASSWORD"], os.environ["TIBBER_TOKEN"]) == (
            "secret",
            "t",
        )
    assert commands == ["init", "train"]
    assert wattahead.load_site(file).service.mqtt.host == "core-mosquitto"
