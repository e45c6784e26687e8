"""What a building and a hot-water tank share: one temperature, a comfort band and a thermostat.

A plan's set-point is a target temperature. So the thermostat, and not the temperature, takes up an
error of the weather forecast or of the model, for as long as the power suffices.
"""

import math
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.mpc.assets.base import DispatchableAsset
from wattahead.mpc.builder import ZERO_KW, Formulation, ProblemBuilder
from wattahead.mpc.checks import check_order
from wattahead.mpc.instruction import SetPoint
from wattahead.mpc.outlook import DAY_TYPE, OUTDOOR, Outlook, StepInput
from wattahead.mpc.physics.heat import Cop, StepResponse, Values, next_temp_c, outside_band_k
from wattahead.mpc.problem import Problem
from wattahead.mpc.reduced_models import StoreModel
from wattahead.mpc.state import State, StateBounds
from wattahead.mpc.windows import Window

COLDEST_C, HOTTEST_C = -90.0, 150.0
# Heat that is lacking for the whole horizon costs this share of as much shed load.
_DISCOMFORT_SHARE = 0.5
# Heat that is left is worth a little less than new heat, so that no plan buys it for its own sake.
_SHARE_OF_NEW_HEAT = 0.95
_MOST_COP = 15.0


@dataclass(frozen=True)
class ComfortPeriod(Window):
    """Another comfort band for some hours, days and months of the site's clock.

    Parameters
    ----------
    hours, days, months
        As for a tariff's `Period`.
    min_c, max_c
        Take the place of the asset's own limits, in °C. Either may be left out.

    Examples
    --------
    >>> ComfortPeriod("22:00-06:00", min_c=17).min_c
    17
    """

    min_c: float | None = None
    max_c: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_c is None and self.max_c is None:
            raise InputError("Give the comfort period a min_c or a max_c")


@dataclass(frozen=True)
class ThermostatSetPoint(SetPoint):
    """The thermostat heats or cools to `target_c`. The powers are what that is expected to take."""

    target_c: float = field(kw_only=True)


@dataclass(frozen=True)
class _Interruptible(ThermostatSetPoint):
    """The same, but it takes less where other load would be shed."""


class Timetable(NamedTuple):
    """What the site's clock decides, for one step or by step."""

    min_c: Values
    max_c: Values
    sign: Values
    """1 where the asset heats, and -1 where it cools."""
    drawn_kw: Values
    """The heat that is taken out for use."""


class Dynamics(NamedTuple):
    """A step ends at `retention * temp_c + drift_c + rise_k_per_kw * taken_kw`."""

    retention: float
    drift_c: Values
    rise_k_per_kw: Values
    """For each kW of electricity. It is negative where the asset cools."""


