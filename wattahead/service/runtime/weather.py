"""A site's weather forecasts: those that it fetches, and those that it is sent."""

import threading
from contextlib import suppress

import pandas as pd

from wattahead.errors import InputError
from wattahead.features.clock import DAY
from wattahead.features.weather import ISSUED_AT
from wattahead.features.windows import HISTORY_DAYS
from wattahead.pipelines.config import Site
from wattahead.pipelines.storage.measurement_store import MeasurementStore, Reading
from wattahead.pipelines.weather import site_weather
from wattahead.service.runtime.engine import KEPT_DAYS, cached
from wattahead.service.runtime.spill_cache import Spillable
from wattahead.service.schemas import MOST_DAYS_AHEAD


class WeatherFeed:
    """Joins fetched and posted forecasts into one table for each day.

    A day's table stays the same object until a new forecast arrives, which is how the engine knows
    that its answers still hold. Only a request for a past day waits for a fetch.
    """

    def __init__(self, site: Site, store: MeasurementStore) -> None:
        self._site, self._store, self._lock = site, store, threading.Lock()
        self.generation = 0
        self._fetched: Spillable[pd.DataFrame | None] = Spillable(None)
        self._days: dict[pd.Timestamp, pd.DataFrame | None] = {}

    def fetch(self, now: pd.Timestamp) -> None:
        span = (now - 2 * DAY, now + (MOST_DAYS_AHEAD + 1) * DAY)
        table = site_weather(self._site, *span)
        if table is not None and not table.equals(self._fetched.get()):
            self._fetched = Spillable(table)
            self._days, self.generation = {}, self.generation + 1

    def add(self, issued_at: int, readings: list[Reading]) -> int:
        changed = self._store.add_weather(issued_at, readings)
        self._days, self.generation = {}, self.generation + 1
        return changed

    def unload(self) -> None:
        self._days = {}
        self._fetched.unload()

    def table(self, origin: pd.Timestamp, now: pd.Timestamp) -> pd.DataFrame | None:
        day, days = origin.floor("D"), self._days
        with self._lock:
            if day in days:
                return cached(days, day, lambda: None, KEPT_DAYS)
        fetched = self._fetched.get()
        if self._site.weather and origin < now - DAY:
            # `fetch` reports a bad file.
            with suppress(InputError):
                fetched = site_weather(self._site, day, day + DAY)
        span = (day - HISTORY_DAYS * DAY, day + DAY + self._site.horizon)
        posted = self._store.weather(*(int(time.timestamp()) for time in span))
        joined = posted if fetched is None else fetched
        if fetched is not None and posted is not None:
            # What was fetched includes what had been posted by then, and may since be corrected.
            old, new = (pd.MultiIndex.from_frame(t[[ISSUED_AT, "time"]]) for t in (fetched, posted))
            joined = pd.concat([fetched[~old.isin(new)], posted], ignore_index=True)
        with self._lock:
            return cached(days, day, lambda: joined, KEPT_DAYS)
