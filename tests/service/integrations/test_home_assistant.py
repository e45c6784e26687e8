"""Polling, against a stand-in that answers as Home Assistant's history API does."""

import json
import threading
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pandas as pd
import pytest

from tests.service.rig import FILED_UNTIL, STEP, Clock, eventually, served, write_site
from wattahead import InputError
from wattahead.service.integrations.home_assistant import HomeAssistantPoller
from wattahead.service.runtime.live_site import LiveSite
from wattahead.service.runtime.site_cache import SiteCache

TOKEN = "token-of-home-assistant"
# Each entity's unit, and its changes by minutes after `FILED_UNTIL`.
ENTITIES = {
    "sensor.pv": ("W", {-500: "1000", 10: "4000", 60: "unavailable", 90: "90000", 120: "500"}),
    "sensor.house": ("Wh", {-500: "7000", 20: "7500", 100: "9500"}),
    "sensor.feed_in": ("kW", {-500: "2"}),
    "sensor.level": ("%", {-500: "20", 110: "35"}),
}


class History(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        query = parse_qs(url.query)
        start = datetime.fromisoformat(url.path.removeprefix("/api/history/period/"))
        end = datetime.fromisoformat(query["end_time"][0])
        names = query["filter_entity_id"][0].split(",")
        found = [states(name, start, end) for name in names if name in ENTITIES]
        self.send_response(200 if self.headers["Authorization"] == f"Bearer {TOKEN}" else 401)
        self.end_headers()
        self.wfile.write(json.dumps(found).encode())

    def log_message(self, *_):
        pass


def states(name, start, end):
    unit, changes = ENTITIES[name]
    by_time = {max(FILED_UNTIL + pd.Timedelta(minutes=m), start): v for m, v in changes.items()}
    found = [{"state": v, "last_changed": t.isoformat()} for t, v in by_time.items() if t < end]
    found[0] |= {"entity_id": name, "attributes": {"unit_of_measurement": unit}}
    return found


@pytest.fixture
def site_with(models, tmp_path, monkeypatch):
    monkeypatch.setenv("WATTAHEAD_HA_TOKEN", TOKEN)
    with ThreadingHTTPServer(("127.0.0.1", 0), History) as server:
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        head = f'[service.home_assistant]\nurl = "http://127.0.0.1:{server.server_port}"\n'
        yield lambda sensors: write_site(tmp_path, f'{head}history = "2h"\nsensors = {sensors}')
        server.shutdown()


def test_changes_of_state_become_steps(site_with):
    site = site_with(
        '{ pv_kw = "sensor.pv", load_total_kwh = "sensor.house", grid_kw = "-sensor.feed_in", '
        'soc = "sensor.level" }'
    )
    with served(site, clock=Clock(Clock.time + 4 * STEP)) as service:
        eventually(lambda: "impossible values of pv_kw" in str(service.get()["alerts"]))
        assert service.get("/plan")["initial_soc"] == pytest.approx(0.35)
        service.clock.time += STEP
        eventually(lambda: service.get()["measurement_age_s"] == 0)
    table = site.measurements()[FILED_UNTIL : FILED_UNTIL + 4 * STEP]
    np.testing.assert_allclose(table["pv_kw"], [3, 4, np.nan, np.nan, 0.5])
    np.testing.assert_allclose(table["load_kw"], [1, 0, 0, 4, 0])
    assert set(table["grid_kw"]) == {-2}


@pytest.mark.parametrize(
    ("sensors", "token", "alert"),
    [
        ('{ pv_kw = "sensor.house" }', TOKEN, "sensor.house is in Wh, but pv_kw needs W"),
        ('{ pv_kw = "sensor.typo" }', TOKEN, "no values of sensor.typo"),
        ('{ pv_kw = "sensor.pv" }', "an-expired-token", "refused the token"),
    ],
)
def test_a_fault_is_told(site_with, monkeypatch, caplog, sensors, token, alert):
    monkeypatch.setenv("WATTAHEAD_HA_TOKEN", token)
    site = site_with(sensors)
    live = LiveSite(site, Clock(), SiteCache(np.inf))
    HomeAssistantPoller(live, site.service.home_assistant).poll()
    assert alert in str(live.alerts()) and live.store.changes(0) is None
    assert token not in caplog.text


def test_a_missing_token_stops_the_start(site_with, monkeypatch):
    monkeypatch.delenv("WATTAHEAD_HA_TOKEN")
    site = site_with('{ pv_kw = "sensor.pv" }')
    with pytest.raises(InputError, match="WATTAHEAD_HA_TOKEN"), served(site):
        pass