@dataclass(frozen=True, kw_only=True)
class ThermalStore(DispatchableAsset):
    """A load that keeps one temperature within a band. Its power is negative."""

    min_c: float
    max_c: float
    comfort: Sequence[ComfortPeriod] = ()
    margin_k: float = 0.0
    initial_c: float | None = None

    discomfort_metric: ClassVar[str]

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "comfort", tuple(self.comfort))
        check_order(self, "min_c", "max_c")
        stated = [self.min_c, self.max_c, self.initial_c]
        stated += [limit for each in self.comfort for limit in (each.min_c, each.max_c)]
        self._require(
            all(each is None or -40 <= each <= 100 for each in stated),
            "give temperatures in °C, from -40 to 100",
        )
        self._require(0 <= self.margin_k < math.inf, "set margin_k to 0 or more")
        if self.comfort:
            low, high = self._band(_every_kind_of_step())
            self._require((low <= high).all(), "a comfort period puts min_c above max_c. Set both")

    @abstractmethod
    def response(self, hours: float) -> StepResponse:
        """How its temperature answers over a step."""

    @abstractmethod
    def heat_flows(
        self, timetable: Timetable, outdoor_c: Values, pv_kw: Values
    ) -> tuple[Values, Values, Values]:
        """The ambient temperature, the heat that comes unasked, and the heat for each kW taken."""

    @abstractmethod
    def thermostat_c(self, now: StepInput) -> float:
        """The temperature that its thermostat holds without a plan."""

    @property
    def temp_key(self) -> str:
        return f"{self.name}_temp_c"

    @property
    def discomfort_key(self) -> str:
        """The key of the running total of degree-hours outside the band."""
        return f"{self.name}_degree_hours"

    def states(self) -> dict[str, StateBounds]:
        middle_c = (self.min_c + self.max_c) / 2
        initial_c = middle_c if self.initial_c is None else self.initial_c
        return {
            self.temp_key: StateBounds(initial_c, COLDEST_C, HOTTEST_C),
            self.discomfort_key: StateBounds(0.0, 0.0, math.inf),
        }

    def measured_states(self) -> list[str]:
        return [self.temp_key]

    def timetable(self, calendar: Outlook, hours: float) -> Timetable:
        """By step. Where comfort periods overlap, the last one wins."""
        return Timetable(*self._band(calendar), np.ones(len(calendar)), np.zeros(len(calendar)))

    def dynamics(self, outlook: Outlook, hours: float) -> Dynamics:
        """The linear model of each step of an outlook."""
        outdoor_c = outlook.series[OUTDOOR] if self.weather else np.zeros(len(outlook))
        return self._dynamics(self.timetable(outlook, hours), outdoor_c, outlook.pv_kw, hours)

    def limits_c(self, outlook: Outlook) -> tuple[np.ndarray, np.ndarray]:
        """The band at each step's end, where that of the next step must hold too."""
        low, high = self._band(outlook)
        return np.maximum(low, np.r_[low[1:], low[-1]]), np.minimum(high, np.r_[high[1:], high[-1]])

    def rule(self, state: State, now: StepInput) -> SetPoint:
        target_c = self.thermostat_c(now)
        power_kw = -self._taken_to_reach_kw(state, target_c, now)
        return ThermostatSetPoint(power_kw, power_kw, power_kw, target_c=target_c)

    def range_kw(self, state: State, setpoint: SetPoint, now: StepInput) -> tuple[float, float]:
        """Under a set-point with no temperature, it takes any power that keeps the band."""
        if isinstance(setpoint, ThermostatSetPoint):
            power_kw = -self._taken_to_reach_kw(state, setpoint.target_c, now)
            return power_kw, 0.0 if isinstance(setpoint, _Interruptible) else power_kw
        timetable = self._timetable_at(now)
        ends = [-self._taken_to_reach_kw(state, limit_c, now) for limit_c in timetable[:2]]
        return min(ends), max(ends)

    def emergency_setpoint(self, setpoint: SetPoint) -> SetPoint | None:
        if not isinstance(setpoint, ThermostatSetPoint):
            return None
        full_kw = -self.rating_kw
        return _Interruptible(full_kw, full_kw, full_kw, target_c=setpoint.target_c)

    def advance(self, state: State, setpoint: SetPoint, power_kw: float, now: StepInput) -> State:
        start_c, (min_c, max_c, *_) = state[self.temp_key], self._timetable_at(now)
        end_c = self._end_c(start_c, -power_kw, now)
        outside_k = (
            outside_band_k(start_c, min_c, max_c) + outside_band_k(end_c, min_c, max_c)
        ) / 2
        total = state[self.discomfort_key] + float(outside_k) * now.hours
        return {self.temp_key: end_c, self.discomfort_key: total}

    def metrics(self, trajectory: pd.DataFrame, step_hours: float) -> dict[str, float]:
        return {
            "heat_electricity_kwh": float(-trajectory[f"{self.name}_kw"].sum() * step_hours),
            self.discomfort_metric: float(trajectory[self.discomfort_key].iloc[-1]),
        }

    def used_up_kwh(self, actual: Outlook, trajectory: pd.DataFrame, hours: float) -> float:
        """The electricity that would bring it back to its first temperature, at the last step."""
        fallen_k = self.states()[self.temp_key].initial - trajectory[self.temp_key].iloc[-1]
        return float(fallen_k * hours / self.dynamics(actual[-1:], hours).rise_k_per_kw[0])

    def terminal_value(self, problem: Problem, hours: float) -> float:
        """What each kelvin more is worth at the horizon's end. It is negative for cooling.

        Stored heat replaces electricity only as it is needed, and leaks away until then.
        """
        outlook = problem.outlook
        min_c, max_c, sign, _ = self.timetable(outlook, hours)
        retention, drift_c, rise_k_per_kw = self.dynamics(outlook, hours)
        held_c = (sign > 0) * min_c + (sign < 0) * max_c
        needed_k = sign[-1] * np.mean((1 - retention) * held_c - drift_c)
        if needed_k <= 0:
            return 0.0
        waiting_steps = np.mean(max_c - min_c) / 2 / needed_k
        kwh_per_k = sign[-1] * hours / np.abs(rise_k_per_kw).max()
        price = _SHARE_OF_NEW_HEAT * max(problem.objective.replacement_price, 0)
        return float(price * kwh_per_k * retention**waiting_steps)

    def reduced_model(self, problem: Problem, hours: float) -> StoreModel | None:
        """Its level is the temperature, or for cooling its negative. So a plan cannot do both."""
        drift_c, rise_k_per_kw, min_c, max_c, margin_k, *_ = self._inputs_by_step(problem, hours)
        sign, retention = np.sign(rise_k_per_kw[0]), self.response(hours).retention
        if (sign * rise_k_per_kw <= 0).any():
            return None
        band_c, start_c = (min_c + margin_k, max_c - margin_k), problem.state[self.temp_key]
        cheap_c, dear_c = band_c[:: int(sign)]

        def setpoints(powers_kw: np.ndarray) -> list[SetPoint]:
            rises_k = (drift_c - rise_k_per_kw * powers_kw).tolist()
            temps_c = accumulate(rises_k, lambda c, k: retention * c + k, initial=start_c)
            return _thermostat_setpoints(
                -powers_kw, np.array([*temps_c][1:]), band_c, rise_k_per_kw
            )

        return StoreModel(
            start=sign * start_c,
            low=sign * cheap_c,
            high=sign * dear_c,
            gain_in=sign * rise_k_per_kw,
            max_in_kw=self.rating_kw,
            retained=retention,
            drift=sign * drift_c,
            end_value=sign * self.terminal_value(problem, hours),
            usual_kw=np.clip(
                ((1 - retention) * cheap_c - drift_c) / rise_k_per_kw, 0, self.rating_kw
            ),
            setpoints=setpoints,
            answers_meter=False,
        )

    def formulate(self, builder: ProblemBuilder) -> Formulation:
        cp, hours = builder.cp, builder.step_hours
        drift_c, rise_k_per_kw, min_c, max_c, margin_k, kwh_per_k, price_per_k = (
            builder.several_series(7, lambda problem: self._inputs_by_step(problem, hours))
        )
        taken_kw, temp_c = builder.variable(nonneg=True), builder.variable()
        outside_k, in_margin_k = builder.variable(nonneg=True), builder.variable(nonneg=True)
        start_c = builder.parameter(lambda problem: problem.state[self.temp_key])
        kept_c = self.response(hours).retention * builder.previous(start_c, temp_c)
        builder.constraints += [
            temp_c == kept_c + drift_c + cp.multiply(rise_k_per_kw, taken_kw),
            taken_kw <= self.rating_kw,
            temp_c + outside_k + in_margin_k >= min_c + margin_k,
            temp_c - outside_k - in_margin_k <= max_c - margin_k,
            in_margin_k <= margin_k,
        ]
        value = builder.parameter(lambda problem: self.terminal_value(problem, hours))
        builder.missed_kwh.append(kwh_per_k @ outside_k)
        builder.penalties += [
            price_per_k @ (outside_k + in_margin_k / 2),
            -builder.discount[-1] * value * temp_c[-1],
        ]

        def setpoints(balancing: bool) -> list[SetPoint]:
            band_c = min_c.value + margin_k.value, max_c.value - margin_k.value
            return _thermostat_setpoints(taken_kw.value, temp_c.value, band_c, rise_k_per_kw.value)

        return Formulation(-taken_kw, lambda _: (-self.rating_kw, 0.0), setpoints)

    def _inputs_by_step(self, problem: Problem, hours: float) -> tuple[np.ndarray, ...]:
        outlook = problem.outlook
        _, drift_c, rise_k_per_kw = self.dynamics(outlook, hours)
        min_c, max_c = self.limits_c(outlook)
        margin_k = np.clip((max_c - min_c) / 2, 0, self.margin_k)
        kwh_per_k = hours / np.abs(rise_k_per_kw)
        price_per_kwh = _DISCOMFORT_SHARE * problem.objective.shedding_price / len(outlook)
        return drift_c, rise_k_per_kw, min_c, max_c, margin_k, kwh_per_k, price_per_kwh * kwh_per_k

    def _band(self, calendar: Outlook) -> tuple[np.ndarray, np.ndarray]:
        low, high = (np.full(len(calendar), float(each)) for each in (self.min_c, self.max_c))
        for period in self.comfort:
            inside = period.covers(calendar)
            if period.min_c is not None:
                low[inside] = period.min_c
            if period.max_c is not None:
                high[inside] = period.max_c
        return low, high

    def _dynamics(
        self, timetable: Timetable, outdoor_c: Values, pv_kw: Values, hours: float
    ) -> Dynamics:
        response = self.response(hours)
        ambient_c, free_kw, heat_per_kw = self.heat_flows(timetable, outdoor_c, pv_kw)
        drift_c = next_temp_c(response, 0.0, ambient_c, free_kw)
        return Dynamics(response.retention, drift_c, response.rise_k_per_kw * heat_per_kw)

    def _dynamics_at(self, now: StepInput) -> Dynamics:
        outdoor_c = now.series[OUTDOOR] if self.weather else 0.0
        return self._dynamics(self._timetable_at(now), outdoor_c, now.pv_kw, now.hours)

    def _end_c(self, start_c: float, taken_kw: float, now: StepInput) -> float:
        retention, drift_c, rise_k_per_kw = self._dynamics_at(now)
        return float(retention * start_c + drift_c + rise_k_per_kw * taken_kw)

    def _taken_to_reach_kw(self, state: State, target_c: float, now: StepInput) -> float:
        retention, drift_c, rise_k_per_kw = self._dynamics_at(now)
        needed_kw = (target_c - retention * state[self.temp_key] - drift_c) / rise_k_per_kw
        return float(min(max(needed_kw, 0.0), self.rating_kw))

    @cached_property
    def _timetables(self) -> dict[tuple[float, ...], Timetable]:
        return {}

    def _timetable_at(self, now: StepInput) -> Timetable:
        """The simulator asks many times for each step, and the clock repeats, so they are kept."""
        hour, day_type = round(now.hour, 6), int(now.series.get(DAY_TYPE, 0))
        if (key := (hour, day_type, now.month % 12, now.hours)) not in self._timetables:
            found = self.timetable(calendar_of([hour], [day_type], [now.month]), now.hours)
            self._timetables[key] = Timetable(*(float(each[0]) for each in found))
        return self._timetables[key]

    def _require(self, holds: object, remedy: str) -> None:
        if not holds:
            raise InputError(f"{type(self).__name__} '{self.name}': {remedy}.")

    def _check_cop(self, key: str) -> None:
        """Refuse an impossible COP, and keep its points as a tuple."""
        if (cop := getattr(self, key)) is not None:
            object.__setattr__(self, key, checked_cop(cop, f"'{self.name}': {key}"))


