"""One site as the service holds it. Every method may be called from any thread."""

import logging
import math
import threading
import time
from collections.abc import Callable, Hashable, Sequence, Sized
from datetime import datetime

import pandas as pd

from wattahead.credentials import redact
from wattahead.errors import InputError, StoreError, WattaheadError
from wattahead.features.clock import DAY
from wattahead.mpc.controllers.followable import as_planned
from wattahead.mpc.state import MODE, State
from wattahead.pipelines.config import Site
from wattahead.pipelines.config.system import is_controllable, system_of
from wattahead.pipelines.drivers.catalogue import driven_system_of
from wattahead.pipelines.monitor import Health
from wattahead.pipelines.selection.deployment import Deployment
from wattahead.pipelines.series import away_periods
from wattahead.pipelines.storage.away_days import mark_days
from wattahead.pipelines.storage.measurement_store import MeasurementStore, Reading, readings_of
from wattahead.service.refusals import FieldError
from wattahead.service.runtime import intake
from wattahead.service.runtime.demand import Demand
from wattahead.service.runtime.engine import Engine
from wattahead.service.runtime.instruction_log import InstructionLog
from wattahead.service.runtime.measurement_cache import MeasurementCache
from wattahead.service.runtime.overrides import Overrides
from wattahead.service.runtime.savings import savings
from wattahead.service.runtime.site_cache import SiteCache
from wattahead.service.runtime.soc_readings import SocReadings, StartSoc
from wattahead.service.runtime.spill_cache import Spillable
from wattahead.service.runtime.weather import WeatherFeed
from wattahead.service.schemas import (
    MOST_DAYS_AHEAD,
    Away,
    AwayRequest,
    DriverStatus,
    EnergyRequest,
    Forecast,
    Measurement,
    OpenRequest,
    OverrideRequest,
    Plan,
    Price,
    Provenance,
    Savings,
    Status,
    Stored,
    WeatherForecast,
)

log = logging.getLogger(__name__)

Clock = Callable[[], pd.Timestamp]
_DEGRADING = ("models", "files", "weather", "store", "demand")
"""The sources of faults that make an answer degraded."""
# Thermostats report only changes, so their readings can lie hours apart.
_THERMOMETER_SILENCE_S = 3 * 3600
_MOST_DAYS_AWAY = 366
# Reading a file takes many times the memory that its table does.
_file_reads = threading.BoundedSemaphore(2)


