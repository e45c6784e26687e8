"""The recurring jobs of one site, which the scheduler calls."""

import logging
import threading
import time
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress

import pandas as pd

from wattahead.credentials import redact
from wattahead.errors import InputError, StoreError, WattaheadError
from wattahead.features.clock import DAY, HOUR, MINUTE
from wattahead.pipelines.monitor import Health, monitor
from wattahead.pipelines.selection.deployment import deployment_stamp, load_deployment
from wattahead.service.runtime import training
from wattahead.service.runtime.integration import Integration
from wattahead.service.runtime.live_site import LiveSite

log = logging.getLogger(__name__)

# How long a site's first answer waits for a model store or a weather service.
_TIMEOUT_S = 20
_RETRY = 5 * MINUTE
_REFETCH = 15 * MINUTE
_UNLOADED = "The models have not been loaded yet. A baseline stands in."


class RemoteCalls:
    """Runs calls to one outside service in turn, and stops waiting while one is overdue."""

    def __init__(self) -> None:
        self._turn = threading.Lock()
        self._current: tuple[float, Callable[[], float]] | None = None

    def run(self, job: Callable[[], None], timeout_s: Callable[[], float]) -> None:
        def in_turn() -> None:
            # The site's recurring job meets the same fault, and reports it.
            with self._turn, suppress(Exception):
                self._current = time.monotonic(), timeout_s
                try:
                    job()
                finally:
                    self._current = None

        if not self._is_overdue():
            call = threading.Thread(target=in_turn, name="remote call", daemon=True)
            call.start()
            while call.is_alive() and not self._is_overdue():
                call.join(0.1)

    def _is_overdue(self) -> bool:
        current = self._current
        return current is not None and time.monotonic() - current[0] > current[1]()


