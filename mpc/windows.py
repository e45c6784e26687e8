"""Times of the site's clock that come back, such as a tariff's night hours."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from wattahead.errors import InputError
from wattahead.mpc.outlook import DAY_TYPE, Outlook

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun", "holiday"]


def clock_hour(text: str) -> float:
    """A clock time like "13:30", in hours."""
    match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", text.strip())
    if not match:
        raise InputError('Write a clock time, like "13:00"')
    return int(match[1]) + int(match[2]) / 60


def clock_range(text: str) -> tuple[float, float]:
    """The two clock times of a range like "22:00-07:00", in hours."""
    match = re.fullmatch(r"(\d\d?):([0-5]\d)\s*-\s*(\d\d?):([0-5]\d)", text.strip())
    if match:
        start, end = (int(match[i]) + int(match[i + 1]) / 60 for i in (1, 3))
        if start < 24 and end <= 24 and start != end:
            return start, end
    raise InputError('Write two different clock times, like "07:00-22:00" or "22:00-07:00"')


@dataclass(frozen=True)
class Window:
    """Some hours of some days in some months. A public holiday is no weekday.

    Parameters
    ----------
    hours
        Times of the site's clock, like "07:00-22:00" or "22:00-07:00".
    days
        Any of "mon" to "sun", and "holiday". By default, all.
    months
        Any of 1 to 12. By default, all.

    Examples
    --------
    >>> Window("16:00-20:00", months=(12, 1, 2)).hours
    '16:00-20:00'
    """

    hours: str = "00:00-24:00"
    days: Sequence[Day] | None = None
    months: Sequence[int] | None = None

    def __post_init__(self) -> None:
        clock_range(self.hours)
        if not set(self.days or ()) <= set(get_args(Day)):
            raise InputError(f"Choose days from: {', '.join(get_args(Day))}")
        if not set(self.months or ()) <= set(range(1, 13)):
            raise InputError("Give months as numbers from 1 to 12")

    def covers(self, calendar: Outlook) -> np.ndarray:
        """Whether each step starts inside the window."""
        (start, end), inside = clock_range(self.hours), np.ones(len(calendar), bool)
        if (start, end) != (0, 24):
            assert calendar.hour is not None
            after, before = calendar.hour >= start, calendar.hour < end
            inside = after & before if start < end else after | before
        if self.days is not None:
            inside &= np.isin(get_args(Day), self.days)[calendar.series[DAY_TYPE]]
        if self.months is not None:
            inside &= np.isin(np.arange(1, 13), self.months)[calendar.months % 12]
        return inside
