"""Polling, against a stand-in for Home Assistant. tests/home_assistant has the real one."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from tests.service import rig
from tests.service.rig import FILED_UNTIL, STEP, Clock, eventually, served, write_site
from tests.stand_in import http_stand_in
from wattahead import InputError
from wattahead.service.integrations.home_assistant import HomeAssistantPoller
from wattahead.service.runtime.live_site import LiveSite
from wattahead.service.runtime.site_cache import SiteCache

TOKEN = "token-of-home-assistant"
MINUTE = pd.Timedelta("1min")


class Recorder:
    """Each entity's changes, as a value with its unit, by minutes after `FILED_UNTIL`."""

    def __init__(self):
        self.is_up, self.attributes = True, {}
        self.entities = {
            "sensor.pv": {
                -500: "1000 W",
                10: "4000 W",
                60: "unavailable",
                90: "90000 W",
                120: "500 W",
            },
            "sensor.house": {-500: "7000 Wh", 20: "7500 Wh", 100: "9500 Wh"},
            "sensor.feed_in": {-500: "2 kW"},
            "sensor.level": {-500: "20 %", 110: "35 %"},
            "zone.home": {-9000: "1"},
        }

    def __call__(self, request):
        if not self.is_up:
            return None
        if request.headers["Authorization"] != f"Bearer {TOKEN}":
            return 401, ""
        if (name := request.path.removeprefix("/api/states/")) in self.entities:
            state = self.states(name, FILED_UNTIL, pd.Timestamp.now("UTC"))[-1]
            return state | {"attributes": state["attributes"] | self.attributes}
        if not request.path.startswith("/api/history/period/"):
            return 404, ""
        start = datetime.fromisoformat(request.path.removeprefix("/api/history/period/"))
        end = datetime.fromisoformat(request.query["end_time"])
        names = request.query["filter_entity_id"].split(",")
        return [self.states(name, start, end) for name in names if name in self.entities]

    def states(self, name, start, end):
        changes = sorted(self.entities[name].items())
        by_time = {max(FILED_UNTIL + m * MINUTE, start): v.partition(" ") for m, v in changes}
        return [
            {
                "entity_id": name,
                "state": value,
                "attributes": {"unit_of_measurement": unit} if unit else {},
                "last_changed": time.isoformat(),
            }
            for time, (value, _, unit) in by_time.items()
            if time < end
        ]


@pytest.fixture
def recorder():
    return Recorder()


@pytest.fixture
def site_with(recorder, tmp_path, monkeypatch):
    monkeypatch.setenv("WATTAHEAD_HA_TOKEN", TOKEN)
    with http_stand_in(recorder) as url:
        head = f'[service.home_assistant]\nurl = "{url}"\nhistory = "2h"\n'
        yield lambda sensors: write_site(tmp_path, f"{head}sensors = {sensors}")


def poller_of(site):
    """A site whose clock stands four steps after the files' end, and a function that polls it."""
    live = LiveSite(site, Clock(Clock.time + 4 * STEP), SiteCache(np.inf))
    return live, HomeAssistantPoller(live, site.service.home_assistant).poll


def stored(site, column, steps=4):
    times = pd.date_range(FILED_UNTIL, periods=steps, freq=STEP)
    return site.measurements()[column].reindex(times)


def test_changes_of_state_become_steps(site_with, models):
    site = site_with(
        '{ pv_kw = "sensor.pv", load_total_kwh = "sensor.house", grid_kw = "-sensor.feed_in", '
        'soc = "sensor.level" }'
    )
    with served(site, clock=Clock(Clock.time + 4 * STEP)) as service:
        eventually(lambda: "impossible values of pv_kw" in str(service.get()["alerts"]))
        assert service.get("/plan")["initial_soc"] == pytest.approx(0.35)
        service.clock.time += STEP
        eventually(lambda: service.get()["measurement_age_s"] == 0)
    np.testing.assert_allclose(stored(site, "pv_kw", 5), [3, 4, np.nan, np.nan, 0.5])
    np.testing.assert_allclose(stored(site, "load_kw", 5), [1, 0, 0, 4, 0])
    assert set(stored(site, "grid_kw", 5)) == {-2}


