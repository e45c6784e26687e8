"""Time stamps as vendors write them, as whole seconds since 1970."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wattahead.errors import InputError
from wattahead.features.readers import dates
from wattahead.features.readers.cells import where
from wattahead.features.readers.options import option_hint
from wattahead.features.readers.refusals import DateOrderError
from wattahead.features.readers.zones import abbreviations, offset_seconds

HOUR_S, DAY_S = 3600, 86400
YEAR_S = 365 * DAY_S
MAX_YEARS = 30
_STRAY_YEARS = 5
_SPREADSHEET_DAYS_TO_1970 = 25569

_HOUR = r"(.*?)[Tt\s,_-]+(\d\d?)[AB]?"
_AFTER_HOUR = re.compile(
    r"([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*(?:uhr|([ap])\.? ?m\.?)?\s*"
    r"\(?(?:[a-z]{3,5}(?=[+-]\d{4})|dst)?((?:utc|gmt)?\s*[+-]\d\d?(?::?\d\d)?|[a-z]{1,5})?\)?"
    r"(?:\[.*\]| [a-z]{3,5}| \([^\d()]+\))?",
    re.IGNORECASE,
)
# Clocks with no colon after the hour, and how to give them one.
_COLON_INSERTIONS = (
    (r"^(\d{8})[Tt:_ ]?(\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4"),
    (r"^(\d{8})[Tt:_ ]?(\d\d)(\d\d)", r"\1 \2:\3"),
    (r"(\d\d[ T]\d\d?)\.(\d\d)\.(\d\d)", r"\1:\2:\3"),
    (r"(\d\d[ T]\d\d?)[.,h]?(\d\d)$", r"\1:\2"),
    (r"(\d[ T]\d\d?) ?([AaPp][Mm]|Z|[+-]\d\d:?\d\d|h|)$", r"\1:00\2"),
    (r"^([^:]*)$", r"\1 0:00"),
)


@dataclass(frozen=True)
class Stamps:
    seconds: np.ndarray
    is_utc: np.ndarray
    """Where a stamp has an offset. The others are readings of a wall clock."""
    date_order: str | None = None
    """The order that was taken, if the dates' form left it open."""


def parse_times(
    text: pd.Series, zone: str | None, date_order: str | None, hints: Sequence[str | date | None]
) -> Stamps:
    """Read stamps. Where dates fit two orders, the first of `hints` that fits one decides.

    A hint is an order, such as "dmy", or a day that the file is known to contain.
    """
    stamps = _iso(text) or _numeric(text) or _written(text, zone, date_order, hints)
    _refuse_strays(text, stamps.seconds)
    return stamps