def _thermostat_setpoints(
    taken_kw: np.ndarray,
    planned_c: np.ndarray,
    band_c: tuple[np.ndarray, np.ndarray],
    rise_k_per_kw: np.ndarray,
) -> list[SetPoint]:
    """The planned temperatures as targets. Where it rests, the thermostat only guards the band."""
    floor_c, ceiling_c = np.minimum(planned_c, band_c[0]), np.maximum(planned_c, band_c[1])
    rests, guarded_c = taken_kw <= ZERO_KW, np.where(rise_k_per_kw > 0, floor_c, ceiling_c)
    targets_c, powers_kw = np.where(
        rests, [guarded_c, 0 * taken_kw], [planned_c, -taken_kw]
    ).tolist()
    return [
        ThermostatSetPoint(kw, kw, kw, target_c=target_c)
        for kw, target_c in zip(powers_kw, targets_c, strict=True)
    ]


def checked_cop(cop: Cop, name: str) -> Cop:
    """The COP as a number or a tuple of points. Raises an `InputError` if it is not possible."""
    try:
        pairs = cop if isinstance(cop, Iterable) else [(0.0, cop)]
        points = [(float(outdoor_c), float(value)) for outdoor_c, value in pairs]
    except (TypeError, ValueError):
        points = []
    rising = all(colder < warmer for (colder, _), (warmer, _) in pairwise(points))
    if not (points and rising and all(0 < value <= _MOST_COP for _, value in points)):
        raise InputError(
            f"{name} is not possible. Give a number above 0 and up to {_MOST_COP:g}, or pairs of "
            "outdoor °C and COP from cold to warm, like [[-7, 2.5], [7, 4.0]]."
        )
    return points[0][1] if len(points) == 1 else tuple(points)


def calendar_of(hour: Values, day_type: Values, month: Values) -> Outlook:
    """An outlook that has only these times of the site's clock."""
    nothing = np.zeros(len(hour))
    return Outlook(
        *(nothing, nothing, nothing, nothing),
        hour=np.asarray(hour),
        month=np.asarray(month),
        series={DAY_TYPE: np.asarray(day_type)},
    )


def _every_kind_of_step() -> Outlook:
    """Each five minutes of each type of day in each month."""
    axes = np.meshgrid(np.arange(0, 24, 1 / 12), np.arange(8), np.arange(12))
    return calendar_of(*(each.ravel() for each in axes))
