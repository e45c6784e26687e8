"""A site's measurements in memory, kept in step with its store."""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wattahead.features import screening
from wattahead.features.clock import DAY
from wattahead.features.windows import HISTORY_DAYS
from wattahead.pipelines.config import Site
from wattahead.pipelines.storage.measurement_steps import (
    NEVER,
    REACH,
    at_steps,
    grid_anchor,
    overlay,
    to_steps,
)
from wattahead.pipelines.storage.measurement_store import MeasurementStore, utc
from wattahead.service.runtime.spill_cache import Spillable

log = logging.getLogger(__name__)

_PRICE_HISTORY = 15 * DAY


@dataclass(frozen=True)
class Change:
    measured_from: pd.Timestamp | None
    """The first step whose measurements differ."""
    prices: bool


class MeasurementCache:
    """The table of `Site.measurements`, updated by reading only new rows. Not thread-safe."""

    def __init__(self, site: Site, store: MeasurementStore, filed: pd.DataFrame) -> None:
        self._site, self._store, self.revision = site, store, 0
        self._has_filled_pv = False
        self._recent: pd.DataFrame | None = None
        self.anchor = grid_anchor(site, filed)
        self._from_files, self._stored = (
            Spillable(filed),
            Spillable(to_steps(site, {}, self.anchor)),
        )

    def unload(self) -> None:
        self._recent = None
        self._from_files.unload()
        self._stored.unload()

    def newest(self, origin: pd.Timestamp) -> int:
        """The `revision` that `refresh` would reach, found without loading any table."""
        return (self._changes(origin) or [self.revision])[0]

    def _changes(self, origin: pd.Timestamp) -> tuple[int, int, int] | None:
        store, prices = self._store, self._site.price_columns
        # A meter that reports every few seconds should not cost each request a conversion.
        waits = store.only_continues(self.revision, int(origin.timestamp()), prices)
        return None if waits else store.changes(self.revision)

    def refresh(self, origin: pd.Timestamp) -> Change | None:
        """Read the rows that any process has stored, if they could affect a plan from `origin`."""
        store, prices = self._store, self._site.price_columns
        if (changes := self._changes(origin)) is None:
            return None
        revision, *span = changes
        first, last = utc(span) + np.array([-1, 1]) * REACH.to_timedelta64()
        read = (int((first - REACH).timestamp()), int((last + REACH).timestamp()))
        new = to_steps(self._site, store.readings(*read), self.anchor).loc[first:last]
        kept = self._stored.get()
        start, end = kept.index.searchsorted(first), kept.index.searchsorted(last, "right")
        self._stored = Spillable(pd.concat([kept.iloc[:start], new, kept.iloc[end:]]))
        self.revision, self._recent = revision, None

        steps, columns = kept.index[start:end].union(new.index), self._site.columns
        (was, was_s), (now, now_s) = (at_steps(table, steps, columns) for table in (kept, new))
        differs = (was != now) & ~(np.isnan(was) & np.isnan(now))
        is_price = np.array([name in prices for name in columns])
        measured = differs[~is_price].any(axis=0)
        measured |= (was_s != now_s) & (was_s != NEVER) & (now_s != NEVER)
        return Change(
            steps[measured.argmax()] if measured.any() else None, bool(differs[is_price].any())
        )

    def between(self, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
        """Every step from `start` to `end`, blank where nothing is known."""
        steps = pd.date_range(self.step_of(start), end, freq=self._site.step, name="time", unit="s")
        table = overlay(self._site, self._from_files.get(), self._stored.get(), steps)
        if screen := self._site.pv_screen:
            table, filled = screen.apply(table)
            if filled and not self._has_filled_pv:
                self._has_filled_pv = True
                log.info(
                    "%s: pv_kw that is blank while the sun is down counts as 0.", self._site.name
                )
        return table

    def _near(self, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
        """Like `between`, from a table that one step's forecast, plan and warnings share."""
        start, table = self.step_of(start), self._recent
        if table is None or start < table.index[0] or end > table.index[-1]:
            table = self._recent = self.between(start, end + 2 * DAY)
        return table.iloc[table.index.searchsorted(start) : table.index.searchsorted(end, "right")]

    def around(self, first: pd.Timestamp, last: pd.Timestamp, past_days: int = 0) -> pd.DataFrame:
        """The rows that forecasts and plans with origins from `first` to `last` depend on."""
        start = first - max(HISTORY_DAYS, past_days) * DAY
        parts = [self._near(start, last + self._site.horizon)]
        # The last known day of prices fills in for missing ones, however old it is.
        for name in self._site.price_columns:
            latest = self.latest(name, first)
            if latest is not None and latest < start + DAY:
                parts.append(self.between(latest - DAY, latest))
        if len(parts) == 1:
            return parts[0]
        table = pd.concat(parts)
        return table[~table.index.duplicated()].sort_index()

    def latest(self, column: str, before: pd.Timestamp) -> pd.Timestamp | None:
        """The last step before `before` that has a value in `column`."""
        found = (
            _last_valid(part, column, before)
            for part in (self._from_files.get(), self._stored.get())
        )
        latest = max((time for time in found if time is not None), default=None)
        last_step = before - self._site.step
        if column == "pv_kw" and latest != last_step:
            # The night's blanks count as measured zeros.
            latest = self._near(before - 2 * DAY, last_step)[column].last_valid_index() or latest
        return latest

    def warnings(self, origin: pd.Timestamp) -> list[str]:
        """What screening has found in the last day's PV, and in the prices from today on."""
        site = self._site
        start = origin - (_PRICE_HISTORY if site.price_columns else DAY)
        table = self._near(start, origin + site.horizon + DAY)
        return [
            *screening.dark_pv_warnings(table[origin - DAY : origin - site.step], site.timezone),
            *screening.price_unit_warnings(table[site.needed_ahead], site.timezone, origin),
        ]

    def step_of(self, time: pd.Timestamp) -> pd.Timestamp:
        """The start of the step that holds `time`."""
        return (time - (time - self.anchor) % self._site.step).as_unit("s")


def _last_valid(table: pd.DataFrame, column: str, before: pd.Timestamp) -> pd.Timestamp | None:
    has_value = ~np.isnan(table[column].to_numpy(float)[: table.index.searchsorted(before)])
    return table.index[np.flatnonzero(has_value)[-1]] if has_value.any() else None
