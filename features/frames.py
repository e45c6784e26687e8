"""Check the pandas objects and times that a caller passes, and bring them to the inner form."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features.clock import HOUR, MINUTE, from_wall_clock
from wattahead.features.resample import KNOWN_AT, resample
from wattahead.features.weather import ISSUED_AT, require_in_range

When = str | date | datetime
Duration = str | timedelta


def instant(when: When, timezone: str) -> pd.Timestamp:
    """A time in UTC. One without an offset is read on the clock of `timezone`."""
    text = when.strip() if isinstance(when, str) else when.isoformat()
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        time = datetime.min
    if not 1900 <= time.year <= 2200:
        raise InputError(f"'{when}' is not a time. Write 2024-06-01 or 2024-06-01T12:00+02:00.")
    if time.tzinfo:
        return pd.Timestamp(time).tz_convert("UTC")
    zone = ZoneInfo(timezone)
    if len(text) > 10 and zone.utcoffset(time) != zone.utcoffset(time.replace(fold=1)):
        raise InputError(f"'{when}' falls in a clock change in {zone}. Add its offset or Z.")
    return from_wall_clock(pd.DatetimeIndex([time]), timezone)[0]


def duration(value: Duration, name: str) -> pd.Timedelta:
    try:
        length = pd.Timedelta(value)
    except (TypeError, ValueError):
        length = pd.NaT
    if not length >= MINUTE or length % MINUTE:
        raise InputError(f'{name}={value!r} is not whole minutes. Write it like "15min" or "24h".')
    return length


def utc_times(times: pd.Index | pd.Series, name: str) -> pd.DatetimeIndex:
    if not pd.api.types.is_datetime64_any_dtype(times):
        raise InputError(
            f"{name} must hold times, and holds {times.dtype}. Convert it with "
            "pd.to_datetime(..., utc=True)."
        )
    index = pd.DatetimeIndex(times)
    if index.tz is None:
        raise InputError(f"{name} has no time zone. Say which it is in with .tz_localize(...).")
    return index.tz_convert("UTC")


def power_series(power_kw: pd.Series, name: str) -> pd.Series:
    """The series as floats by UTC time, in order."""
    if not isinstance(power_kw, pd.Series):
        raise InputError(
            f"{name} must be a pandas Series of kW, and is a {type(power_kw).__name__}. From a "
            'DataFrame, pick one column, such as data["pv_kw"].'
        )
    times = utc_times(power_kw.index, f"The index of {name}")
    if times.hasnans or times.has_duplicates:
        fault = times[times.duplicated() | times.isna()][0]
        raise InputError(f"{name} has a repeated or blank time, {fault}. Keep one row a step.")
    return pd.Series(_numbers(power_kw, name), times).sort_index()


def step_of(times: pd.DatetimeIndex) -> pd.Timedelta:
    """The most common interval between sorted times."""
    if len(times) < 2:
        raise InputError('Fewer than two rows show no step. Give one, such as step="15min".')
    return pd.Series(times[1:] - times[:-1]).mode().iloc[0]


def on_grid(
    power_kw: pd.Series, step: pd.Timedelta, anchor: pd.Timestamp
) -> tuple[pd.Series, pd.Series]:
    """The mean power over each step of the grid through `anchor`, and when each was known."""
    times = power_kw.index
    if times.empty:
        return power_kw, times.to_series()
    # Rows that are more than an hour apart are steps with gaps between them.
    length = step_of(times) if len(times) > 1 and step_of(times) <= HOUR else step
    following = times[1:].append(times[-1:] + length)
    ends = following.where(following < times + length, times + length)
    table = resample(power_kw.to_frame("kw"), ends, step, anchor)
    return table["kw"], table[KNOWN_AT]


def weather_table(weather: pd.DataFrame | None) -> pd.DataFrame | None:
    """The table that `features.weather` describes, from a frame by time or with a `time` column."""
    if weather is None:
        return None
    if not isinstance(weather, pd.DataFrame):
        raise InputError(
            f"weather must be a pandas DataFrame, and is a {type(weather).__name__}. Make one of a "
            'Series with .to_frame("ghi_w_m2").'
        )
    if weather.columns.has_duplicates:
        name = weather.columns[weather.columns.duplicated()][0]
        raise InputError(f"weather has two columns '{name}'. Give each a name of its own.")
    if "time" in weather:
        times = utc_times(weather["time"], "weather['time']")
    else:
        times = utc_times(weather.index, "The index of weather")
    issued_at = pd.DatetimeIndex(np.full(len(times), "NaT", "datetime64[s]"), tz="UTC")
    if ISSUED_AT in weather and weather[ISSUED_AT].notna().any():
        issued_at = utc_times(weather[ISSUED_AT], f"weather['{ISSUED_AT}']")
    columns = {
        str(name): _numbers(values, f"weather['{name}']")
        for name, values in weather.items()
        if name not in ("time", ISSUED_AT)
    }
    table = pd.DataFrame({ISSUED_AT: issued_at, "time": times, **columns})
    require_in_range(table, "weather")
    return table


def _numbers(values: pd.Series, name: str) -> np.ndarray:
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
    if (wrong := ~np.isfinite(numbers) & values.notna().to_numpy()).any():
        raise InputError(
            f"{name} is {values[wrong].iloc[0]!r} at {values.index[wrong][0]}, which is not a "
            "finite number. Convert it, or make it NaN."
        )
    return numbers
