"""Write a driver's settings sparingly: only on a change or for its timer, and within a budget."""

import math
from contextlib import suppress

import pandas as pd

from wattahead.errors import StoreError
from wattahead.features.clock import HOUR, MINUTE
from wattahead.pipelines.drivers.base import DeviceSettings, Driver, DriverError, LinkError
from wattahead.pipelines.storage.measurement_store import MeasurementStore

_DAY_MARK, _COUNT_MARK = "writes day", "writes count"


class WriteBudget:
    """Counts each local day's writes. The count outlives a restart, to within 1% of the budget."""

    def __init__(self, most: int, store: MeasurementStore, timezone: str) -> None:
        self.most, self._store, self._timezone = most, store, timezone
        self._day: int | None = None
        self._count = 0

    def used(self, now: pd.Timestamp) -> int:
        if (day := now.tz_convert(self._timezone).toordinal()) != self._day:
            self._day, self._count = day, 0
            with suppress(StoreError):
                if self._store.mark(_DAY_MARK) == day:
                    self._count = self._store.mark(_COUNT_MARK) or 0
        return self._count

    def spend(self, now: pd.Timestamp) -> None:
        self._count = self.used(now) + 1
        # A full disk must not keep the battery from returning to self-consumption.
        with suppress(StoreError):
            if self._day and self._count % math.ceil(self.most / 100) == 0:
                self._store.set_marks({_COUNT_MARK: self._count, _DAY_MARK: self._day})


class WriteGuard:
    """Keeps the hardware at the wanted settings, or else on self-consumption."""

    def __init__(self, driver: Driver, budget: WriteBudget) -> None:
        self._driver, self.budget = driver, budget
        self.held: DeviceSettings | None = None
        """What the hardware was last seen to hold, or None if that is unknown."""
        self.fault = ""
        self._written_at = self._retry_at = self._release_at = pd.Timestamp(0, tz="UTC")
        self._retry_after = MINUTE

    def keep(self, wanted: DeviceSettings, now: pd.Timestamp) -> None:
        """Write `wanted` if that is due and allowed. Only a lost link raises an error."""
        release = self._driver.self_consumption()
        if wanted != release and self.budget.used(now) >= self.budget.most:
            wanted = release
            self.fault = (
                f"Today's budget of {self.budget.most} writes is used up, so the battery is on "
                "self-consumption until midnight. If the hardware can bear more, raise "
                "daily_writes."
            )
        elif now < self._retry_at:
            wanted = release
        elif wanted == release == self.held:
            self.fault = ""
        if wanted != release or now >= self._release_at:
            self._write(wanted, now, is_release=wanted == release)
        if self.held is None and wanted != release:
            self._write(release, now, is_release=True)

    def _write(self, settings: DeviceSettings, now: pd.Timestamp, is_release: bool) -> None:
        driver, is_repeat = self._driver, settings == self.held
        # A third of the timer leaves room for one repeat to be lost.
        repeat_s = math.inf if is_release else (driver.lapses_after_s or math.inf) / 3
        if is_repeat and 0 <= (now - self._written_at).total_seconds() < repeat_s:
            return
        self.held, self._written_at = None, now
        try:
            found = (driver.repeat if is_repeat else driver.write)(settings)
            _require_same(settings, found)
        except LinkError:
            raise
        except DriverError as error:
            self.fault, self._retry_at = str(error), now + self._retry_after
            # Settings that are refused again and again would wear the hardware for nothing.
            self._retry_after = min(2 * self._retry_after, HOUR)
            self._release_at = self._retry_at if is_release else now
        else:
            self.held = settings
            if not is_release:
                self.fault, self._retry_after = "", MINUTE
        if not is_repeat or driver.repeats_are_writes:
            self.budget.spend(now)


def _require_same(written: DeviceSettings, found: DeviceSettings) -> None:
    for name, value in written.items():
        other = found.get(name)
        are_numbers = isinstance(value, int | float) and isinstance(other, int | float)
        if not (math.isclose(float(value), float(other or 0)) if are_numbers else value == other):
            raise DriverError(
                f"{name} was set to {value}, but reads back as {other}. Check that the inverter "
                "allows outside control, and that nothing else controls it."
            )
