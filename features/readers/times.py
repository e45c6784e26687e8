"""Time stamps as vendors write them, and the intervals that they stand for."""

import re

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features.clock import DAY, HOUR
from wattahead.features.readers.options import Options, setting

CLOCK = r"\d\d?:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?"
STAMP = (
    rf"(?:\d{{1,4}}[-./]\d\d?[-./]\d{{2,4}}.*|\d{{8}}[:T]\d{{4}}.*|1\d{{9}}(?:\d{{3}})?|{CLOCK})"
)
_OFFSET = r"\d:?\d\d(?:\.\d+)?\s*(?:Z|[+-]\d\d(?::?\d\d)?)$"
_LOCAL_DATE = r"^(\d\d?)[-./](\d\d?)[-./](\d{4}),?"
_MAX_YEARS = 30


def parse_times(text: pd.Series, options: Options) -> tuple[pd.Series, pd.Series]:
    """Each stamp's reading, and whether that is UTC and not a wall clock."""
    text = text.str.replace(r" - .*", "", regex=True).str.replace(r" ?UTC$", "Z", regex=True)
    if text.str.fullmatch(r"\d{10}|\d{13}").all():
        times = pd.to_datetime(text.str[:10].astype("int64"), unit="s")
        return times, times.notna()
    iso = text.str.replace(r"^(\d{8}):", r"\1T", regex=True)
    if text.str.match(_LOCAL_DATE).any():
        orders = {"dmy": r"\3-\2-\1", "mdy": r"\3-\1-\2"}
        order = options.date_order or ("dmy" if re.match(r"\d+\.", text.iloc[0]) else None)
        readings = [
            _from_iso(iso.str.replace(_LOCAL_DATE, orders[name], regex=True))
            for name in ([order] if order else orders)
        ]
        # In the wrong order some dates are impossible, or successive days lie a month apart.
        readings.sort(key=lambda times: (times.isna().sum(), times.max() - times.min()))
        times, other = readings[0], readings[-1]
        if other.notna().all() and not times.equals(other) and times.max() - times.min() < DAY:
            raise InputError(
                f"line {text.index[0]}: '{text.iloc[0]}' may have the day or the month first. "
                f"Give dmy or mdy with {setting('date_order')}."
            )
    else:
        times = _from_iso(iso)
    bad = times.isna()
    remedy = "Write it like 2024-06-01T12:00:00+02:00."
    if not bad.any():
        bad = (times - times.median()).abs() > 365 * _MAX_YEARS * DAY
        remedy = f"That is over {_MAX_YEARS} years from the other rows; correct or remove it."
    if bad.any():
        raise InputError(f"line {bad.idxmax()}: the time is '{text[bad.idxmax()]}'. {remedy}")
    return times.dt.round("s").dt.as_unit("s"), text.str.contains(_OFFSET)


def _from_iso(text: pd.Series) -> pd.Series:
    late = text.str.contains(r"[ T]24:00")
    text = text.mask(late, text[late].str.replace(r"([ T])24:", r"\g<1>00:", regex=True))
    times = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce").dt.tz_localize(None)
    twelve = text.str.fullmatch(r"\d{4}-\d\d?-\d\d? .*[AaPp][Mm]")
    for form in ("%Y-%m-%d %I:%M %p", "%Y-%m-%d %I:%M:%S %p") if twelve.any() else ():
        times = times.fillna(pd.to_datetime(text[twelve], format=form, errors="coerce"))
    return times.mask(late, times + DAY)


def to_utc(times: pd.Series, is_utc: pd.Series, zone: str | None) -> pd.Series:
    """UTC for one series' stamps; NaT for a wall-clock time that does not exist."""
    if is_utc.all():
        return times.dt.tz_localize("UTC")
    if zone is None:
        raise InputError(
            "its times have no offset. Give their zone, like --timezone Europe/Berlin."
        )
    # Of a repeated reading the earlier is summer time, whether the hours follow or interleave.
    newest_first = times.iloc[0] > times.iloc[-1]
    summer = ~times.duplicated(keep="last" if newest_first else "first").to_numpy()
    local = times.dt.tz_localize(zone, ambiguous=summer, nonexistent="NaT").dt.tz_convert("UTC")
    return local.mask(is_utc, times.dt.tz_localize("UTC"))


def usual_step(times: pd.Series, default: pd.Timedelta) -> pd.Timedelta:
    """The commonest distance between stamps."""
    gaps = times.drop_duplicates().sort_values().diff().dropna()
    return gaps.mode().iloc[0] if len(gaps) else default


def row_widths(times: pd.DatetimeIndex, usual: pd.Timedelta) -> pd.TimedeltaIndex:
    """How long each row lasts. A run of equal distances is a new step; a lone one is a gap."""
    if usual > HOUR:
        raise InputError(f"rows are {usual} apart. Export them at a step of 1 hour or less.")
    gaps = pd.Series(np.append(abs(times[1:] - times[:-1]), usual.to_timedelta64()))
    steady = gaps.groupby(gaps.ne(gaps.shift()).cumsum()).transform("size") >= 12
    step = gaps.where(steady & (gaps <= HOUR)).ffill().fillna(usual)
    gaps.iloc[-1] = step.iloc[-1]
    return pd.TimedeltaIndex(np.minimum(gaps, step))
