"""Weather forecasts as they were issued, from Open-Meteo's previous-runs service.

Its historical series joins the first hours of each run, which no day-ahead forecast ever has.
Live forecasts come from this service too, so that a model gets what it was trained on.
"""

import json
import logging
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import httpx
import pandas as pd

from wattahead.features.clock import DAY, HOUR
from wattahead.features.fetching import Backoff, digest, write_cache
from wattahead.features.weather import ISSUED_AT

log = logging.getLogger(__name__)

URL = "https://previous-runs-api.open-meteo.com/v1/forecast"
_CUSTOMER_URL = URL.replace("://", "://customer-")
_NAMES = {
    "ghi_w_m2": "shortwave_radiation",
    "temp_c": "temperature_2m",
    "wind_speed_m_s": "wind_speed_10m",
    "direct_w_m2": "direct_radiation",
    "cloud_pct": "cloud_cover",
    "humidity_pct": "relative_humidity_2m",
}
# These are of the hour before their stamp. The others hold at their stamp.
_OF_THE_HOUR_BEFORE = ["ghi_w_m2", "direct_w_m2"]
_ARCHIVE_START = pd.Timestamp("2024-01-01", tz="UTC")
_MAX_DAYS = 7
_REACH = (_MAX_DAYS + 1) * DAY
# A weather model's run is published some hours after the time that it starts from.
_PUBLICATION = 6 * HOUR
_CACHE_S = 3600
# A month counts as up to 12 calls, and the free service allows 600 a minute.
_PAUSE_S = 1.5
_RETRY_S = (1.0, 4.0)


class _NoAnswerError(Exception):
    pass


class _BadQueryError(_NoAnswerError):
    """The service refuses this site's query, and may well answer another's."""


def previous_runs(
    url: str,
    place: tuple[float, float],
    start: pd.Timestamp,
    end: pd.Timestamp,
    horizon: pd.Timedelta,
    cache: Path,
) -> pd.DataFrame | None:
    """A weather table from `start` to `end`. What cannot be fetched is left out, with a warning."""
    days = range(1, min(-(-(horizon + _PUBLICATION) // DAY), _MAX_DAYS) + 1)
    query = {
        "latitude": f"{place[0]:.3f}",
        "longitude": f"{place[1]:.3f}",
        "hourly": ",".join(f"{name}_previous_day{day}" for name in _NAMES.values() for day in days),
        "wind_speed_unit": "ms",
        "timeformat": "unixtime",
    }
    today = pd.Timestamp.now("UTC").floor("D")
    first, last = max(start, _ARCHIVE_START).floor("D"), min(end + HOUR, today + _REACH)
    months = pd.date_range(first.replace(day=1), last, freq="MS") if first <= last else []
    answers = [_month(url, query, month, today, cache) for month in months]
    found = [answer for answer in answers if answer is not None and len(answer)]
    return _table(pd.concat(found), days, horizon) if found else None


def _month(
    url: str, query: dict[str, str], month: pd.Timestamp, today: pd.Timestamp, cache: Path
) -> pd.DataFrame | None:
    """A month's hourly values, from the cache while that is fresh or the service gives none."""
    file, last = cache / digest(url, query) / f"{month:%Y-%m}.json", month + pd.offsets.MonthEnd()
    cached = None
    with suppress(OSError, ValueError, KeyError, TypeError):
        columns = _columns(json.loads(file.read_text(encoding="utf-8")), query)
        cached, fetched = pd.DataFrame(columns, dtype=float), file.stat().st_mtime
        if fetched > (last + 2 * DAY).timestamp() or time.time() - fetched < _CACHE_S:
            return cached
        cached = _without_later_runs(cached, fetched)
    of_host, of_query = Backoff(cache, url), Backoff(cache, url, query)
    if of_host.reason(time.time()) or of_query.reason(time.time()):
        return cached
    dates = {"start_date": f"{month:%F}", "end_date": f"{min(last, today + _REACH):%F}"}
    try:
        columns = _fetch(url, query | dates)
    except _NoAnswerError as error:
        log.warning("Open-Meteo gave no weather (%s); asking again in 5 minutes or later.", error)
        (of_query if isinstance(error, _BadQueryError) else of_host).fail(time.time(), str(error))
        return cached
    of_host.succeed()
    of_query.succeed()
    write_cache(file, json.dumps(columns))
    return pd.DataFrame(columns, dtype=float)


def _without_later_runs(hourly: pd.DataFrame, fetched_s: float) -> pd.DataFrame:
    """Blank the values of runs that had not begun when an old answer was fetched.

    The service fills those from its latest run, so they are older than their column's name says.
    """
    for name in hourly.columns.drop("time"):
        run_s = hourly["time"] - int(name[-1]) * DAY.total_seconds()
        hourly[name] = hourly[name].where(run_s <= fetched_s)
    return hourly


def _fetch(url: str, query: dict[str, str]) -> dict[str, list]:
    key = os.environ.get("OPEN_METEO_API_KEY")
    # The free host would only redirect a request that has a key.
    url = _CUSTOMER_URL if key and url == URL else url
    query = query | ({"apikey": key} if key else {})
    for wait in (*_RETRY_S, None):
        try:
            answer = httpx.get(url, params=query, timeout=30, follow_redirects=True)
        except httpx.HTTPError as error:
            # The error's own text can hold the address, and with it the key.
            reason = type(error).__name__
        else:
            time.sleep(_PAUSE_S)
            if answer.status_code < 500:
                return _hourly(answer, query)
            reason = f"status {answer.status_code}"
        if wait is not None:
            time.sleep(wait)
    raise _NoAnswerError(reason)


def _hourly(answer: httpx.Response, query: dict[str, str]) -> dict[str, list]:
    """A refusal, such as 429 for a used-up quota, is not retried."""
    try:
        body: Any = answer.json()
        if answer.status_code != 200:
            kind = _BadQueryError if answer.status_code == 400 else _NoAnswerError
            raise kind(f"status {answer.status_code}: {body['reason']}")
        return _columns(body["hourly"], query)
    except (ValueError, KeyError, TypeError):
        raise _NoAnswerError(f"status {answer.status_code}, and no forecast in it") from None


def _columns(hourly: Any, query: dict[str, str]) -> dict[str, list]:
    """The columns that were asked for. It raises an error unless they are a table of numbers."""
    found = {name: hourly[name] for name in ["time", *query["hourly"].split(",")]}
    pd.DataFrame(found, dtype=float)
    return found


def _table(hourly: pd.DataFrame, days: range, horizon: pd.Timedelta) -> pd.DataFrame:
    hourly = hourly.set_index(pd.to_datetime(hourly["time"], unit="s", utc=True)).asfreq("h")
    issues = []
    for day in days:
        run = pd.DataFrame({ours: hourly[f"{n}_previous_day{day}"] for ours, n in _NAMES.items()})
        means = ((run + run.shift(-1)) / 2).assign(**run[_OF_THE_HOUR_BEFORE].shift(-1))
        means = means.dropna(how="all").rename_axis("time").reset_index()
        issues.append(means.assign(**{ISSUED_AT: means["time"] + HOUR - day * DAY + _PUBLICATION}))
    if horizon + _PUBLICATION + HOUR > days[-1] * DAY and days[-1] == _MAX_DAYS:
        # The oldest run that is kept ends some hours short of a week. Its last day is repeated.
        issues.append(issues[-1].assign(time=issues[-1]["time"] + DAY))
    return pd.concat(issues, ignore_index=True)
