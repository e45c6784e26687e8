"""Keep a source's prices on disk, and ask it only for those that are missing and due."""

import json
import math
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from wattahead.features.clock import DAY, HOUR, MINUTE
from wattahead.features.fetching import Backoff, digest, write_cache
from wattahead.features.price_feeds.source import FeedError, Period, RefusedError, Source
from wattahead.features.resample import resample

_FORMAT = 1
# Late prices are asked for often. A gap in the past is seldom filled.
_RETRY_LATE, _RETRY_GAP, _RECENT = 15 * MINUTE, 7 * DAY, 3 * DAY
# Publication is often a little late, which is not worth an alert.
_OVERDUE = 3 * HOUR


@dataclass(frozen=True)
class Prices:
    periods: list[Period]
    """In order, and without overlap."""
    credit: str
    """The source, and the terms under which its prices are given."""
    fault: str
    """Why prices are missing, or an empty string."""

    def on_steps(self, step: pd.Timedelta, anchor: pd.Timestamp) -> pd.Series:
        """The mean price of each step that has one, on the grid that passes through `anchor`."""
        table = pd.DataFrame(self.periods, columns=list(Period._fields))
        starts, ends = (
            pd.DatetimeIndex(pd.to_datetime(table[name], unit="s", utc=True), name="time")
            for name in ("start_s", "end_s")
        )
        rows = table[["price"]].astype(float).set_axis(starts)
        return (resample(rows, ends, step, anchor) if len(rows) else rows)["price"].dropna()


@dataclass
class _Batch:
    """The cached prices of one calendar period."""

    start_s: int
    end_s: int
    fetched_s: float = -math.inf
    licence: str = ""
    periods: list[Period] = field(default_factory=list)

    def first_gap_s(self) -> int:
        reached_s = self.start_s
        for period in self.periods:
            if period.start_s > reached_s:
                break
            reached_s = period.end_s
        return reached_s

    def is_due(self, published_s: int, now_s: float) -> bool:
        wanted_s = min(self.end_s, published_s)
        last_s = self.periods[-1].end_s if self.periods else self.start_s
        is_late = last_s < wanted_s and now_s - wanted_s < _RECENT.total_seconds()
        retry = _RETRY_LATE if is_late else _RETRY_GAP
        return self.first_gap_s() < wanted_s and now_s - self.fetched_s >= retry.total_seconds()

    def add(self, periods: list[Period]) -> None:
        """Take new periods, cut to the batch. Where two overlap, the later start holds."""
        by_start = {
            max(each.start_s, self.start_s): each
            for each in (*self.periods, *sorted(periods))
            if each.end_s > self.start_s and each.start_s < self.end_s and math.isfinite(each.price)
        }
        starts = sorted(by_start)
        self.periods = [
            Period(start_s, min(by_start[start_s].end_s, next_s), float(by_start[start_s].price))
            for start_s, next_s in zip(starts, [*starts[1:], self.end_s], strict=False)
        ]


def published_until(source: Source, now: pd.Timestamp) -> pd.Timestamp:
    """The end of the last day whose prices should be out."""
    local = now.tz_convert(source.timezone)
    days = 2 if f"{local:%H:%M}" >= source.published_at else 1
    midnight = (local.tz_localize(None).normalize() + days * DAY).tz_localize(source.timezone)
    return midnight.tz_convert("UTC") - source.day_ends_early


def cached_prices(
    source: Source, start: pd.Timestamp, end: pd.Timestamp, now: pd.Timestamp, cache: Path
) -> Prices:
    """The prices from `start` to `end`. What cannot be fetched is left out, and is the `fault`."""
    published = published_until(source, now)
    published_s, end = int(published.timestamp()), min(end, published)
    # An account's prices are its own, while a market's are the same with any token.
    account = source.token_variable if source.currency is None else None
    folder = cache / digest(source.url, source.area, source.currency, account)
    edges = (time.tz_convert(source.timezone).tz_localize(None) for time in (start, end - MINUTE))
    periods: list[Period] = []
    fault = licence = ""
    # The newest come first, since they matter most and some sources refuse old dates.
    for span in pd.period_range(*edges, freq=source.batch)[::-1]:
        file = folder / f"{span}.json"
        first, after = (each.start_time.tz_localize(source.timezone) for each in (span, span + 1))
        batch = _read(file, int(first.timestamp()), int(after.timestamp()))
        if not fault and batch.is_due(published_s, now.timestamp()):
            fault = _update(batch, source, published_s, now.timestamp(), cache)
            if not fault:
                write_cache(file, json.dumps({"format": _FORMAT, **vars(batch)}))
        periods, licence = batch.periods + periods, licence or batch.licence
    start_s, end_s = start.timestamp(), end.timestamp()
    periods = [each for each in periods if each.end_s > start_s and each.start_s < end_s]
    reached = pd.Timestamp(periods[-1].end_s, unit="s", tz="UTC") if periods else start
    if not fault and reached < min(end, published_until(source, now - _OVERDUE)):
        fault = f"it has none after {reached:%Y-%m-%d %H:%M} UTC"
    fault = fault and f"{source.title} gave no prices ({fault}). It is asked again later."
    return Prices(periods, f"Prices from {source.title}: {licence or source.terms}", fault)


def _read(file: Path, start_s: int, end_s: int) -> _Batch:
    """A file that is missing, damaged or of another format counts as empty."""
    try:
        stored = json.loads(file.read_text(encoding="utf-8"))
        if stored["format"] == _FORMAT:
            periods = [Period(int(a), int(b), float(price)) for a, b, price in stored["periods"]]
            return _Batch(start_s, end_s, float(stored["fetched_s"]), stored["licence"], periods)
    except (OSError, ValueError, KeyError, TypeError):
        pass
    return _Batch(start_s, end_s)


def _update(batch: _Batch, source: Source, published_s: int, now_s: float, cache: Path) -> str:
    """Fetch a batch from its first gap on. Returns why that failed, or an empty string."""
    if source.token_variable and not source.token:
        return f"it needs a token in {source.token_variable}"
    of_host = Backoff(cache, source.url)
    of_query = Backoff(cache, source.url, [source.area, source.token, batch.start_s])
    if reason := of_host.reason(now_s) or of_query.reason(now_s):
        return reason
    span = pd.to_datetime([batch.first_gap_s(), min(batch.end_s, published_s)], unit="s", utc=True)
    try:
        batch.add(list(source.fetch(*span)))
    except FeedError as error:
        backoff = of_query if isinstance(error, RefusedError) else of_host
        backoff.fail(now_s, str(error), error.retry_after_s)
        return str(error)
    except (ValueError, LookupError, TypeError, AttributeError):
        of_query.fail(now_s, reason := "its answer has another form than expected")
        return reason
    of_host.succeed()
    of_query.succeed()
    batch.fetched_s, batch.licence = now_s, source.licence or batch.licence
    return ""
