"""What the owner can do and see: overrides, days away, the last days, and a trusted proxy."""

import httpx
import numpy as np
import pandas as pd
import pytest

import wattahead
from tests.service.rig import FILED_UNTIL, ROOT, STEP, home, served
from wattahead.client import Client


def test_an_override_changes_every_clients_instruction_until_it_ends(service):
    def plan():
        found = service.post("/plan", {"soc": 0.5})
        told = found["instruction"]
        bounds = told["battery_min_kw"], told["battery_max_kw"]
        at_1_kw = np.clip(1 - told["grid_setpoint_kw"], *bounds)
        return at_1_kw, found["battery_kw"][0], found["reason"]

    planned = plan()
    with Client("home", service.url) as client:
        assert client.override("charge", hours=1).override.mode == "charge"
        assert plan() == (-5, -5, "Charging by the owner's order.")
        assert service.post("/plan", {"soc": 0.5})["soc"][:2] == pytest.approx([0.7375, 0.9])
        client.override("pause", hours=1)
        assert plan()[::2] == (1, "Paused by the owner: self-consumption.")
        assert client.override("auto").override is None
    assert plan() == planned


@pytest.mark.parametrize("body", [{"mode": "pause"}, {"mode": "charge", "hours": 25}])
def test_an_override_needs_an_end(shared_service, body):
    answer = shared_service.http.post(f"{ROOT}/override", json=body)
    assert (answer.status_code, answer.json()["field"]) == (422, "hours")


def test_days_away_lower_the_load_forecast_for_every_command_until_they_are_taken_back(service):
    usual = service.get("/forecast")
    with Client("home", service.url) as client:
        client.mark_away("2023-05-01", "2023-05-02")
        client.mark_away("2023-05-01", "2023-05-02", away=False)
        client.mark_away("2023-05-21", "2023-05-28")
        periods = client.mark_away("2023-05-23", "2023-05-24", away=False).away
        assert [(each.start.day, each.end.day) for each in periods] == [(21, 23), (24, 28)]
        away, today = service.get("/forecast"), 26
        assert away["pv"] == usual["pv"]
        assert away["load"]["mean"][:today] == pytest.approx(usual["load"]["mean"][:today])
        assert sum(away["load"]["mean"][today:]) < 0.7 * sum(usual["load"]["mean"][today:])
        command = wattahead.forecast(service.live.site, at=FILED_UNTIL).query("target == 'load'")
        assert command["mean"].tolist() == pytest.approx(away["load"]["mean"], abs=1e-5)
        assert not client.mark_away("2023-05-21", "2023-05-28", away=False).away
    assert service.get("/forecast")["load"] == usual["load"]


@pytest.mark.parametrize("end", ["2023-05-21", "2025-01-01", "next week", "9999-12-31"])
def test_days_away_need_a_day_of_return(shared_service, end):
    answer = shared_service.http.post(f"{ROOT}/away", json={"start": "2023-05-21", "end": end})
    assert (answer.status_code, answer.json()["field"]) == (422, "end")


def test_a_limit_can_be_posted_alone_where_the_charge_is_measured(service):
    service.post("/measurements", [{"time": FILED_UNTIL.isoformat(), "soc": 0.3}])
    service.post("/plan", {"state": {"max_import_kw": 4.2}})
    plan = service.get("/plan")
    assert (plan["initial_soc"], plan["instruction"]["max_import_kw"]) == (0.3, 4.2)


def test_the_last_days_are_forecast_from_their_midnights(shared_service):
    found, first = shared_service.get("/review", days=2), pd.Timestamp("2023-05-18T04:00Z")
    measured = home()[first : FILED_UNTIL - STEP]
    assert pd.DatetimeIndex(found["time"]).equals(measured.index)
    assert found["load"]["measured"] == pytest.approx(measured["load_kw"].tolist(), abs=1e-5)
    yesterday = shared_service.get("/forecast", at="2023-05-19T04:00Z")
    assert found["pv"]["q95"][48:96] == yesterday["pv"]["q95"]


def test_an_override_needs_the_token_or_the_trusted_proxy(site):
    pause = {"mode": "pause", "hours": 1}
    ingress = {"X-Forwarded-Host": "home.example", "Origin": "https://home.example"}
    with served(site, token="a-token-for-this-test", proxy="127.0.0.2") as service:
        assert service.http.post(f"{ROOT}/override", json=pause, headers=ingress).status_code == 401
        days = {"start": "2023-05-21", "end": "2023-05-22"}
        assert service.http.post(f"{ROOT}/away", json=days).status_code == 401
        transport = httpx.HTTPTransport(local_address="127.0.0.2")
        with httpx.Client(base_url=service.url, transport=transport, headers=ingress) as proxy:
            foreign = {"Origin": "https://other.example"}
            assert proxy.post(f"{ROOT}/override", json=pause, headers=foreign).status_code == 403
            assert proxy.post(f"{ROOT}/override", json=pause).json()["override"]["mode"] == "pause"
            assert "frame-ancestors 'self'" in proxy.get("/").headers["content-security-policy"]
