"""Wattahead's sensors and its driver, as the manual sets them up in the real Home Assistant."""

import pandas as pd
import pytest

from tests.home_assistant.conftest import from_manual
from tests.service.integrations.test_mqtt import broker
from tests.service.rig import STEP, eventually, free_port, served, write_site
from wattahead import StoreError

TOKEN = "TOKEN"


def soon(check):
    return eventually(check, pause_s=0.2)


def test_discovery_makes_sensors_that_follow_the_service(hass, tmp_path):
    with broker(tmp_path, port := free_port()):
        flow = hass.post("config/config_entries/flow", {"handler": "mqtt"})["flow_id"]
        made = hass.post(
            f"config/config_entries/flow/{flow}", {"broker": "127.0.0.1", "port": port}
        )
        assert made["type"] == "create_entry"
        site = write_site(tmp_path, f'[service.mqtt]\nhost = "127.0.0.1"\nport = {port}')
        with served(site) as service:
            plan = service.post("/plan", {"soc": 0.5})
            soon(lambda: hass.state("sensor.wattahead_home_reason") == plan["reason"])
            minimum_kw = plan["instruction"]["battery_min_kw"]
            soon(lambda: hass.state("sensor.wattahead_home_battery_minimum") == str(minimum_kw))
            load = "sensor.wattahead_home_load_forecast"
            assert len(soon(lambda: hass.api.state(load)["attributes"].get("load_kw"))) == 48
        soon(lambda: hass.state("sensor.wattahead_home_reason") == "unavailable")


def test_the_rest_sensors_become_unavailable_on_a_refusal(
    hass, service_port, tmp_path, monkeypatch
):
    sensors = ["sensor.wattahead_pv_forecast", "sensor.wattahead_grid_setpoint"]

    def states():
        hass.api.call("homeassistant.update_entity", {"entity_id": sensors[0]})
        return [hass.state(sensor) for sensor in sensors]

    def refuse(*_):
        raise StoreError("The disk is full.")

    with served(write_site(tmp_path), token=TOKEN, port=service_port) as service:
        service.http.auth = ("", TOKEN)
        service.post("/plan", {"soc": 0.5})
        answer = service.get("/home-assistant")
        hass.api.call("rest.reload", {})
        soon(lambda: states() == [str(answer["pv_kw"]), str(answer["grid_setpoint_kw"])])
        monkeypatch.setattr(service.live, "forecast", refuse)
        soon(lambda: states() == ["unavailable"] * 2)


@pytest.fixture
def driven(hass, tmp_path):
    def site(control="true", **changes):
        table = from_manual("home-assistant.md", "toml", "modes.normal").replace("true", control)
        for old, new in {"http://127.0.0.1:8123": hass.url, **changes}.items():
            table = table.replace(old, new)
        return write_site(tmp_path, table)

    return site


def force_charge(service):
    service.post("/override", {"mode": "charge", "hours": 1})
    service.post("/plan", {"soc": 0.5})


def test_the_driver_sets_the_mapped_entities_and_hands_the_battery_back(hass, driven):
    def mode():
        return hass.state("input_select.battery_mode")

    with served(driven("false")) as service:
        force_charge(service)
        soon(
            lambda: (
                "input_number.charge_power" in (service.get()["driver"] or {}).get("settings", ())
            )
        )
        assert (mode(), hass.state("timer.wattahead")) == ("Self use", "idle")
    with served(driven()) as service:
        force_charge(service)
        soon(lambda: mode() == "Force charge")
        assert float(hass.state("input_number.charge_power")) == 5000
        ends = hass.api.state("timer.wattahead")["attributes"]["finishes_at"]
        assert pd.Timestamp(ends) - pd.Timestamp.now("UTC") <= pd.Timedelta(seconds=120)
        # The service's clock stands still, so it is as silent as after a crash.
        hass.api.call("timer.finish", {"entity_id": "timer.wattahead"})
        soon(lambda: mode() == "Self use")
        hass.api.call(
            "input_select.select_option",
            {"entity_id": "input_select.battery_mode", "option": "Force charge"},
        )
        service.clock.time += STEP / 30
        soon(lambda: hass.state("timer.wattahead") == "active")
    assert mode() == "Self use"


def test_a_mapping_that_does_not_fit_is_named(driven):
    with served(driven(charge_power="typo")) as service:
        force_charge(service)
        soon(lambda: "has no input_number.typo" in str(service.live.alerts()))