def _iso(text: pd.Series) -> Stamps | None:
    for zone in ("UTC", None):
        with suppress(pa.ArrowInvalid):
            kind = pa.timestamp("us", zone)
            # A cast that fails is slow, as it words an error for every row.
            pa.array(text.iloc[:: len(text) // 100 + 1]).cast(kind)
            micro = pa.array(text).cast(kind).cast(pa.int64()).to_numpy()
            return Stamps((micro + 500_000) // 1_000_000, np.full(len(text), zone is not None))
    return None


def _numeric(text: pd.Series) -> Stamps | None:
    """Read counts of seconds (or down to nanoseconds) since 1970, or of a spreadsheet's days."""
    form = r"(?:\d{5}|\d{9,10}|\d{13}|\d{16}|\d{19})(?:[.,]\d+)?"
    if not any(re.fullmatch(form, cell) for cell in text.iloc[:2]):
        return None
    _refuse_unread(text, ~text.str.fullmatch(r"\d{1,19}(?:[.,]\d+)?").to_numpy())
    numbers = pa.array(text.str.replace(",", ".")).cast(pa.float64()).to_numpy()
    usual = np.median(numbers)
    if usual < 1e5:
        seconds = (numbers - _SPREADSHEET_DAYS_TO_1970) * DAY_S
    else:
        seconds = numbers / 1000 ** int(np.log10(usual / 1e8) // 3)
    return Stamps(seconds.clip(max=1e12).round().astype(np.int64), np.full(len(text), usual >= 1e5))


def _written(
    text: pd.Series, zone: str | None, date_order: str | None, hints: Sequence[str | date | None]
) -> Stamps:
    """Read stamps in any written form.

    Each is cut after its hour. Both halves repeat from row to row, so each is parsed only once.
    """
    tidy = text
    if (odd := ~text.str.contains(r"[Tt ,_\xa0]\d\d?[AB]?:\d\d")).any():
        with_colon = text[odd]
        for pattern, replacement in _COLON_INSERTIONS:
            with_colon = with_colon.str.replace(pattern, replacement, regex=True)
        tidy = text.copy()
        tidy.iloc[np.flatnonzero(odd)] = with_colon.to_numpy()
    halves = pc.split_pattern(pa.array(tidy), ":", max_splits=1)
    head_of, heads = pd.factorize(pd.array(pc.list_element(halves, 0), dtype="str"))
    rest_of, rests = pd.factorize(pd.array(pc.list_element(halves, 1), dtype="str"))
    del halves

    matches = [re.fullmatch(_HOUR, head) for head in heads]
    date_of, days = pd.factorize(np.array([m[1] if m else "" for m in matches], object))
    fitting = dates.candidate_orders(days, date_order)
    day = next(iter(fitting.values()))[date_of]
    hour = np.array([int(m[2]) if m else 0 for m in matches])
    known = abbreviations(zone)
    past, half_day, offset = np.array([_after_hour(rest, known) for rest in rests]).T
    bad = ((day == dates.NO_DAY) | (hour > 24))[head_of] | np.isnan(past)[rest_of]
    _refuse_unread(text, bad)
    order = _choose_order(
        text, fitting, [*hints, "dmy" if re.search(r"\d\. ?\d", days[0]) else None]
    )

    hour, half_day = hour[head_of], half_day[rest_of]
    hour = np.where(np.isnan(half_day), hour, hour % 12 + half_day)
    seconds = (fitting[order][date_of] * DAY_S)[head_of] + hour * HOUR_S
    seconds += (past - np.nan_to_num(offset))[rest_of]
    leading = (re.match(r"(\d\d?)[-./] ?(\d+)", day) for day in days)
    order_matters = any(pair and int(pair[1]) != int(pair[2]) for pair in leading)
    is_utc = ~np.isnan(offset)[rest_of]
    return Stamps(seconds.astype(np.int64), is_utc, order if order_matters else None)


def _after_hour(text: str, known: dict[str, int]) -> tuple[float, float, float]:
    """Return the seconds past the hour, the hours that AM or PM adds and the offset, or NaN."""
    if not (match := _AFTER_HOUR.fullmatch(text)):
        return np.nan, np.nan, np.nan
    minute, second, half, zone = (part.lower() for part in match.groups(""))
    offset = known.get(zone, offset_seconds(zone)) if zone else np.nan
    if offset is None:
        return np.nan, np.nan, np.nan
    past = int(minute) * 60 + round(float(second.replace(",", ".") or 0))
    return past, {"a": 0, "p": 12}.get(half, np.nan), offset


def _choose_order(
    text: pd.Series, fitting: dict[str, np.ndarray], hints: Sequence[str | date | None]
) -> str:
    if len(fitting) == 1:
        return next(iter(fitting))
    for hint in hints:
        for order, days in fitting.items():
            if hint == order or hint in days.astype("datetime64[D]").tolist():
                return order
    raise DateOrderError(
        f"{where(text, 0)}: '{text.iloc[0]}' may have the day or the month first. "
        f"Give dmy or mdy with {option_hint('date_order')}."
    )


def _refuse_unread(
    text: pd.Series, bad: np.ndarray, remedy: str = "Write it like 2024-06-01T12:00:00+02:00."
) -> None:
    if bad.any():
        row = bad.argmax()
        raise InputError(f"{where(text, row)}: the time is '{text.iloc[row][:60]}'. {remedy}")


def _refuse_strays(text: pd.Series, seconds: np.ndarray) -> None:
    """Refuse a date far from all others, as a logger writes when it has lost its clock."""
    low, middle, high = np.quantile(seconds, [0.01, 0.5, 0.99], method="nearest")
    far = np.abs(seconds - middle) > MAX_YEARS * YEAR_S
    apart = (seconds < low - _STRAY_YEARS * YEAR_S) | (seconds > high + _STRAY_YEARS * YEAR_S)
    for years, stray in ((MAX_YEARS, far), (_STRAY_YEARS, apart)):
        remedy = f"That is over {years} years from the other rows; correct or remove it."
        _refuse_unread(text, stray, remedy)
    # The range of times that pandas can hold is not much wider.
    beyond = np.abs(seconds - 80 * YEAR_S) > 150 * YEAR_S
    _refuse_unread(text, beyond, "Give a year from 1900 to 2199.")