class LiveSite:
    """A site's store, forecasts, plans and alerts.

    Its tables, models and cached answers are in memory only while it is `loaded`.
    """

    def __init__(self, site: Site, clock: Clock, cache: SiteCache) -> None:
        self.site, self.now, self.cache = site, clock, cache
        self.store = MeasurementStore(site.store_path)
        self.weather = WeatherFeed(site, self.store)
        self._demand = Demand(site)
        self.health = Health({}, [])
        self.untrained = False
        """Whether the model store can be reached, but holds no usable model."""
        self.deployed = False
        self.has_cold_start = False
        """Whether a champion was trained on too little data to be more than a guess."""
        self.has_received_soc = False
        self.last_training = ""
        self.overrides = Overrides(self.store, site.step)
        self.driver_status: DriverStatus | None = None
        self.price_credits: dict[str, str] = {}
        self.latest: Forecast | None = None
        """The last forecast that was made for the current step, and not for a time given."""
        self.used_at, self.loads = 0.0, 0
        self._lock, self._reporting = threading.RLock(), threading.Lock()
        self._faults: dict[str, str] = {}
        self._measurements: MeasurementCache | None = None
        self._deployment: Spillable[Deployment | None] = Spillable(None)
        self._engine: Engine | None = None
        self._generation, self._stored_revision = 0, 0
        self._checked_origin: pd.Timestamp | None = None
        self._posted_state: tuple[pd.Timestamp, StartSoc, float | None, State] | None = None
        self._soc_readings, self._start_soc = SocReadings(site, self.store), StartSoc(None)
        self._instruction_log = InstructionLog(self.store)
        self._savings: tuple[Forecast, Savings | None] | None = None

    @property
    def _history(self) -> MeasurementCache:
        if self._measurements is None:
            with self._lock:
                try:
                    self._measurements = self._measurements or self._new_history()
                except WattaheadError as error:
                    raise StoreError(str(error)) from error
        return self._measurements

    def _new_history(self) -> MeasurementCache:
        with _file_reads:
            history = MeasurementCache(self.site, self.store, self.site.filed_measurements())
            history.refresh(self.now())
        return history

    @property
    def loaded(self) -> bool:
        return self._engine is not None

    def note_use(self) -> None:
        """Mark the site as recently used. Only requests do so, and background jobs do not."""
        self.used_at = time.monotonic()

    def unload(self) -> bool:
        """Take the site out of memory. Returns False if it is busy."""
        if not self._lock.acquire(blocking=False):
            return False
        try:
            self._engine = self._savings = None
            self.spill()
        finally:
            self._lock.release()
        return True

    def spill(self) -> None:
        """Free whatever a request or a job has brought into memory, unless the site is loaded."""
        if self.loaded or not self._lock.acquire(blocking=False):
            return
        fault = None
        try:
            if not self.loaded:
                self.store.close()
                self.weather.unload()
                self._deployment.unload()
                if self._measurements:
                    self._measurements.unload()
        except StoreError as error:
            fault = str(error)
        finally:
            self._lock.release()
        self.report("memory", fault)

    def close(self) -> None:
        self.store_instructions()
        self.store.close()

    def cache_key(self) -> Hashable:
        """A value that changes whenever the current answers may have. It loads nothing."""
        origin = self.step_of(self.now())
        if self._checked_origin != origin:
            self._checked_origin = origin
            self._stored_revision = self._history.newest(origin)
            if self.has_received_soc:
                # A later reading can show that an earlier one was false.
                self._start_soc = self._soc_readings.measured(origin)
        return (
            origin,
            max(self._stored_revision, self._history.revision),
            self._generation,
            self.weather.generation,
            self._start_soc,
            self.overrides.current(self.now()),
        )

    def step_of(self, time: pd.Timestamp) -> pd.Timestamp:
        return self._history.step_of(time)

    def asked_time(self, at: datetime | None) -> pd.Timestamp | None:
        if at is not None and at > self.now() + MOST_DAYS_AHEAD * DAY:
            raise FieldError("at", f"Ask for a time at most {MOST_DAYS_AHEAD} days ahead.")
        return None if at is None else pd.Timestamp(at.timestamp(), unit="s", tz="UTC")

    def forecast(self, at: pd.Timestamp | None = None) -> Forecast:
        origin, weather = self._inputs(at)
        with self._lock:
            engine = self._fresh_engine(origin)
            made = engine.forecast(origin, weather)
            if at is None:
                if self.latest and self.latest.origin != made.origin:
                    engine.forget_before(origin)
                self.latest = made
        return made

    def plan(
        self,
        soc: float,
        at: pd.Timestamp | None = None,
        peak_kw: float | None = None,
        state: State | None = None,
    ) -> Plan:
        origin, weather = self._inputs(at)
        with self._lock:
            return self._plan(origin, weather, soc, peak_kw, self._whole_state(origin, state))

    def _whole_state(self, origin: pd.Timestamp, given: State | None) -> State:
        """The state that a caller gives, completed from open requests and thermometers."""
        if given:
            try:
                system_of(self.site).check_state(given)
            except InputError as error:
                raise FieldError("state", str(error)) from None
        return self._demand.state(origin) | self._temperatures(origin) | dict(given or {})

    def _plan(
        self,
        origin: pd.Timestamp,
        weather: pd.DataFrame | None,
        soc: float,
        peak_kw: float | None,
        state: State,
    ) -> Plan:
        state = {MODE: self._instruction_log.mode_at(origin - self.site.step), **state}
        override = self.overrides.controller(self.now(), origin)
        return self._fresh_engine(origin).plan(origin, weather, soc, peak_kw, state, override)

    def stated_soc(self, soc: float | None) -> float:
        """A request's state of charge, or else the measured one. With no battery, any will do."""
        if soc is None and self.site.battery:
            soc = self._soc_readings.measured(self.step_of(self.now())).value
        if soc is None and self.site.battery:
            raise FieldError("soc", "It is missing. Give the battery's state of charge, 0 to 1.")
        return soc or 0.0

    def _temperatures(self, origin: pd.Timestamp) -> dict[str, float]:
        """Of each heated asset's recent readings, the one nearest to the step's start."""
        found, start_s = {}, int(origin.timestamp())
        span = start_s - _THERMOMETER_SILENCE_S, start_s + int(self.site.step.total_seconds())
        for key in (f"{name}_temp_c" for name in self.site.heated):
            if len(readings := self.store.series(key, *span)):
                found[key] = float(readings["value"][abs(readings["time"] - start_s).argmin()])
        return found

    def instruct(self, soc: float, peak_kw: float | None, state: State | None = None) -> Plan:
        """Plan for a controller that is about to follow the answer."""
        with self._lock:
            origin = self.step_of(now := self.now())
            start = self._soc_readings.posted(soc, origin, now)
            made = self._issue(origin, start, peak_kw, state)
            # `Demand` has taken over the state of flexible demand, and advances it by itself.
            kept = self._demand.state(origin)
            others = {key: value for key, value in (state or {}).items() if key not in kept}
            self._posted_state = origin, start, peak_kw, others
            self._generation += 1
        return made

    def _issue(
        self, origin: pd.Timestamp, soc: StartSoc, peak_kw: float | None, state: State | None
    ) -> Plan:
        if soc.value is None:
            raise InputError(soc.warning)
        known = self._whole_state(origin, state)
        made = self._plan(*self._inputs(origin), soc.value, peak_kw, known)
        if soc.warning:
            log.warning("%s: %s", self.site.name, soc.warning, extra={"site": self.site.name})
            warnings = [*made.warnings, soc.warning]
            made = made.model_copy(update={"degraded": True, "warnings": warnings})
        self._instruction_log.note(origin, made, known)
        fault = None
        try:
            self._demand.follow(origin, state or {}, made.instruction.orders or {})
        except StoreError as error:
            fault = str(error)
        self.report("demand", fault)
        return made

    def request(self, body: EnergyRequest) -> OpenRequest:
        with self._lock:
            now = self.now()
            self._generation += 1
            return self._demand.ask(body, self.step_of(now), now)

    def open_requests(self) -> list[OpenRequest]:
        with self._lock:
            return self._demand.open_requests(self.step_of(self.now()))

    def override(self, request: OverrideRequest) -> None:
        if self.site.battery is None:
            raise InputError("The site has no battery to override. Add [battery] to its site file.")
        if request.mode == "charge" and not self._can_force_charge:
            raise InputError(
                "The battery cannot be charged from the grid. That needs the driver's mode "
                '"charge", and no ban on it under [grid].'
            )
        with self._lock:
            self.overrides.set(request, self.now())

    @property
    def _can_force_charge(self) -> bool:
        grid = as_planned(driven_system_of(self.site)).grid
        return grid.connected and grid.battery_may_import

    def mark_away(self, request: AwayRequest) -> None:
        start, end = request.start, request.end
        if not 0 < (end - start).days <= _MOST_DAYS_AWAY:
            remedy = f"Give the day of the return, 1 to {_MOST_DAYS_AWAY} days after the start."
            raise FieldError("end", remedy)
        if not request.away and any(
            each.start < end and start < each.end for each in self.site.away
        ):
            raise InputError("The site file has these days under [[away]]. Change them there.")
        with self._lock:
            mark_days(self.store, start, end, request.away)
            self._forget_answers()

    def _forget_answers(self) -> None:
        self._engine = self._engine and Engine(self.site, self._history, self._deployment.get())
        self._generation += 1

    def measurements(self, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
        with self._lock:
            self._fresh_engine(end)
            return self._history.between(start, end)

    def latest_reading(self, name: str, since: pd.Timestamp) -> float | None:
        readings = self.store.series(name, int(since.timestamp()), int(self.now().timestamp()))
        return float(readings["value"][-1]) if len(readings) else None

    def believable_soc(self, soc: float, now: pd.Timestamp) -> float | None:
        return self._soc_readings.believable(soc, now)

    def has_soc(self) -> bool:
        return self._known_state(self.step_of(self.now())) is not None

    def _known_state(
        self, origin: pd.Timestamp
    ) -> tuple[StartSoc, float | None, State | None] | None:
        """The state of charge at the step's start, the month's peak and the assets' state."""
        posted = self._posted_state
        if posted and not origin - self._soc_readings.reach <= posted[0] <= origin:
            posted = None
        if self.site.battery is None:
            state = posted[3] if posted else None
            return (StartSoc(0.0), None, state) if is_controllable(self.site) else None
        soc = self._soc_readings.measured(origin)
        if posted:
            if soc.value is None or posted[0] == origin:
                return posted[1:]
            return soc, None, posted[3]
        return (soc, None, None) if soc.value is not None or soc.warning else None

    def current_plan(self) -> Plan | None:
        """The plan for this step, if a state of charge is known for it."""
        made, fault = None, None
        with self._lock:
            origin = self.step_of(self.now())
            try:
                if known := self._known_state(origin):
                    made = self._issue(origin, *known)
            except InputError as error:
                fault = f"There is no plan. {error}"
        self.report("plan", fault)
        return made

    def store_instructions(self) -> None:
        try:
            self._instruction_log.write()
        except StoreError as error:
            return self.report("instructions", f"Instructions wait to be stored. {error}")
        self.report("instructions", None)

    def add_measurements(self, rows: Sequence[Measurement]) -> Stored:
        readings = intake.measurement_readings(self.site, rows, self.now())
        self.has_received_soc |= any(row.soc is not None for row in rows)
        return self._add(rows, readings)

    def add_prices(self, rows: Sequence[Price]) -> Stored:
        anchor = self._history.anchor
        return self._add(rows, intake.price_readings(self.site, rows, self.now(), anchor))

    def add_price_steps(self, column: str, prices: pd.Series) -> None:
        """Store prices that are already on the site's steps."""
        self._add(prices, readings_of(column, prices))

    def add_weather(self, forecast: WeatherForecast) -> Stored:
        now = self.now()
        # A forecast that came within the running step would otherwise wait for the next one.
        dated = forecast.model_copy(update={"issued_at": forecast.issued_at or self.step_of(now)})
        changed = self.weather.add(*intake.weather_readings(dated, now))
        return Stored(rows=len(forecast.rows), changed=changed)

    def read_files(self) -> None:
        history = self._new_history()
        with self._lock:
            self._measurements = history
            self._forget_answers()

    def deploy(self, deployment: Deployment) -> None:
        """Change over to `deployment`, once it has been seen to answer."""
        origin, weather = self._inputs(None)
        with self._lock:
            self._fresh_engine(origin)
            engine = Engine(self.site, self._history, deployment)
            if fault := engine.fault(origin, weather):
                raise StoreError(f"The champions do not work: {fault}. Train again.")
            self._engine, self._deployment, self.deployed = engine, Spillable(deployment), True
            self.has_cold_start = any(
                m.is_cold_start for m in deployment.champions.by_target.values()
            )
            self._generation += 1

    def report(self, source: str, fault: str | None) -> None:
        """Raise the alert of one `source`, or clear it if `fault` is None or empty."""
        fault = redact(fault) if fault else None
        if self._faults.get(source) == fault:
            return
        with self._reporting:
            others = {name: text for name, text in self._faults.items() if name != source}
            self._faults = others | ({source: fault} if fault else {})
            self._generation += source in _DEGRADING
        if fault:
            log.warning("%s: %s", self.site.name, fault, extra={"site": self.site.name})
        else:
            log.info("%s: %s: in order.", self.site.name, source)

    def alerts(self) -> list[str]:
        return [*self._faults.values(), *self.health.alerts]

    def status(self) -> Status:
        site, forecast, zone = self.site, self.forecast(), self.site.timezone
        return Status(
            **{name: getattr(forecast, name) for name in Provenance.model_fields},
            timezone=site.timezone,
            currency=site.currency,
            credits=list(dict.fromkeys(self.price_credits.values())),
            has_battery=site.battery is not None,
            savings=self._savings_for(forecast),
            health={
                target: {
                    key: value if math.isfinite(value) else None for key, value in each.items()
                }
                for target, each in self.health.figures.items()
            },
            alerts=self.alerts(),
            last_training=self.last_training,
            driver=self.driver_status,
            override=self.overrides.current(self.now()),
            away=[
                Away(start=start.tz_convert(zone).date(), end=end.tz_convert(zone).date())
                for start, end in sorted(away_periods(site))
                if end > self.now()
            ],
        )

    def _savings_for(self, current: Forecast) -> Savings | None:
        """The savings so far. They have the forecast's inputs, so they are cached as long."""
        if self._savings and self._savings[0] is current:
            return self._savings[1]
        origin = pd.Timestamp(current.origin).tz_convert("UTC")
        self.store_instructions()
        issued = self.store.instructions()
        issued, found = issued[issued.index < origin], None
        if len(issued) and is_controllable(self.site):
            with self._lock:
                data = self._history.around(issued.index[0], origin)
            found = savings(self.site, data, issued, origin)
        self._savings = (current, found)
        return found

    def _add(self, rows: Sized, readings: list[Reading]) -> Stored:
        try:
            changed = self.store.add(readings)
        except StoreError as error:
            self.report("store", str(error))
            raise
        self._checked_origin = None
        self.report("store", None)
        return Stored(rows=len(rows), changed=changed)

    def _inputs(self, at: pd.Timestamp | None) -> tuple[pd.Timestamp, pd.DataFrame | None]:
        now = self.now()
        origin = self.step_of(now if at is None else at)
        return origin, self.weather.table(origin, now)

    def _fresh_engine(self, origin: pd.Timestamp) -> Engine:
        if self._engine is None:
            self.cache.trim(keep=self)
            self._engine = Engine(self.site, self._history, self._deployment.get())
            self.loads += 1
        change = None
        try:
            change = self._history.refresh(origin)
        except StoreError as error:
            self.report("store", str(error))
        faults = self._faults
        self._engine.update(change, [faults[source] for source in _DEGRADING if source in faults])
        return self._engine