def test_each_state_has_its_own_unit_and_one_without_blocks_nothing(site_with, recorder):
    recorder.entities["sensor.pv"] = {-9: "700", 30: "2000 W", 60: "3 kW"}
    site = site_with('{ pv_kw = "sensor.pv", grid_kw = ["sensor.feed_in", "-sensor.pv"] }')
    live, poll = poller_of(site)
    poll()
    np.testing.assert_allclose(stored(site, "pv_kw"), [np.nan, 2, 3, 3])
    np.testing.assert_allclose(stored(site, "grid_kw"), [np.nan, 0, -1, -1])
    assert "sensor.pv is in no unit" in str(live.alerts())


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({175: "2 kW"}, [np.nan, np.nan, 2]),
        # Only the network was down, and Home Assistant went on recording.
        ({minute: f"{1 + minute % 2} kW" for minute in range(120, 240)}, [1.5, 1.5, 1.5]),
    ],
)
def test_nothing_is_held_over_while_it_is_down(site_with, recorder, changes, expected):
    recorder.entities["sensor.pv"] = {-9: "3 kW"}
    live, poll = poller_of(site := site_with('{ pv_kw = "sensor.pv" }'))
    poll()
    recorder.is_up = False
    for minutes in (30, 20):
        live.now.time += minutes * MINUTE
        poll()
    assert "does not answer" in str(live.alerts())
    recorder.is_up, live.now.time = True, Clock.time + 7 * STEP
    recorder.entities["sensor.pv"] |= changes
    poll()
    np.testing.assert_allclose(stored(site, "pv_kw", 7)[4:], expected)
    assert ("was not recording" in str(live.alerts())) == np.isnan(expected[0])


@pytest.mark.parametrize(("people", "blank_steps"), [("1", 2 * 48), ("0", 0)])
def test_a_restart_shows_an_outage_that_nobody_watched(site_with, recorder, people, blank_steps):
    """The marker is recorded anew at a start, and also changes when someone leaves."""
    live, poll = poller_of(site := site_with('{ load_kw = "sensor.house" }'))
    back = 150 + 2 * 1440
    recorder.entities["sensor.house"] = {-9: "1 kW", 150: "2 kW", back + 1: "3 kW"}
    recorder.entities["zone.home"][back] = people
    poll()
    live.now.time += pd.Timedelta(days=3)
    for _ in range(3):
        poll()
    assert stored(site, "load_kw", 3 * 48).isna().sum() == blank_steps


@pytest.mark.parametrize(
    ("unit", "attributes", "expected"),
    [
        ("ct/kWh", {}, [0.3, np.nan]),
        (
            "EUR/MWh",
            {
                "raw_today": [
                    {
                        "start": "2023-05-20T19:00+02:00",
                        "end": "2023-05-20T20:00+02:00",
                        "value": 50,
                    }
                ]
            },
            [0.05, 0.05],
        ),
        (
            "€/kWh",
            {
                "prices": [
                    {"time": f"2023-05-20 17:{m}:00+00:00", "price": m / 100} for m in (15, 30, 45)
                ]
            },
            [0.15, 0.375],
        ),
    ],
)
def test_a_price_entity_gives_past_and_coming_prices(
    site_with, recorder, unit, attributes, expected
):
    recorder.entities["sensor.price"] = {-9: f"20 {unit}", 60: f"30 {unit}"}
    recorder.attributes = attributes
    live, poll = poller_of(site_with('{}\nprices.import_price = "sensor.price"'))
    poll()
    prices = rig.stored(live, "import_price").reindex(FILED_UNTIL + STEP * np.arange(6))
    factor = {"ct/kWh": 0.01, "EUR/MWh": 0.001, "€/kWh": 1}[unit]
    np.testing.assert_allclose(prices, [*factor * np.array([20, 20, 30, 30]), *expected])
    assert not live.alerts()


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
    live, poll = poller_of(site_with(sensors))
    poll()
    assert alert in str(live.alerts()) and live.store.changes(0) is None
    assert token not in caplog.text


def test_a_missing_token_stops_the_start(site_with, monkeypatch):
    monkeypatch.delenv("WATTAHEAD_HA_TOKEN")
    site = site_with('{ pv_kw = "sensor.pv" }')
    with pytest.raises(InputError, match="WATTAHEAD_HA_TOKEN"), served(site):
        pass
