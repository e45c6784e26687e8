"""What cars and appliances have in common: they are asked for energy by a deadline.

In a plan, a running total starts anew with each request, so a horizon may hold any number of them.
Energy that is left for after the horizon costs what a stored kWh is worth then.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import pandas as pd

from wattahead.mpc.assets.base import DispatchableAsset
from wattahead.mpc.builder import Expression, ProblemBuilder
from wattahead.mpc.instruction import SetPoint
from wattahead.mpc.outlook import StepInput
from wattahead.mpc.problem import Problem
from wattahead.mpc.state import State, StateBounds

SMALL_KWH = 1e-6
MOST_KWH = 1e6
MISSED_SHARE = 0.5
"""A missed kWh costs this share of a shed one: more than any price, and less than a blackout."""
DELAY_SHARE = 1e-3
"""A kWh that waits for the whole horizon costs this share of the top price more. Among equal plans,
the earliest is the safest."""
_LATEST_S = 1e10


class Request(NamedTuple):
    """Energy that is wanted between two times, which are in seconds since 1970 in UTC."""

    earliest_s: float
    deadline_s: float
    energy_kwh: float

    def first_step(self, start_s: float, hours: float) -> int:
        """The first step that it is open for, among the steps from `start_s`."""
        return max(math.ceil((self.earliest_s - start_s) / (3600 * hours) - 1e-6), 0)

    def whole_steps(self, start_s: float, hours: float) -> range:
        """The steps from `start_s` that lie wholly within it."""
        end = math.floor((self.deadline_s - start_s) / (3600 * hours) + 1e-6)
        return range(self.first_step(start_s, hours), end)


@dataclass(frozen=True)
class Routine:
    """A request that comes back on some days of the week, by the site's clock.

    Parameters
    ----------
    from_hour, to_hour
        When it opens and when it is due. `to_hour` is past 24 if that is on the next day.
    energy_kwh
        What it asks for, in kWh.
    weekdays
        The days on which it opens. Monday is 0.

    Examples
    --------
    >>> Routine(from_hour=18, to_hour=31, energy_kwh=9).weekdays
    (0, 1, 2, 3, 4, 5, 6)
    """

    from_hour: float
    to_hour: float
    energy_kwh: float
    weekdays: tuple[int, ...] = tuple(range(7))

    def on(self, day: date, zone: ZoneInfo) -> Request:
        midnight = datetime.combine(day, time(), zone)
        opens, closes = (midnight + timedelta(hours=at) for at in (self.from_hour, self.to_hour))
        return Request(opens.timestamp(), closes.timestamp(), self.energy_kwh)


@dataclass(frozen=True, kw_only=True)
class DeadlineLoad(DispatchableAsset):
    """A load whose state holds one request. That replaces any routine that opens before its end."""

    routines: tuple[Routine, ...] = ()
    timezone: str = "UTC"

    @property
    def request_keys(self) -> tuple[str, ...]:
        return tuple(f"{self.name}_{end}" for end in ("earliest_s", "deadline_s", "needed_kwh"))

    @property
    def missed_key(self) -> str:
        """The key of the running total of energy that was not given by its deadline."""
        return f"{self.name}_missed_kwh"

    def states(self) -> dict[str, StateBounds]:
        mosts = (_LATEST_S, _LATEST_S, MOST_KWH, math.inf)
        keys = (*self.request_keys, self.missed_key)
        return {key: StateBounds(0.0, 0.0, most) for key, most in zip(keys, mosts, strict=True)}

    def measured_states(self) -> list[str]:
        # Where no request is given, there is none.
        return []

    def held_request(self, state: State) -> Request:
        return Request(*(state[key] for key in self.request_keys))

    def state_holding(self, request: Request) -> dict[str, float]:
        """The keys of the state that hold a new request."""
        return dict(zip(self.request_keys, request, strict=True))

    def requests(self, state: State, start_s: float, end_s: float) -> Iterator[Request]:
        """The requests that are open at some time from `start_s` up to `end_s`, in order."""
        last, zone = self.held_request(state), ZoneInfo(self.timezone)
        if last.deadline_s > start_s and last.earliest_s < end_s:
            yield last
        day = datetime.fromtimestamp(start_s, zone).date() - timedelta(days=1)
        while self.routines and day <= datetime.fromtimestamp(end_s, zone).date():
            todays = (
                each.on(day, zone) for each in self.routines if day.weekday() in each.weekdays
            )
            for request in sorted(todays):
                if last.deadline_s <= request.earliest_s < end_s and request.deadline_s > start_s:
                    yield (last := request)
            day += timedelta(days=1)

    def current_request(self, state: State, now: StepInput) -> Request:
        return next(self.requests(state, now.seconds, now.seconds + 1), self.held_request(state))

    @abstractmethod
    def beyond_reach_kwh(self, request: Request, start_s: float, hours: float) -> float:
        """What the request misses at best, if steps of `hours` serve it from `start_s` on."""

    def missing_kwh(self, first: State, last: State, end_s: float, hours: float) -> float:
        """What a plan from the `first` state to the `last`, at `end_s`, leaves unmet."""
        later = self.beyond_reach_kwh(self.held_request(last), end_s, hours)
        return last[self.missed_key] - first[self.missed_key] + later

    def rule(self, state: State, now: StepInput) -> SetPoint:
        return taking(self.rating_kw)

    def metrics(self, trajectory: pd.DataFrame, step_hours: float) -> dict[str, float]:
        return {
            "flexible_kwh": float(-trajectory[f"{self.name}_kw"].sum() * step_hours),
            "missed_kwh": float(trajectory[self.missed_key].iloc[-1]),
        }

    def _state_after(
        self, state: State, now: StepInput, given_kwh: float, late_kwh: float = 0.0
    ) -> State:
        """The request's keys once `given_kwh` of it is dealt with, of which `late_kwh` too late."""
        held, request = self.held_request(state), self.current_request(state, now)
        # A request's deadline may have passed in a gap of the measurements.
        late_kwh += held.energy_kwh if request != held else 0.0
        needed = request.energy_kwh - given_kwh
        needed = needed if needed > SMALL_KWH else 0.0
        if now.seconds + 3600 * now.hours > request.deadline_s - 1e-3:
            late_kwh, needed = late_kwh + needed, 0.0
        left = self.state_holding(request._replace(energy_kwh=needed))
        return left | {self.missed_key: state[self.missed_key] + late_kwh}

    def _unmet_requests(self, problem: Problem, hours: float) -> Iterator[Request]:
        """The horizon's requests that still need energy, with times counted from its start."""
        start_s = problem.outlook.start_s
        end_s = start_s + 3600 * hours * len(problem.outlook)
        for earliest_s, deadline_s, energy_kwh in self.requests(problem.state, start_s, end_s):
            if energy_kwh:
                yield Request(earliest_s - start_s, deadline_s - start_s, energy_kwh)


def taking(power_kw: float) -> SetPoint:
    """The set-point of a load that takes just so much."""
    return SetPoint.fixed(-power_kw, running=power_kw > 0)


def running_total(builder: ProblemBuilder, continues: Expression, added: Expression) -> Expression:
    """The sum of `added` so far, which starts anew at each step where `continues` is 0."""
    total = builder.variable()
    carried = builder.cp.multiply(continues, builder.previous(builder.cp.Constant(0), total))
    builder.constraints.append(total == carried + added)
    return total
