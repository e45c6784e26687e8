"""The site's wall clock and public holidays. Times are UTC everywhere else."""

from functools import cache
from importlib.resources import files

import holidays
import numpy as np
import pandas as pd

DAY = pd.Timedelta(days=1)
HOUR = pd.Timedelta(hours=1)
MINUTE = pd.Timedelta(minutes=1)
ISO_UTC = "%Y-%m-%dT%H:%M:%SZ"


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
def country_of(timezone: str) -> str | None:
    """The country that the time zone database gives for a zone, if its holidays are known."""
    table = files("tzdata").joinpath("zoneinfo", "zone.tab").read_text(encoding="utf-8")
    rows = (line.split("\t") for line in table.splitlines() if not line.startswith("#"))
    country = next((row[0] for row in rows if row[2] == timezone), None)
    return country if country in holidays.list_supported_countries() else None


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
    dates = wall_clock(times, timezone).normalize()
    return dates.isin([day for year in dates.year.unique() for day in holiday_dates(region, year)])
