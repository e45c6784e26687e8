"""Dates in any order and in several languages."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from wattahead.features.readers.vocabulary import without_accents

NO_DAY = -(10**9)
_EPOCH = date(1970, 1, 1).toordinal()
# How the months begin in the languages of western Europe.
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa", "apr|avr|abr", "may|mai|mei|mag|maj",
    "jun|juin|giu", "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov",
    "dec|dez|dic",
)  # fmt: skip
_WORD = r"[^\W\d_]{3,10}\.?"
DATE = (
    r"(?:[^\W\d_]{2,13}\.?,? )??"  # a weekday
    r"(\d{4}[-./]\d\d?[-./]\d\d?|\d\d?[-./] ?\d\d?[-./] ?(?:\d{4}|\d\d)"
    rf"|\d\d?\.?[- /]?{_WORD}[- /,]*(?:\d{{4}}|\d\d)|{_WORD} \d\d?,? \d{{4}})\.?"
)


def candidate_orders(dates: Sequence[str], stated: str | None) -> dict[str, np.ndarray]:
    """For each order of day, month and year that fits best, return the days since 1970.

    In a wrong order some dates are impossible, or successive days lie a month or a year apart.
    An impossible date gives NO_DAY.
    """
    fields = [_fields(text) for text in dates]
    found: dict[str, np.ndarray] = {}
    faults = {}
    for order in [stated] if stated else ["dmy", "mdy", "ymd"]:
        days = np.array([_day(numbers, fixed or order) for numbers, fixed in fields])
        if not any(np.array_equal(days, other) for other in found.values()):
            found[order] = days
            breaks = (np.diff(np.unique(days)) > 1).sum()
            # A year of two digits comes first only where nothing else fits as well.
            faults[order] = ((days == NO_DAY).sum(), breaks, order == "ymd")
    return {order: days for order, days in found.items() if faults[order] == min(faults.values())}


def date_in(file_name: str) -> date | None:
    """The first date in a file's name."""
    for pattern, order in (
        (r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)", "ymd"),
        (r"(?<!\d)(\d\d)\.(\d\d)\.(\d{4})", "dmy"),
    ):
        for numbers in re.findall(pattern, file_name):
            if (day := _day(list(map(int, numbers)), order)) != NO_DAY:
                return date.fromordinal(day + _EPOCH)
    return None


def _fields(text: str) -> tuple[list[int], str | None]:
    """Return a date's three numbers, and their order if its form fixes that."""
    if re.fullmatch(r"\d{8}", text):
        return [int(text[:4]), int(text[4:6]), int(text[6:])], "ymd"
    if not (match := re.fullmatch(DATE, text)):
        return [], None
    numbers = re.findall(r"\d+", match[1])
    if word := re.search(r"[a-z]+", without_accents(match[1].lower())):
        month = next((n for n, starts in enumerate(_MONTHS, 1) if re.match(starts, word[0])), 0)
        return [int(numbers[0]), month, int(numbers[-1])], "dmy"
    return list(map(int, numbers)), "ymd" if len(numbers[0]) == 4 else None


def _day(numbers: list[int], order: str) -> int:
    try:
        year, month, day = (numbers[order.index(field)] for field in "ymd")
        if year < 100:
            year += 2000 if year < 69 else 1900
        return date(year, month, day).toordinal() - _EPOCH
    except (ValueError, IndexError):
        return NO_DAY
