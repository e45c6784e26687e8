"""What the owner can do and see: overrides, the last days, and access through a trusted proxy."""

import httpx
import pandas as pd
import pytest

from tests.service.rig import FILED_UNTIL, ROOT, STEP, home, served
from wattahead.client import Client


def test_an_override_changes_every_clients_instruction_until_it_ends(service):
    def plan():
        found = service.post("/plan", {"soc": 0.5})
        return found["instruction"]["battery_max_kw"], found["battery_kw"][0], found["reason"]

    planned = plan()
    with Client("home", service.url) as client:
        assert client.override("charge", hours=1).override.mode == "charge"
        assert plan() == (-5, -5, "Charging by the owner's order.")
        assert service.post("/plan", {"soc": 0.5})["soc"][:2] == pytest.approx([0.7375, 0.9])
        client.override("pause", hours=1)
        assert plan()[::2] == (5, "Paused by the owner: self-consumption.")
        assert client.override("auto").override is None
    assert plan() == planned


@pytest.mark.parametrize("body", [{"mode": "pause"}, {"mode": "charge", "hours": 25}])
def test_an_override_needs_an_end(shared_service, body):
    answer = shared_service.http.post(f"{ROOT}/override", json=body)
    assert (answer.status_code, answer.json()["field"]) == (422, "hours")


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
        transport = httpx.HTTPTransport(local_address="127.0.0.2")
        with httpx.Client(base_url=service.url, transport=transport, headers=ingress) as proxy:
            foreign = {"Origin": "https://other.example"}
            assert proxy.post(f"{ROOT}/override", json=pause, headers=foreign).status_code == 403
            assert proxy.post(f"{ROOT}/override", json=pause).json()["override"]["mode"] == "pause"
            assert "frame-ancestors 'self'" in proxy.get("/").headers["content-security-policy"]
