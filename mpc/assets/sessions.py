"""A car's charging sessions: finding them in a meter, replaying them, and expecting the next.

Arrivals reach an asset as two series. The simulator's hold the real ones, which the asset's state
takes up as each step ends. A plan's hold only the expected ones, so no controller learns of a
session before the car is plugged in.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.mpc.assets.requests import MOST_KWH, Request
from wattahead.mpc.outlook import Outlook

COLUMNS = ("arrival", "departure", "energy_kwh")
_HOUR_S, _DAY_S = 3600, 86400
# A charger on standby stays below this power, and a session has at least this energy.
_IDLE_KW, _LEAST_KWH = 0.1, 0.5
_LONGEST_PAUSE_S = 2 * _HOUR_S
_LEARNT_DAYS, _FEWEST_DAYS = 56, 4
_RECENT_S = 8 * _HOUR_S
_LEAST_CHANCE = 0.25


class Arrivals(NamedTuple):
    """By step, the session that is plugged in during it, and so can charge from its end on."""

    energy_kwh: np.ndarray
    stay_hours: np.ndarray
    """From the step's end."""


def checked_sessions(sessions: pd.DataFrame | Iterable[Request]) -> tuple[Request, ...]:
    """The sessions in order of arrival. Raises an `InputError` for one that is not possible."""
    if isinstance(sessions, pd.DataFrame):
        sessions = _requests_of(sessions)
    found = tuple(sorted(Request(*each) for each in sessions))
    for each in found:
        if not (each.earliest_s < each.deadline_s and 0 <= each.energy_kwh <= MOST_KWH):
            raise InputError(
                f"The session from {_time(each.earliest_s)} is not possible. Give it a later "
                "departure, and an energy_kwh of 0 or more."
            )
    for earlier, later in pairwise(found):
        if later.earliest_s < earlier.deadline_s:
            raise InputError(
                f"The session from {_time(later.earliest_s)} starts before the last has ended. "
                "Correct it, or give each charging point a flexible load of its own."
            )
    return found


def sessions_in(power_kw: np.ndarray, seconds: np.ndarray, stay_hours: float) -> list[Request]:
    """The spells in which a meter shows charging. A pause of up to two hours does not end one.

    A meter does not show when a car left, so each stays for `stay_hours` from its arrival, but no
    less than it charged, and no longer than until the next arrives.
    """
    step_s, charging = seconds[1] - seconds[0], np.flatnonzero(power_kw > _IDLE_KW)
    breaks = np.flatnonzero((np.diff(charging) - 1) * step_s > _LONGEST_PAUSE_S) + 1
    spells = [
        Request(seconds[each[0]], seconds[each[-1]] + step_s, kwh)
        for each in np.split(charging, breaks)
        if (kwh := float(power_kw[each].sum() * step_s / _HOUR_S)) >= _LEAST_KWH
    ]
    next_s = [each.earliest_s for each in spells[1:]] + [math.inf]
    return [
        Request(start_s, min(max(end_s, start_s + _HOUR_S * stay_hours), latest_s), kwh)
        for (start_s, end_s, kwh), latest_s in zip(spells, next_s, strict=False)
    ]