class SiteJobs:
    """Each job returns at once unless the site has been opened, and something is due or new."""

    def __init__(
        self,
        live: LiveSite,
        integrations: Sequence[Integration],
        model_calls: RemoteCalls,
        weather_calls: RemoteCalls,
    ) -> None:
        self.live, self.integrations = live, integrations
        self.is_open = False
        self.open_fault = ""
        self._subscribers = [each for each in integrations if each.subscribes]
        self._model_calls, self._weather_calls = model_calls, weather_calls
        self._opening, self._following = threading.Lock(), threading.Lock()
        self._files = self._file_stamps()
        self._stamp: Hashable = None
        self._published_key: Hashable = None
        self._load_fault, self._models_checked, self._models_work = "", False, False
        self._due: dict[str, pd.Timestamp] = {}
        self._is_silent = True

    def open(self) -> None:
        """Read the data, the weather and the models, which a site's first answer waits for."""
        with self._opening:
            if self.is_open:
                return
            try:
                self.live.step_of(self.live.now())
            except StoreError as error:
                self.open_fault = str(error)
                raise
            if self.live.site.weather:
                self._weather_calls.run(self._fetch_weather, lambda: _TIMEOUT_S)
            # Once the store has answered, a delay means a slow machine, so the wait is longer.
            self._model_calls.run(
                self._follow_models, lambda: _TIMEOUT_S * (1 if self._stamp is None else 6)
            )
            if not self._models_checked:
                self.live.report("models", _UNLOADED)
            self.is_open, self.open_fault = True, ""
        self.live.forecast()

    def open_ahead(self) -> None:
        """Open the site before any request, if it plans by itself or memory has room."""
        live = self.live
        wanted = self._subscribers or live.has_received_soc
        if not self.is_open and (wanted or live.cache.has_room) and self._is_due("open", _RETRY):
            with suppress(StoreError):
                self.open()
        live.report("open", self.open_fault)

    def warm_up(self) -> None:
        """Make one plan, so that no request waits for the planner to compile."""
        with suppress(WattaheadError):
            if battery := self.live.site.battery:
                self.live.plan(battery.initial_soc)

    def step(self) -> None:
        """Keep the current step's answers ready, and publish them.

        An unloaded site is loaded for this only if it has a plan to make, or a subscriber.
        """
        live, subscribers = self.live, self._subscribers
        if self.is_open:
            key = live.cache_key(), [each.session for each in subscribers]
            if key != self._published_key:
                if live.loaded or subscribers or live.has_soc():
                    forecast, plan = live.forecast(), live.current_plan()
                    for each in subscribers:
                        each.publish(forecast, plan)
                self._published_key = key
            live.store_instructions()
        live.spill()

    def models(self) -> None:
        if self.is_open:
            self._follow_models()

    def health(self) -> None:
        """Judge the champions once a day, and again when a silent meter is heard from."""
        live = self.live
        age_s = live.latest.measurement_age_s if live.latest else None
        was_silent, self._is_silent = self._is_silent, age_s is None or age_s >= DAY.total_seconds()
        if was_silent and not self._is_silent and live.health.alerts:
            self._due["health"] = live.now()
        if self._models_work and self._is_due("health", DAY):
            try:
                live.health = monitor(live.site, until=live.now())
            except WattaheadError as error:
                self._due["health"] = live.now() + HOUR
                live.health = Health({}, [redact(f"The models cannot be judged. {error}")])

    def files(self) -> None:
        """Read the data files again when something else has written to them."""
        if not self.is_open:
            return
        stamps = []
        try:
            if (stamps := self._file_stamps()) != self._files:
                self._files = stamps
                self.live.read_files()
                self.live.report("files", None)
        except (InputError, OSError) as error:
            # A file that was away for a moment may come back unchanged.
            self._files = self._files if stamps else []
            self.live.report("files", f"{error} The files as last read stay in use.")

    def weather(self) -> None:
        if self.is_open and self.live.site.weather:
            self._fetch_weather()

    def poll(self, name: str) -> None:
        for each in self.integrations:
            if each.name == name:
                each.poll()

    def train(self, stop: threading.Event) -> None:
        if self._is_due("training", _RETRY) and training.may_be_due(self.live):
            self.open()
            training.train_if_due(self.live, stop)

    def _fetch_weather(self) -> None:
        if self._is_due("weather", _REFETCH):
            try:
                self.live.weather.fetch(self.live.now())
                self.live.report("weather", None)
            except InputError as error:
                self.live.report("weather", str(error))

    def _follow_models(self) -> None:
        """Follow promotions and rollbacks."""
        live = self.live
        with self._following:
            try:
                stamp = deployment_stamp(live.site)
            except StoreError as error:
                fault, live.untrained = str(error), False
            else:
                if stamp != self._stamp or (self._load_fault and self._is_due("load", _RETRY)):
                    self._stamp = stamp
                    self._load_fault = self._load()
                fault = self._load_fault
                live.untrained = bool(fault) and not live.deployed
            kept = "The last good models stay in use." if live.deployed else "A baseline stands in."
            live.report("models", fault and f"{fault} {kept}")
            self._models_checked, self._models_work = True, not fault

    def _load(self) -> str:
        live = self.live
        self._due["load"] = live.now() + _RETRY
        try:
            deployment = load_deployment(live.site)
            live.deploy(deployment)
        except WattaheadError as error:
            return str(error)
        except Exception as error:
            return f"The stored models cannot be opened ({error!r}). Train again."
        self._due["health"] = live.now()
        versions = ", ".join(f"{n} version {v}" for n, v in deployment.champions.versions.items())
        log.info("Using %s.", versions)
        return ""

    def _is_due(self, job: str, every: pd.Timedelta) -> bool:
        now = self.live.now()
        if due := now >= self._due.get(job, now):
            self._due[job] = now + every
        return due

    def _file_stamps(self) -> list[tuple[object, ...]]:
        paths = self.live.site.data.paths(self.live.site.path)
        return [(path, path.stat().st_mtime_ns, path.stat().st_size) for path in paths]
