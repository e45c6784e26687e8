"""From a wall clock to UTC, through both daylight-saving changes."""

import re
from datetime import datetime
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features.readers.options import option_hint

SKIPPED = np.iinfo(np.int64).min
"""In place of a time that the clock jumps over."""

_QUARTER_S = 900
_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2}
_HOURS |= {"eet": 2, "eest": 3, "aest": 10, "aedt": 11, "edt": -4, "pdt": -7}
_SEASONAL = dict.fromkeys(("cet/cest", "cest/cet"), "Europe/Brussels")
_SEASONAL |= {"mez/mesz": "Europe/Berlin"}
_SEASONAL |= {"eet/eest": "Europe/Helsinki", "wet/west": "Europe/Lisbon"}


@cache
def zone_names() -> dict[str, str]:
    """The IANA zones, by their names in lower case."""
    return {zone.lower(): zone for zone in available_timezones() - {"localtime"}}


def offset_seconds(text: str) -> int | None:
    """The offset in lower-case text like `+02:00`, `-0500` or `utc+1`."""
    match = re.fullmatch(r"(?:utc|gmt)?\s*([+-])(\d\d?)(?::?([0-5]\d))?", text)
    if not match or int(match[2]) > 14:
        return None
    return int(f"{match[1]}1") * (int(match[2]) * 3600 + int(match[3] or 0) * 60)


def fixed_zone(seconds: int) -> str:
    return f"{'-' if seconds < 0 else '+'}{abs(seconds) // 3600:02}:{abs(seconds) // 60 % 60:02}"


def zone_named(text: str) -> str | None:
    """The IANA zone in any letter case, or the fixed offset, that `text` is."""
    if text.lower() in zone_names():
        return zone_names()[text.lower()]
    offset = offset_seconds(text.lower())
    return None if offset is None else fixed_zone(offset)


def zone_in(header: str) -> str | None:
    """The zone that the lower-case header of a column of times names."""
    for name in re.findall(r"[a-z]+(?:/[a-z_-]+)+", header):
        if zone := _SEASONAL.get(name) or zone_names().get(name):
            return zone
    found = re.search(r"(?<![a-z])(?:utc|gmt)(?![a-z])( ?[+-][\d:]+)?", header)
    return (zone_named(found[0]) if found[1] else "UTC") if found else None


def abbreviations(zone: str | None) -> dict[str, int]:
    """Offsets in seconds. Names that several zones share, like CST, count only in their own."""
    known = {name: hours * 3600 for name, hours in _HOURS.items()}
    if zone and zone.lower() in zone_names():
        for month in (1, 7):
            time = datetime(2024, month, 1, tzinfo=ZoneInfo(zone))
            known[f"{time:%Z}".lower()] = offset_seconds(f"{time:%z}") or 0
    return known


def to_utc(
    seconds: np.ndarray, is_utc: np.ndarray, zone: str | None, fingerprints: np.ndarray
) -> np.ndarray:
    """Return UTC for one series' stamps, or SKIPPED.

    `fingerprints` is equal for rows with equal values. That tells a duplicated row from the second
    pass of the hour that repeats in autumn.
    """
    if is_utc.all():
        return seconds
    if zone is None:
        raise InputError(
            "its times have no offset. Give their zone, like Europe/Berlin, with "
            f"{option_hint('timezone')}."
        )
    # Clocks change on a quarter of an hour, so each quarter is looked up once.
    quarter_of, quarters = pd.factorize(seconds // _QUARTER_S * _QUARTER_S)
    wall = pd.DatetimeIndex(quarters.astype("datetime64[s]"))
    passes = [
        wall.tz_localize(zone, ambiguous=np.full(len(wall), summer), nonexistent="NaT").asi8
        for summer in (True, False)
    ]
    early, late = np.minimum(*passes), np.maximum(*passes)
    utc = np.where(early == SKIPPED, 0, early - quarters)[quarter_of] + seconds
    utc[(early == SKIPPED)[quarter_of]] = SKIPPED

    twice = np.flatnonzero((early != late)[quarter_of] & ~is_utc)
    if len(twice) and np.sign(np.diff(seconds)).sum() < 0:
        twice = twice[::-1]
    nights = (seconds[twice] + 43200) // 86400
    for night in np.unique(nights):
        rows = twice[nights == night]
        rows = rows[_second_pass(seconds[rows], fingerprints[rows])]
        utc[rows] += (late - early)[quarter_of[rows]]
    return np.where(is_utc, seconds, utc)


def _second_pass(wall: np.ndarray, fingerprints: np.ndarray) -> np.ndarray:
    """Which rows of a repeated hour are its second pass, whether they follow or interleave."""
    turns = np.flatnonzero(np.diff(wall) <= 0)
    if len(turns) == 1:
        return np.arange(len(wall)) > turns[0]
    second = np.zeros(len(wall), bool)
    for time in np.unique(wall):
        rows = np.flatnonzero(wall == time)
        # A row may also be there twice because exports overlap.
        differs = fingerprints[rows] != fingerprints[rows[0]]
        second[rows[differs] if differs.any() else rows[1:]] = True
    return second
