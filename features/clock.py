"""The site's wall clock and public holidays. Times are UTC everywhere else."""

import re
from functools import cache
from importlib.resources import files

import holidays
import numpy as np
import pandas as pd

DAY = pd.Timedelta(days=1)
HOUR = pd.Timedelta(hours=1)
MINUTE = pd.Timedelta(minutes=1)
ISO_UTC = "%Y-%m-%dT%H:%M:%SZ"


def unix_seconds(times: pd.Index | pd.Series) -> np.ndarray:
    """Whole seconds since 1970. The array may be the times' own, so it must not be changed."""
    return times.to_numpy("datetime64[s]").view(np.int64)


def wall_clock(times: pd.DatetimeIndex, timezone: str) -> pd.DatetimeIndex:
    """What a clock at the site shows at each time."""
    return times.tz_convert(timezone).tz_localize(None)


def hour_of_day(times: pd.DatetimeIndex, timezone: str) -> np.ndarray:
    """Hours since midnight on the site's clock, with minutes as a fraction."""
    wall = wall_clock(times, timezone)
    return np.asarray(wall.hour + wall.minute / 60)


def from_wall_clock(wall: pd.DatetimeIndex, timezone: str) -> pd.DatetimeIndex:
    """UTC for clock readings: the first pass of a repeated hour, the end of a skipped one."""
    first_pass = np.ones(len(wall), dtype=bool)
    local = wall.tz_localize(timezone, ambiguous=first_pass, nonexistent="shift_forward")
    return local.tz_convert("UTC")


def previous_day(times: pd.DatetimeIndex, timezone: str) -> np.ndarray:
    """For each of evenly spaced `times`, the position of the same clock time a day earlier.

    The position is negative where that lies before the first time.
    """
    earlier = from_wall_clock(wall_clock(times, timezone) - DAY, timezone)
    found = np.asarray((earlier - times[0]) // (times[1] - times[0]))
    return np.minimum(found, np.arange(len(times)) - 1)


@cache
def _zone_entry(timezone: str) -> list[str] | None:
    """A zone's country code and ISO 6709 coordinates, from the time zone database."""
    table = files("tzdata").joinpath("zoneinfo", "zone.tab").read_text(encoding="utf-8")
    rows = (line.split("\t") for line in table.splitlines() if not line.startswith("#"))
    return next((row[:2] for row in rows if row[2] == timezone), None)


@cache
def country_of(timezone: str) -> str | None:
    """The country that the time zone database gives for a zone, if its holidays are known."""
    entry = _zone_entry(timezone)
    return entry[0] if entry and entry[0] in holidays.list_supported_countries() else None


def coordinates_of(timezone: str) -> tuple[float, float]:
    """The latitude and longitude of a zone's main city, to a degree.

    A zone with no city, such as UTC, gives the point on the equator where its noon is solar noon.
    """
    if entry := _zone_entry(timezone):
        latitude, longitude = re.findall(r"[+-]\d+", entry[1])
        return float(latitude[:3]), float(longitude[:4])
    offset_hours = pd.Timestamp("2024-01-01", tz=timezone).utcoffset() / HOUR
    return 0.0, (15 * offset_hours + 180) % 360 - 180


@cache
def holiday_dates(region: str, year: int) -> tuple[pd.Timestamp, ...]:
    """A year's public holidays in an ISO 3166 region such as `DE` or `DE-BB`."""
    country, _, subdivision = region.partition("-")
    days = holidays.country_holidays(country, subdiv=subdivision or None, years=year)
    return tuple(pd.Timestamp(day) for day in days)


def is_holiday(times: pd.DatetimeIndex, timezone: str, region: str | None) -> np.ndarray:
    """Whether each time falls on a public holiday at the site."""
    if region is None:
        return np.zeros(len(times), dtype=bool)
    dates = wall_clock(times, timezone).to_numpy().astype("datetime64[D]")
    years = range(dates.min().item().year, dates.max().item().year + 1) if len(dates) else ()
    days = [day.to_datetime64() for year in years for day in holiday_dates(region, year)]
    return np.isin(dates.astype(int), np.array(days, "datetime64[D]").astype(int))
