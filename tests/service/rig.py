"""A generated home, a clock that tests set, and a real server on loopback."""

import math
import socket
import threading
import time
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache

import httpx
import pandas as pd

from wattahead import load_site
from wattahead.features import sample
from wattahead.pipelines.storage.output import csv_text
from wattahead.service.api.routes import http_server
from wattahead.service.integrations.catalogue import integrations_of
from wattahead.service.runtime.live_site import LiveSite
from wattahead.service.runtime.scheduler import ServedSites, running
from wattahead.service.runtime.site_cache import SiteCache

STEP = pd.Timedelta("30min")
FILED_UNTIL = pd.Timestamp("2023-05-20T15:00Z")
SITE = f"""
name = "home"
timezone = "{sample.TIMEZONE}"
latitude = {sample.LATITUDE}
longitude = {sample.LONGITUDE}
holidays = "none"
step = "30min"
data.files = ["measurements.csv"]
pv.peak_kw = {sample.PEAK_KW}
battery = {{ capacity_kwh = 10.0, max_charge_kw = 5.0, max_discharge_kw = 5.0 }}
grid.max_import_kw = 15.0
training.forecasters = ["profile", "ridge"]
tariff = {{ currency = "<b>$", import_price = "import_price", export_price = 0.04 }}

[service]
store = "kept.db"
"""
ROOT = "/v1/sites/home"


@cache
def home() -> pd.DataFrame:
    table = sample.generated_home().set_index("time")["2023-04-25":"2023-06-10"]
    return table.assign(import_price=[0.1 if 4 <= hour < 10 else 0.4 for hour in table.index.hour])


def write_site(folder, more="", text=SITE):
    """The files hold measurements up to `FILED_UNTIL`, and prices for a day longer."""
    table = home()[: FILED_UNTIL + 48 * STEP].copy()
    table.loc[FILED_UNTIL:, ["pv_kw", "load_kw"]] = None
    folder.mkdir(exist_ok=True)
    (folder / "measurements.csv").write_text(csv_text(table.reset_index()))
    (folder / "site.toml").write_text(text + more)
    return load_site(folder)


def rows(table):
    return [{"time": time.isoformat(), **row} for time, row in table.to_dict("index").items()]


def stored(live, name):
    """One quantity's stored readings, by time."""
    records = live.store.readings()[name]
    return pd.Series(records["value"], pd.to_datetime(records["time"], unit="s", utc=True))


def eventually(check, seconds=120, pause_s=0.02):
    """What `check` returns, once that is true. The limit only ends a test that has failed."""
    deadline = time.monotonic() + seconds
    while not (found := check()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(pause_s)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def room_for(count):
    """A memory in which each loaded site takes 1, and nothing else takes any."""
    memory = SiteCache(count, lambda: sum(each.loaded for each in memory.sites))
    # A collection walks all of torch, and frees nothing that this memory counts.
    memory._release_memory = lambda: None
    return memory


@dataclass
class Clock:
    time: pd.Timestamp = FILED_UNTIL + pd.Timedelta("20s")

    def __call__(self):
        return self.time


@dataclass
class Service:
    url: str
    http: httpx.Client
    clock: Clock
    served: ServedSites
    name: str

    @property
    def live(self) -> LiveSite:
        return self.served.sites[self.name].live

    def of(self, name):
        return replace(self, name=name)

    def get(self, route="", **query):
        answer = self.http.get(f"/v1/sites/{self.name}{route}", params=query)
        assert answer.status_code == 200, answer.text
        return answer.json()

    def post(self, route, body):
        answer = self.http.post(f"/v1/sites/{self.name}{route}", json=body)
        assert answer.status_code == 200, answer.text
        return answer.json()


@contextmanager
def served(*sites, token=None, clock=None, tick_s=0.05, memory=None, port=0, proxy=None):
    clock = clock or Clock()
    listener = socket.socket(proto=socket.IPPROTO_TCP)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    listener.bind(("127.0.0.1", port))
    listener.listen()
    url = f"http://127.0.0.1:{listener.getsockname()[1]}"
    with (
        listener,
        running(sites, memory or SiteCache(math.inf), integrations_of, clock, tick_s) as live,
    ):
        server = http_server(live, token, proxy)
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            with httpx.Client(base_url=url, timeout=120) as http:
                yield Service(url, http, clock, live, next(iter(live.sites)))
        finally:
            server.should_exit = True
            thread.join()
