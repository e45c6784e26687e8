"""Make one time stamp for each row from a table's columns of dates, clock times and hours."""

import re
from dataclasses import dataclass
from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wattahead.errors import InputError
from wattahead.features.readers.cells import where
from wattahead.features.readers.dates import date_in
from wattahead.features.readers.options import option_hint
from wattahead.features.readers.time_cells import CLOCK
from wattahead.features.readers.times import HOUR_S
from wattahead.features.readers.zones import zone_in

HOUR_HEADER = re.compile(
    r"(hours?|hr|he|stunde|uur|heure|hora|ora|time|timme|tunti|godzina|hodina)"
    r"([ _]?(ending|beginning|end|start|number|of day))?"
)
PERIOD_HEADER = re.compile(r"(settlement|trading)?[ _]?(period|periodo|quarter|interval number)")
MINUTE_HEADER = re.compile(r"minutes?|minuto")
HOUR_RANGE = re.compile(r"(\d\d?) ?[-\u2013] ?(\d\d?)h?")

_END_WORD = (
    r"(?<![a-z])(end(e|ing|date|time|datum|uhrzeit|zeit)?|until|bis|fi[nm]|stop|einde?|slut"
    r"|dateto)(?![a-z])|^(tot?|au|till?)\b|[ _](tot?|do)$"
)
_START_WORD = r"start|begin|(?<![a-z])(from|von|van|debut|début|inicio)(?![a-z])"
_REVISION_WORD = r"revis|updated|modified|created|published|inserted|issued"
_RANGE = " +(?:[-\u2013]|to|bis) +|\u2013"
_MIDNIGHT = " 00:00:00"
_SAMPLE_ROWS = 3000


class TimeColumn(NamedTuple):
    header: str
    text: pd.Series


@dataclass(frozen=True)
class Timing:
    text: pd.Series
    header: str
    side: str | None = None
    """Whether the table says that `text` marks the "start" or the "end" of each interval."""
    end_text: pd.Series | None = None
    """The end of each interval, where the table gives both sides."""
    periods: np.ndarray | None = None
    """Each row's number within its day, counted from 1. `text` then holds only the day."""


def is_counted(header: str, cell: str) -> bool:
    """Whether a column beside a date gives the hour, the minute or the period as a number."""
    if ends := HOUR_RANGE.fullmatch(cell):
        return (int(ends[2]) - int(ends[1])) % 24 == 1
    headers = (HOUR_HEADER, PERIOD_HEADER, MINUTE_HEADER)
    return _is_count(cell) and any(pattern.fullmatch(header) for pattern in headers)


def find_timing(columns: list[TimeColumn], file_name: str) -> Timing:
    """Join columns that split date and time, and tell the start of an interval from its end."""
    counts = [c for c in columns if _is_count(first := c.text.iloc[0]) or _is_hour_range(first)]
    columns = [c for c in columns if not any(c is count for count in counts)]
    if counts:
        days = columns[0].text if columns else _days_from_name(counts[0].text, file_name)
        return _from_counts(days.str.removesuffix(_MIDNIGHT), counts)
    candidates = _whole_times(columns, file_name)
    ends = [c for c in candidates if re.search(_END_WORD, c.header)]
    starts = [c for c in candidates if not re.search(_END_WORD, c.header)]
    # UTC needs no zone and has no repeated hour.
    header, text = min(
        starts or ends,
        key=lambda c: (bool(re.search(_REVISION_WORD, c.header)), zone_in(c.header) != "UTC"),
    )
    if (hours := re.search(rf" {HOUR_RANGE.pattern}$", text.iloc[0])) and is_counted(
        "", hours[0][1:]
    ):
        return Timing(
            text.str.replace(" ?[-\u2013] ?[0-9]{1,2}h?$", ":00", regex=True), header, "start"
        )
    if sides := _split_ranges(text):
        return Timing(sides[0], header, "start", sides[1])
    if starts and ends and not re.search(_REVISION_WORD, header):
        return Timing(text, header, "start", ends[0].text)
    if ends:
        return Timing(ends[0].text, ends[0].header, "end")
    if re.search(_START_WORD, header):
        return Timing(text, header, "start")
    # No interval starts at 24:00.
    sample = text.iloc[:_SAMPLE_ROWS].str
    at_end = sample.contains("[ T]24:00").any() and not sample.contains("[ T]0?0:00").any()
    return Timing(text, header, "end" if at_end else None)


def interval_widths(timing: Timing) -> np.ndarray | None:
    """Return the seconds that each row lasts, where the table gives both of its sides.

    Only minutes and seconds are compared, since a clock change leaves those as they are.
    """
    if timing.end_text is None:
        return None
    past_hour = []
    for text in (timing.text, timing.end_text):
        found = pc.extract_regex(pa.array(text), r":(?P<past>\d\d(?::\d\d)?)")
        codes, clocks = pd.factorize(pd.array(pc.struct_field(found, 0), "str"))
        if (codes < 0).any():
            return None
        past_hour.append(np.array([int(c[:2]) * 60 + int(c[3:] or 0) for c in clocks])[codes])
    widths = (past_hour[1] - past_hour[0] - 1) % HOUR_S + 1
    # Some name the last second or minute that is included, as in 00:00 to 00:14.
    return widths + (widths % 60 == 59) + 60 * (widths % 300 == 240)


