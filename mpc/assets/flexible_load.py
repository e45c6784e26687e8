"""A load that can pause, such as a car or a water heater."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from wattahead.errors import InputError
from wattahead.mpc.assets.requests import (
    DELAY_SHARE,
    MISSED_SHARE,
    DeadlineLoad,
    Request,
    running_total,
    taking,
)
from wattahead.mpc.assets.sessions import checked_sessions
from wattahead.mpc.builder import ZERO_KW, Formulation, ProblemBuilder
from wattahead.mpc.checks import check_order
from wattahead.mpc.instruction import SetPoint
from wattahead.mpc.outlook import StepInput
from wattahead.mpc.problem import Problem
from wattahead.mpc.reduced_models import StoreModel
from wattahead.mpc.state import State


@dataclass(frozen=True)
class FlexibleLoad(DeadlineLoad):
    """A load that is off or between two powers, and stops by itself once it has its energy.

    Parameters
    ----------
    name
        The start of its columns' names, as in `car_kw`. Its power is negative.
    max_kw, min_kw
        The most and the least that it takes while it runs, in kW.
    from_battery
        Whether the site's battery may feed it.
    routines
        The requests that come back each week.
    sessions
        In place of routines: a DataFrame of real `arrival`, `departure` and `energy_kwh`. A
        simulation replays them. Plans learn of each at its arrival, and expect the next by those
        before it.
    capacity_kwh, charge_efficiency
        Of a car's battery, for requests that name a target charge.
    timezone
        The IANA zone of the routines' clock.

    Examples
    --------
    >>> from wattahead import Routine
    >>> car = FlexibleLoad("car", max_kw=7.4, routines=(Routine(18, 31, energy_kwh=9),))
    >>> car.request_keys
    ('car_earliest_s', 'car_deadline_s', 'car_needed_kwh')
    """

    name: str
    max_kw: float
    min_kw: float = 0.0
    sessions: Sequence[Request] = field(default=(), kw_only=True, repr=False)
    capacity_kwh: float | None = field(default=None, kw_only=True)
    charge_efficiency: float = field(default=0.9, kw_only=True)
    from_battery: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_order(self, "min_kw", "max_kw")
        object.__setattr__(self, "sessions", checked_sessions(self.sessions))
        if self.sessions and self.routines:
            raise InputError(f"'{self.name}' has both sessions and routines. Remove one of them.")

    @property
    def arrival_keys(self) -> tuple[str, ...]:
        """The names of the series that hold its `Arrivals`."""
        return f"{self.name}_arriving_kwh", f"{self.name}_stay_hours"

    def energy_to_kwh(self, soc: float, target_soc: float) -> float:
        """The energy that it takes to bring a car's battery from one charge to another."""
        if self.capacity_kwh is None:
            raise InputError(f"A target charge needs the capacity_kwh of '{self.name}'. Add it.")
        if not (0 <= soc <= 1 and 0 <= target_soc <= 1):
            raise InputError("Give a car's charge as a fraction from 0 to 1, not a percentage.")
        return max(target_soc - soc, 0.0) * self.capacity_kwh / self.charge_efficiency

    @property
    def rating_kw(self) -> float:
        return self.max_kw

    @property
    def battery_may_feed(self) -> bool:
        return self.from_battery

    def range_kw(self, state: State, setpoint: SetPoint, now: StepInput) -> tuple[float, float]:
        request = self.current_request(state, now)
        if not setpoint.running or 0 not in request.whole_steps(now.seconds, now.hours):
            return 0.0, 0.0
        return -min(self.max_kw, request.energy_kwh / now.hours), 0.0

    def advance(self, state: State, setpoint: SetPoint, power_kw: float, now: StepInput) -> State:
        after = self._state_after(state, now, -power_kw * now.hours)
        energy_kwh, stay_hours = (now.series.get(key, 0.0) for key in self.arrival_keys)
        # Only at the end of a control step, which may have several of the simulator's.
        start_s, is_last = now.seconds + 3600 * now.hours, not now.substeps_left
        if not (energy_kwh and is_last) or self.held_request(after).deadline_s > start_s + 1e-3:
            return after
        session = Request(start_s, start_s + 3600 * stay_hours, energy_kwh)
        return {**after, **self.state_holding(session)}

    def _unmet_requests(self, problem: Problem, hours: float) -> Iterator[Request]:
        """Beside the held request and the routines, those of the outlook's arrivals."""
        yield from super()._unmet_requests(problem, hours)
        energy_kwh, stay_hours = (problem.outlook.series.get(key, ()) for key in self.arrival_keys)
        free_s = self.held_request(problem.state).deadline_s - problem.outlook.start_s
        for step in np.flatnonzero(energy_kwh).tolist():
            if (start_s := 3600 * hours * (step + 1)) >= free_s - 1e-3:
                free_s = start_s + 3600 * stay_hours[step]
                yield Request(start_s, free_s, energy_kwh[step])

    def beyond_reach_kwh(self, request: Request, start_s: float, hours: float) -> float:
        most_kwh = self.max_kw * hours * len(request.whole_steps(start_s, hours))
        return max(request.energy_kwh - most_kwh, 0.0)

    def reduced_model(self, problem: Problem, hours: float) -> StoreModel:
        """Its level is the energy that the open request has received."""
        count, objective = len(problem.outlook), problem.objective
        most_kw, continues, due_kwh, _, deferrable_kwh = self._requests_by_step(problem, hours)
        needed_kwh, usual_kw = np.zeros((2, count))
        for request in self._unmet_requests(problem, hours):
            steps = request.whole_steps(0.0, hours)
            needed_kwh[steps.start : steps.stop] = request.energy_kwh
            usual_kw[steps.start : steps.stop] = request.energy_kwh / hours / max(len(steps), 1)
        delay_price = DELAY_SHARE * objective.top_price
        return StoreModel(
            start=0.0,
            low=due_kwh - deferrable_kwh,
            high=needed_kwh * (most_kw > 0),
            gain_in=hours,
            max_in_kw=most_kw,
            min_in_kw=self.min_kw,
            retained=continues,
            price_in=delay_price * np.arange(count) / count,
            end_value=max(objective.replacement_price, 0) + 2 * delay_price,
            usual_kw=np.minimum(usual_kw, most_kw),
            setpoints=lambda powers_kw: [
                taking(max(-kw, self.min_kw) if -kw > ZERO_KW else 0.0) for kw in powers_kw.tolist()
            ],
        )

    def formulate(self, builder: ProblemBuilder) -> Formulation:
        cp, steps, hours = builder.cp, builder.steps, builder.step_hours
        most_kw, continues, due_kwh, full_kwh, deferrable_kwh = builder.several_series(
            5, lambda problem: self._requests_by_step(problem, hours)
        )
        taken_kw = builder.variable(nonneg=True)
        missed_kwh, deferred_kwh = builder.variable(nonneg=True), builder.variable(nonneg=True)
        on = builder.binary() if self.min_kw else np.ones(steps)
        received_kwh = running_total(builder, continues, hours * taken_kw)
        builder.constraints += [
            taken_kw >= self.min_kw * on,
            taken_kw <= cp.multiply(most_kw, on),
            received_kwh + missed_kwh + deferred_kwh >= due_kwh,
            received_kwh <= full_kwh,
            deferred_kwh <= deferrable_kwh,
        ]
        if not self.from_battery:
            builder.barred_kw.append(taken_kw)
        shedding_price = builder.parameter(lambda problem: problem.objective.shedding_price)
        later_price = builder.parameter(lambda problem: max(problem.objective.replacement_price, 0))
        delay_price = DELAY_SHARE * builder.parameter(lambda problem: problem.objective.top_price)
        builder.missed_kwh.append(cp.sum(missed_kwh))
        builder.penalties += [
            MISSED_SHARE * shedding_price * cp.sum(missed_kwh),
            (later_price + 2 * delay_price) * cp.sum(deferred_kwh),
            delay_price * (hours * np.arange(steps) / steps @ taken_kw),
        ]
        return Formulation(
            -taken_kw,
            lambda _: (-most_kw.value, 0.0),
            lambda _: [taking(kw if kw > ZERO_KW else 0.0) for kw in taken_kw.value.tolist()],
        )

    def _requests_by_step(self, problem: Problem, hours: float) -> np.ndarray:
        """By step: the most power, whether the last step's request goes on, the energy that is
        due, the most that it can have received, and what can wait until after the horizon."""
        count = len(problem.outlook)
        most_kw, continues, due_kwh, full_kwh, deferrable_kwh = rows = np.zeros((5, count))
        for request in self._unmet_requests(problem, hours):
            steps, needed_kwh = request.whole_steps(0.0, hours), request.energy_kwh
            first, end = steps.start, min(steps.stop, count)
            if first >= end:
                continue
            most_kw[first:end], continues[first + 1 : end] = self.max_kw, 1
            due_kwh[end - 1] = needed_kwh
            # Its least power may not divide the need. It then stops within its last step.
            fewest_steps = math.ceil(needed_kwh / (self.max_kw * hours) - 1e-9)
            full_kwh[first:end] = max(needed_kwh, fewest_steps * self.min_kw * hours)
            deferrable_kwh[end - 1] = min(self.max_kw * hours * (steps.stop - end), needed_kwh)
        return rows