class SessionLog:
    """One charging point's sessions, on the steps of a simulation or a plan."""

    def __init__(self, sessions: Sequence[Request], max_kw: float, step_hours: float) -> None:
        table = np.array([each for each in sessions if each.energy_kwh], float).reshape(-1, 3)
        self._arrival_s, self._departure_s, self._energy_kwh = table.T
        self._total_kwh = np.r_[0, np.cumsum(self._energy_kwh)]
        self._max_kw, self._hours = max_kw, step_hours

    def actual(self, calendar: Outlook) -> Arrivals:
        """The sessions that arrive in these steps.

        A car charges only in the steps that it is there for throughout. Where those are too few for
        what its real stay allowed, it stays for as many as that takes, unless the next one comes.
        """
        found, step_s = Arrivals(*np.zeros((2, len(calendar)))), _HOUR_S * self._hours
        steps = np.maximum(self._step_of(self._arrival_s - calendar.start_s), 0)
        inside = np.flatnonzero((self._arrival_s >= calendar.start_s) & (steps < len(calendar)))
        for i in inside:
            possible_hours = (self._departure_s[i] - self._arrival_s[i]) / _HOUR_S
            found.energy_kwh[steps[i]] += self._energy_kwh[i]
            needed_hours = min(found.energy_kwh[steps[i]] / self._max_kw, possible_hours)
            end_s = calendar.start_s + (steps[i] + 1) * step_s
            stay_hours = max((self._departure_s[i] - end_s) / _HOUR_S, self._whole(needed_hours))
            free_steps = steps[i + 1] - steps[i] if i + 1 < len(steps) else math.inf
            found.stay_hours[steps[i]] = min(stay_hours, free_steps * self._hours)
        return found

    def expected(self, calendar: Outlook, utc_offsets_s: np.ndarray) -> Arrivals:
        """The session that is likely in each 24 hours of a horizon, by those that came before it.

        It looks at the same 24 hours on the days of the last eight weeks that were like this one.
        Their median first arrival and stay get their mean energy, so that a car that comes every
        other day counts by half. `utc_offsets_s` is the site's, now and on each of the days before.
        """
        found, now_s = Arrivals(*np.zeros((2, len(calendar)))), calendar.start_s
        for day in range(math.ceil(len(calendar) * self._hours / 24)):
            starts_s = self._like_days(calendar, day, utc_offsets_s)
            first, end = self._arrived_by(starts_s), self._arrived_by(starts_s + _DAY_S)
            came = end > first
            if len(starts_s) < _FEWEST_DAYS or came.mean() < _LEAST_CHANCE:
                continue
            arrival_s, departure_s = self._arrival_s[first[came]], self._departure_s[first[came]]
            wait_s = day * _DAY_S + np.quantile(arrival_s - starts_s[came], 0.5, method="lower")
            energy_kwh = np.mean(self._total_kwh[end] - self._total_kwh[first])
            # A stay that is not over yet is known only as far as now.
            stay_hours = np.median(np.minimum(departure_s, now_s) - arrival_s) / _HOUR_S
            if (step := self._step_of(wait_s)) < len(calendar):
                found.energy_kwh[step] = energy_kwh
                found.stay_hours[step] = max(stay_hours, self._whole(energy_kwh / self._max_kw))
        return found

    def _like_days(self, calendar: Outlook, day: int, utc_offsets_s: np.ndarray) -> np.ndarray:
        """The same time of the clock on earlier days, as far as possible under like conditions."""
        back = np.arange(1, len(utc_offsets_s))
        starts_s = calendar.start_s - back * _DAY_S + utc_offsets_s[0] - utc_offsets_s[1:]
        # The hour that the clock skips in spring would otherwise reach into the future.
        usable = starts_s + _DAY_S <= calendar.start_s
        usable &= starts_s + _DAY_S > np.min(self._arrival_s, initial=math.inf)
        planned, dates = calendar.days[0] + day, calendar.days[0] - back
        conditions = [_weekend(dates + n) == _weekend(planned + n) for n in (0, 1)]
        if not day:
            conditions.insert(0, self._just_came(starts_s) == self._just_came(calendar.start_s))
        for condition in conditions:
            if (usable & condition).sum() >= _FEWEST_DAYS:
                usable &= condition
        return starts_s[usable]

    def _arrived_by(self, seconds: np.ndarray | float) -> np.ndarray:
        return self._arrival_s.searchsorted(np.asarray(seconds), side="right")

    def _just_came(self, seconds: np.ndarray | float) -> np.ndarray:
        return self._arrived_by(seconds) > self._arrived_by(seconds - _RECENT_S)

    def _step_of(self, after_s: np.ndarray) -> np.ndarray:
        """The step that ends at or next after so many seconds from the first step's start."""
        return np.ceil(after_s / (_HOUR_S * self._hours)).astype(int) - 1

    def _whole(self, hours: float) -> float:
        return math.ceil(hours / self._hours - 1e-9) * self._hours


def utc_offsets_s(now_s: float, timezone: str) -> np.ndarray:
    """A zone's offsets from UTC at this time, and on each of the days that `expected` looks at."""
    seconds = int(now_s) - _DAY_S * np.arange(_LEARNT_DAYS + 1)
    local = pd.DatetimeIndex(seconds.astype("datetime64[s]"), tz="UTC").tz_convert(timezone)
    return local.tz_localize(None).as_unit("s").asi8 - seconds


def _weekend(days: np.ndarray) -> np.ndarray:
    """Days are counted from 1 January 1970, which was a Thursday."""
    return (days + 3) % 7 >= 5


def _requests_of(table: pd.DataFrame) -> list[Request]:
    kinds = [table[name].dtype if name in table else None for name in COLUMNS]
    has_zones = all(isinstance(kind, pd.DatetimeTZDtype) for kind in kinds[:2])
    if not (has_zones and pd.api.types.is_numeric_dtype(kinds[2])) or table[[*COLUMNS]].isna().any(
        axis=None
    ):
        raise InputError(
            "Sessions need the columns arrival and departure, as times with a time zone, and "
            "energy_kwh. Give each of them in every row."
        )
    rows = table[[*COLUMNS]].itertuples(index=False)
    return [Request(start.timestamp(), end.timestamp(), float(kwh)) for start, end, kwh in rows]


def _time(seconds: float) -> str:
    return f"{pd.Timestamp(seconds, unit='s'):%FT%H:%MZ}"
