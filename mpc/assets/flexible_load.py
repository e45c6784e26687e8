"""A load that can pause, such as a car or a water heater."""

import math
from dataclasses import dataclass

import numpy as np

from wattahead.mpc.assets.requests import (
    DELAY_SHARE,
    MISSED_SHARE,
    DeadlineLoad,
    Request,
    running_total,
    taking,
)
from wattahead.mpc.builder import ZERO_KW, Formulation, ProblemBuilder
from wattahead.mpc.checks import check_order
from wattahead.mpc.instruction import SetPoint
from wattahead.mpc.outlook import StepInput
from wattahead.mpc.problem import Problem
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
    routines
        The requests that come back each week.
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

    def __post_init__(self) -> None:
        super().__post_init__()
        check_order(self, "min_kw", "max_kw")

    @property
    def rating_kw(self) -> float:
        return self.max_kw

    def range_kw(self, state: State, setpoint: SetPoint, now: StepInput) -> tuple[float, float]:
        request = self.current_request(state, now)
        if not setpoint.running or 0 not in request.whole_steps(now.seconds, now.hours):
            return 0.0, 0.0
        return -min(self.max_kw, request.energy_kwh / now.hours), 0.0

    def advance(self, state: State, setpoint: SetPoint, power_kw: float, now: StepInput) -> State:
        return self._state_after(state, now, -power_kw * now.hours)

    def beyond_reach_kwh(self, request: Request, start_s: float, hours: float) -> float:
        most_kwh = self.max_kw * hours * len(request.whole_steps(start_s, hours))
        return max(request.energy_kwh - most_kwh, 0.0)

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
