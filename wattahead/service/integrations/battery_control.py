"""Keep a site's battery at its instruction through a driver, or else on self-consumption."""

import logging
import math
import threading
from dataclasses import replace

import pandas as pd

from wattahead.features.clock import HOUR, MINUTE
from wattahead.mpc.instruction import Instruction
from wattahead.pipelines import times
from wattahead.pipelines.config.drivers import DriverSection, MeteringDriverSection
from wattahead.pipelines.drivers.base import Driver, DriverError, MeterReading
from wattahead.service.integrations.meter_log import MeterLog
from wattahead.service.integrations.write_guard import WriteBudget, WriteGuard
from wattahead.service.runtime.integration import Integration
from wattahead.service.runtime.live_site import LiveSite
from wattahead.service.schemas import DriverStatus, Forecast, Plan

log = logging.getLogger(__name__)

_CYCLE = pd.Timedelta(seconds=10)
# A reading that fails for less than this is only tried again.
_LINK_GRACE = pd.Timedelta(seconds=25)
_FRESH_READING = 5 * MINUTE
# Inverters ramp, and meters are read at different moments.
_FOLLOW_WITHIN, _FOLLOW_SHARE, _FOLLOW_KW = 5 * MINUTE, 0.15, 0.3
# A battery tapers near full, and has a reserve of its own near empty.
_NEARLY_FULL, _NEARLY_EMPTY = 0.9, 0.2
# Within this of zero, a net load keeps its last sign, so that a mode does not flap.
_SIGN_KW = 0.3