def _is_count(cell: str) -> bool:
    return bool(re.fullmatch("[0-9]{1,3}", cell))


def _is_hour_range(cell: str) -> bool:
    return bool(HOUR_RANGE.fullmatch(cell))


def _whole_times(columns: list[TimeColumn], file_name: str) -> list[TimeColumn]:
    """Return the columns that could be each row's time, with a date put before each clock time."""
    clocks = [c for c in columns if CLOCK.fullmatch(c.text.iloc[0])]
    dated = [c for c in columns if not CLOCK.fullmatch(c.text.iloc[0])]
    days = [c for c in dated if clocks and _are_days(c.text)]
    whole = [c for c in dated if not any(c is day for day in days)]
    days = [c for c in days if not re.search(_REVISION_WORD, c.header)] or days
    if clocks and not days and not whole:
        days = [TimeColumn("", _days_from_name(clocks[0].text, file_name))]
    for number, clock in enumerate(clocks if days else []):
        day = days[number if len(days) == len(clocks) else 0]
        text = day.text.str.removesuffix(_MIDNIGHT) + " " + clock.text
        whole.append(TimeColumn(f"{day.header} {clock.header}", text))
    # The period that was asked for, or the day of a revision, repeats from row to row.
    distinct = [c.text.iloc[:_SAMPLE_ROWS].nunique() for c in whole]
    if max(distinct) == 1:
        return [c for c in whole if re.search("_time|horodate", c.header)] or whole
    return [c for c, count in zip(whole, distinct, strict=True) if count > max(distinct) / 2]


def _are_days(text: pd.Series) -> bool:
    sample = text.iloc[:200].str.removesuffix(_MIDNIGHT)
    return not sample.str.contains(r":|^\d{9}").any()


def _from_counts(days: pd.Series, counts: list[TimeColumn]) -> Timing:
    """Time the rows of a table whose hours or periods are numbers in a column of their own."""
    minutes = [c.text for c in counts if MINUTE_HEADER.fullmatch(c.header)]
    header, text = next((c for c in counts if not MINUTE_HEADER.fullmatch(c.header)), counts[0])
    if _is_hour_range(text.iloc[0]):
        return Timing(days + " " + text.str.replace(r"\D.*", "", regex=True) + ":00", "", "start")
    if (bad := ~text.str.fullmatch("[0-9]{1,3}").to_numpy()).any():
        raise InputError(
            f"{where(text, bad.argmax())}: {header} is '{text.iloc[bad.argmax()][:60]}'. Write a "
            f"whole number, or name the columns of times with {option_hint('time_columns')}."
        )
    numbers = text.astype(int).to_numpy()
    side = "end" if "end" in header or header == "he" else None
    side = "start" if re.search(_START_WORD, header) else side
    from_one = side == "end" or numbers.max() >= 24 or PERIOD_HEADER.fullmatch(header)
    if from_one and not minutes and numbers.min() > 0:
        return Timing(days, header, "start", periods=numbers)
    if numbers.min() == 0 and not minutes:
        side = side or "start"
    clock = text + ":" + (minutes[0].str.zfill(2) if minutes else "00")
    return Timing(days + " " + clock, header, "end" if numbers.max() == 24 else side)


def _days_from_name(clock: pd.Series, file_name: str) -> pd.Series:
    day = date_in(file_name)
    if day is None:
        raise InputError("its times have no date. Put it in the file's name, like 2024-06-01.")
    days = pd.Series(str(day), clock.index)
    midnight = clock.str.fullmatch(r"0?0:00(:00)?|12:00(:00)?\s?[Aa][Mm]").to_numpy()
    # The day's last row may be stamped with the midnight that ends it.
    last = 0 if midnight[0] and clock.iloc[1:2].str.match(r"23|11.*[Pp]").all() else -1
    if len(clock) > 1 and midnight[last]:
        days.iloc[last] = str(day + timedelta(days=1))
    return days


def _split_ranges(text: pd.Series) -> tuple[pd.Series, pd.Series] | None:
    """Return the starts and the ends of intervals that are written in one cell."""
    sample = text.iloc[:20]
    if re.search(rf":\d\d.*(?:{_RANGE})", text.iloc[0]):
        mark = _RANGE
    elif re.search(r":\d\d.*/\d{4}-", text.iloc[0]):
        mark = "/"
    elif sample.str.contains(r":\d\d-\d\d?:\d\d$").all() and sample.str[-5:].nunique() > 2:
        # An offset from UTC looks the same, but does not change with every row.
        return text.str.replace(r"-[\d:]+$", "", regex=True), text.str[-5:]
    else:
        return None
    halves = pc.split_pattern_regex(pa.array(text), mark, max_splits=1)
    halves = pc.list_slice(halves, 0, 2, return_fixed_size_list=True)
    start, end = (pd.array(pc.list_element(halves, n).fill_null(""), "str") for n in (0, 1))
    return pd.Series(start, text.index), pd.Series(end, text.index)
