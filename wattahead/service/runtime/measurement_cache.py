"""A site's measurements in memory, kept in step with its store."""

import logging
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from wattahead.features import screening
from wattahead.features.clock import DAY
from wattahead.features.windows import HISTORY_DAYS
from wattahead.pipelines.config import Site
from wattahead.pipelines.storage.measurement_steps import (
    NEVER,
    REACH,
    StepValues,
    grid_anchor,
    overlay,
    to_steps,
)
from wattahead.pipelines.storage.measurement_store import MeasurementStore
from wattahead.service.runtime.spill_cache import Spillable

log = logging.getLogger(__name__)

_PRICE_HISTORY = 15 * DAY
_REACH_S = int(REACH.total_seconds())


@dataclass(frozen=True)
class Change:
    measured_from: pd.Timestamp | None
    """The first step whose measurements differ."""
    prices: bool


class _Span(NamedTuple):
    first_s: int
    last_s: int
    table: pd.DataFrame


class MeasurementCache:
    """The table of `Site.measurements`, updated by reading only new rows. Not thread-safe."""

    def __init__(self, site: Site, store: MeasurementStore, filed: pd.DataFrame) -> None:
        self._site, self._store, self.revision = site, store, 0
        self._has_filled_pv = False
        self._recent: _Span | None = None
        self._price_warnings: tuple[pd.Timestamp, list[str]] | None = None
        self._columns, self._prices = site.columns, site.price_columns
        self.anchor = grid_anchor(site, filed)
        self._anchor_s, self._step_s = int(self.anchor.timestamp()), int(site.step.total_seconds())
        self._from_files = Spillable(StepValues.of(site, filed))
        self._stored = Spillable(to_steps(site, {}, self.anchor))

    def unload(self) -> None:
        self._recent = None
        self._from_files.unload()
        self._stored.unload()

    def newest(self, origin: pd.Timestamp) -> int:
        """The `revision` that `refresh` would reach, found without loading any table."""
        return (self._changes(origin) or [self.revision])[0]

    def _changes(self, origin: pd.Timestamp) -> tuple[int, int, int] | None:
        store, prices = self._store, self._prices
        # A meter that reports every few seconds should not cost each request a conversion.
        waits = store.only_continues(self.revision, int(origin.timestamp()), prices)
        return None if waits else store.changes(self.revision)

    def refresh(self, origin: pd.Timestamp) -> Change | None:
        """Read the rows that any process has stored, if they could affect a plan from `origin`."""
        if (changes := self._changes(origin)) is None:
            return None
        revision, first_s, last_s = changes
        first_s, last_s = first_s - _REACH_S, last_s + _REACH_S
        readings = self._store.readings(first_s - _REACH_S, last_s + _REACH_S)
        new = to_steps(self._site, readings, self.anchor).between(first_s, last_s)
        kept = self._stored.get()
        self._stored = Spillable(kept.replaced(first_s, last_s, new))
        self.revision, self._recent = revision, None

        steps_s = np.union1d(kept.between(first_s, last_s).steps_s, new.steps_s)
        (_, was, was_s), (_, now, now_s) = kept.at(steps_s), new.at(steps_s)
        differs = (was != now) & ~(np.isnan(was) & np.isnan(now))
        is_price = np.array([name in self._prices for name in self._columns])
        measured = differs[~is_price].any(axis=0)
        measured |= (was_s != now_s) & (was_s != NEVER) & (now_s != NEVER)
        if prices_differ := bool(differs[is_price].any()):
            self._price_warnings = None
        return Change(_time(steps_s[measured.argmax()]) if measured.any() else None, prices_differ)

    def between(self, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
        """Every step from `start` to `end`, blank where nothing is known."""
        span_s = self._start_s(start), self._start_s(end)
        table = overlay(self._site, self._from_files.get(), self._stored.get(), span_s)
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
        first_s, last_s, recent = self._start_s(start), self._start_s(end), self._recent
        if not recent or first_s < recent.first_s or last_s > recent.last_s:
            table = self.between(start, end := end + 2 * DAY)
            recent = self._recent = _Span(first_s, self._start_s(end), table)
        first, last = ((each - recent.first_s) // self._step_s for each in (first_s, last_s))
        return recent.table.iloc[first : last + 1]

    def around(self, first: pd.Timestamp, last: pd.Timestamp, past_days: int = 0) -> pd.DataFrame:
        """The rows that forecasts and plans with origins from `first` to `last` depend on."""
        start = first - max(HISTORY_DAYS, past_days) * DAY
        parts = [self._near(start, last + self._site.horizon)]
        # The last known day of prices fills in for missing ones, however old it is.
        for name in self._prices:
            latest = self.latest(name, first)
            if latest is not None and latest < start + DAY:
                parts.append(self.between(latest - DAY, latest))
        if len(parts) == 1:
            return parts[0]
        table = pd.concat(parts)
        return table[~table.index.duplicated()].sort_index()

    def latest(self, column: str, before: pd.Timestamp) -> pd.Timestamp | None:
        """The last step before `before` that has a value in `column`."""
        number, before_s, found = self._columns.index(column), int(before.timestamp()), []
        for part in (self._from_files.get(), self._stored.get()):
            steps_s, values, _ = part.between(NEVER, before_s - 1)
            found += steps_s[np.flatnonzero(~np.isnan(values[number]))[-1:]].tolist()
        latest = _time(max(found)) if found else None
        last_step = before - self._site.step
        if column == "pv_kw" and latest != last_step:
            # The night's blanks count as measured zeros.
            latest = self._near(before - 2 * DAY, last_step)[column].last_valid_index() or latest
        return latest

    def warnings(self, origin: pd.Timestamp) -> list[str]:
        """What screening has found in the last day's PV, and in the prices from today on."""
        site = self._site
        last_day = self._near(origin - DAY, origin - site.step)
        if self._prices and (not self._price_warnings or self._price_warnings[0] != origin):
            prices = self._near(origin - _PRICE_HISTORY, origin + site.horizon + DAY)
            found = screening.price_unit_warnings(prices[site.needed_ahead], site.timezone, origin)
            self._price_warnings = origin, found
        of_prices = self._price_warnings[1] if self._price_warnings else []
        return [*screening.dark_pv_warnings(last_day, site.timezone), *of_prices]

    def step_of(self, time: pd.Timestamp) -> pd.Timestamp:
        """The start of the step that holds `time`."""
        return _time(self._start_s(time))

    def _start_s(self, time: pd.Timestamp) -> int:
        time_s = math.floor(time.timestamp())
        return time_s - (time_s - self._anchor_s) % self._step_s


def _time(unix_s: int) -> pd.Timestamp:
    return pd.Timestamp(unix_s, unit="s", tz="UTC")