class BatteryControl(Integration):
    """It has a thread of its own, so that neither a slow plan nor another site can hold it up."""

    name, subscribes = "driver", True

    def __init__(self, live: LiveSite, kind: str, driver: Driver, settings: DriverSection) -> None:
        self._live, self._kind, self._driver, self._controls = live, kind, driver, settings.control
        budget = settings.daily_writes or driver.daily_writes
        self._guard = WriteGuard(driver, WriteBudget(budget, live.store, live.site.timezone))
        stores = isinstance(settings, MeteringDriverSection) and settings.meters
        self._meter_log = MeterLog(live) if stores else None
        self._plan: Plan | None = None
        self._has_surplus = False
        self._failing_since: pd.Timestamp | None = None
        self._deviating_since: pd.Timestamp | None = None
        self._next_cycle = live.now()
        self._wake, self._stopping = threading.Event(), False
        self._lock = threading.Lock()
        self._thread = threading.Thread(target=self._run, name=self.name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def poll(self) -> None:
        if self._live.now() >= self._next_cycle:
            self._wake.set()

    def publish(self, forecast: Forecast, plan: Plan | None) -> None:
        if plan != self._plan:
            self._plan = plan
            self._wake.set()

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()

    def join(self, timeout_s: float) -> None:
        if self._thread.is_alive():
            self._thread.join(timeout_s)

    def cycle(self) -> None:
        """Read the hardware once, and write whatever is due."""
        with self._lock:
            now = self._live.now()
            self._next_cycle = now + _CYCLE
            try:
                self._follow_plan(now)
            # A fault in a plug-in or in this code must not leave the battery forced.
            except Exception as error:
                self._fail(now, error)

    def _run(self) -> None:
        while not self._stopping:
            self._wake.clear()
            self.cycle()
            if not self._stopping:
                self._wake.wait(_CYCLE.total_seconds())
        try:
            self._release(self._live.now())
            self._driver.close()
        except Exception as error:
            log.warning("%s: %s %s", self._live.site.name, error, self._fallback())

    def _follow_plan(self, now: pd.Timestamp) -> None:
        driver, guard, plan = self._driver, self._guard, self._plan
        reading = driver.read()
        if self._meter_log:
            self._meter_log.add(reading, now)
        reading = self._completed(reading, now)
        instruction, wanted = None, driver.self_consumption()
        if not (reason := self._reason_to_release(plan, reading, now)) and plan:
            instruction = self._at_this_moment(plan, reading)
            wanted = driver.settings(instruction, reading)
        if self._controls:
            guard.keep(wanted, now)
        self._failing_since = None
        self._live.report("driver", guard.fault)
        is_held = self._controls and guard.held == wanted
        self._check_following(instruction if is_held else None, reading, now)
        is_shown = is_held or not self._controls
        self._show(now, dict(wanted if is_shown else guard.held or {}), reason or guard.fault)

    def _fail(self, now: pd.Timestamp, error: Exception) -> None:
        self._failing_since = self._failing_since or now
        if not isinstance(error, DriverError):
            log.warning("%s: the driver failed.", self._live.site.name, exc_info=True)
        elif self._guard.held is not None and now - self._failing_since < _LINK_GRACE:
            return
        cause = str(error) if isinstance(error, DriverError) else f"The driver failed: {error!r}."
        try:
            self._release(now)
        except Exception:
            cause = f"{cause} {self._fallback()}"
        self._live.report("driver", cause)
        self._check_following(None, MeterReading(), now)
        self._show(now, dict(self._guard.held or {}), cause)

    def _release(self, now: pd.Timestamp) -> None:
        if self._controls:
            self._guard.keep(self._driver.self_consumption(), now)

    def _fallback(self) -> str:
        if lapse_s := self._driver.lapses_after_s:
            return f"Its timer returns the battery to self-consumption within {lapse_s:.0f} s."
        return "It has no timer, so the battery may keep its last setting. Check it by hand."

    def _completed(self, reading: MeterReading, now: pd.Timestamp) -> MeterReading:
        """Add recent measurements that came by other ways, and drop a false state of charge."""
        live, recent = self._live, {}
        for name in ("soc", "battery_kw", "grid_kw"):
            if getattr(reading, name) is None:
                recent[name] = live.latest_reading(name, now - _FRESH_READING)
        reading = replace(reading, **recent)
        if reading.soc is not None:
            reading = replace(reading, soc=live.believable_soc(reading.soc, now))
        return reading

    def _reason_to_release(
        self, plan: Plan | None, reading: MeterReading, now: pd.Timestamp
    ) -> str:
        if (override := self._live.overrides.current(now)) and override.mode == "pause":
            return "Control is paused."
        if plan is None:
            return "There is no plan, which needs a recent state of charge."
        if now > plan.expires_at:
            return "The last plan has expired."
        if override:
            return ""
        oldest = max(HOUR, 2 * self._live.site.step)
        if reading.grid_kw is None and (plan.measurement_age_s or 0) > oldest.total_seconds():
            return "The measurements have stopped."
        if plan.unknown_prices:
            return f"{plan.unknown_prices[0]} is not known for this step."
        return ""

    def _at_this_moment(self, plan: Plan, reading: MeterReading) -> Instruction:
        """The instruction with its limits on charge and import worked into its bounds on power.

        Where it has no such limit, the site file's holds.
        """
        given, battery, site = plan.instruction, self._driver.battery, self._live.site
        able = self._driver.capabilities
        assert site.battery
        min_soc = site.battery.min_soc if given.min_soc is None else given.min_soc
        max_soc = site.battery.max_soc if given.max_soc is None else given.max_soc
        import_kw = site.grid.max_import_kw if given.max_import_kw is None else given.max_import_kw
        bounds_kw = battery.clip(given.battery_min_kw), battery.clip(given.battery_max_kw)
        planned = Instruction(given.grid_setpoint_kw, *bounds_kw, math.inf, max_import_kw=import_kw)
        setpoint_kw, low_kw, high_kw = planned.without_limit_as_setpoint().response
        soc = plan.initial_soc if reading.soc is None else reading.soc
        if reading.net_kw is not None and import_kw < math.inf:
            needed_kw = battery.clip(self._driver.tracking_kw(reading.net_kw - import_kw))
            if able.forces_at_rating and reading.net_kw + battery.max_charge_kw > import_kw:
                needed_kw = max(needed_kw, 0.0)
            high_kw = max(high_kw, needed_kw)
        if soc >= max_soc:
            low_kw, high_kw = max(low_kw, 0.0), max(high_kw, 0.0)
        if soc <= min_soc:
            low_kw, high_kw = min(low_kw, 0.0), min(high_kw, 0.0)
        if reading.net_kw is not None and abs(reading.net_kw) > _SIGN_KW:
            self._has_surplus = reading.net_kw < 0
        export_kw, pv_kw = (
            math.inf if kw is None else kw for kw in (given.max_export_kw, given.max_pv_kw)
        )
        # The inverter keeps a fixed limit by itself, and more quickly than it could be told.
        export_kw = export_kw if export_kw < site.grid.max_export_kw else math.inf
        setpoint_kw = min(setpoint_kw, import_kw)
        bounded = Instruction(setpoint_kw, low_kw, high_kw, export_kw, max_pv_kw=pv_kw)
        return able.as_followed(bounded, battery, self._has_surplus)

    def _check_following(
        self, instruction: Instruction | None, reading: MeterReading, now: pd.Timestamp
    ) -> None:
        fault, since, self._deviating_since = None, self._deviating_since, None
        if instruction and (measured_kw := reading.battery_kw) is not None:
            # Without a grid meter, only the bounds can be checked.
            own_net_kw = measured_kw + instruction.grid_setpoint_kw
            wanted_kw = instruction.battery_kw(
                own_net_kw if reading.net_kw is None else reading.net_kw
            )
            soc = 0.5 if reading.soc is None else reading.soc
            is_excused = (soc >= _NEARLY_FULL and wanted_kw < measured_kw <= _FOLLOW_KW) or (
                soc <= _NEARLY_EMPTY and wanted_kw > measured_kw >= -_FOLLOW_KW
            )
            allowed_kw = max(_FOLLOW_KW, _FOLLOW_SHARE * max(self._driver.battery))
            if abs(measured_kw - wanted_kw) > allowed_kw and not is_excused:
                self._deviating_since = since = since or now
                if now - since >= _FOLLOW_WITHIN:
                    fault = (
                        "The battery has not followed its instruction since "
                        f"{times.local(self._live.site, since)}. Check the inverter's own mode and "
                        "limits, the powers under [battery], and that nothing else controls it."
                    )
        self._live.report("driver following", fault)

    def _show(self, now: pd.Timestamp, settings: dict[str, float | str], released: str) -> None:
        plan, budget = self._plan, self._guard.budget
        self._live.driver_status = DriverStatus(
            name=self._kind,
            control=self._controls,
            checked_at=now,
            origin=None if released or plan is None else plan.origin,
            settings=settings,
            released=released or None,
            lapses_after_s=self._driver.lapses_after_s,
            writes_today=budget.used(now),
            daily_writes=budget.most,
        )
