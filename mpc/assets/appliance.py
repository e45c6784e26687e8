"""An appliance, such as a dishwasher, whose cycle can be started late but not paused."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wattahead.mpc.assets.requests import (
    DELAY_SHARE,
    MISSED_SHARE,
    DeadlineLoad,
    Request,
    running_total,
)
from wattahead.mpc.builder import Expression, Formulation, ProblemBuilder
from wattahead.mpc.instruction import SetPoint
from wattahead.mpc.outlook import StepInput
from wattahead.mpc.problem import Problem
from wattahead.mpc.state import State, StateBounds


@dataclass(frozen=True)
class Appliance(DeadlineLoad):
    """A load that runs its cycle to the end once it is started, past the deadline if need be.

    Parameters
    ----------
    name
        The start of its columns' names, as in `dishwasher_kw`. Its power is negative.
    cycle
        The hours and the kW of each phase.
    routines
        The requests that come back each week. Each should ask for `cycle_kwh`.
    timezone
        The IANA zone of the routines' clock.

    Examples
    --------
    >>> Appliance("dishwasher", cycle=((0.5, 1.8), (1.5, 0.2))).cycle_hours
    2.0
    """

    name: str
    cycle: tuple[tuple[float, float], ...]

    @property
    def rating_kw(self) -> float:
        return max(kw for _, kw in self.cycle)

    @property
    def run_key(self) -> str:
        """The key of the hours that it is into its cycle, which is 0 while it is off."""
        return f"{self.name}_run_hours"

    @cached_property
    def _totals(self) -> np.ndarray:
        """The hours and the kWh from the cycle's start to the end of each phase."""
        return np.cumsum([(0, 0), *((hours, hours * kw) for hours, kw in self.cycle)], axis=0).T

    @property
    def cycle_hours(self) -> float:
        return float(self._totals[0, -1])

    @property
    def cycle_kwh(self) -> float:
        return float(self._totals[1, -1])

    def _remaining_kwh(self, run_hours: np.ndarray | float) -> np.ndarray:
        return self.cycle_kwh - np.interp(run_hours, *self._totals)

    def _powers_kw(self, run_hours: float, steps: int, hours: float) -> np.ndarray:
        """Its mean power in each of the next steps."""
        return -np.diff(self._remaining_kwh(run_hours + hours * np.arange(steps + 1))) / hours

    def states(self) -> dict[str, StateBounds]:
        return super().states() | {self.run_key: StateBounds(0.0, 0.0, self.cycle_hours)}

    def state_holding(self, request: Request) -> dict[str, float]:
        energy_kwh = self.cycle_kwh if request.energy_kwh else 0.0
        return super().state_holding(request._replace(energy_kwh=energy_kwh))

    def _starts(self, state: State, setpoint: SetPoint, now: StepInput) -> bool:
        request = self.current_request(state, now)
        is_open = request.earliest_s - 1e-3 <= now.seconds < request.deadline_s
        return setpoint.running and not state[self.run_key] and is_open and request.energy_kwh > 0

    def range_kw(self, state: State, setpoint: SetPoint, now: StepInput) -> tuple[float, float]:
        if not (state[self.run_key] or self._starts(state, setpoint, now)):
            return 0.0, 0.0
        power_kw = float(self._powers_kw(state[self.run_key], 1, now.hours)[0])
        return -power_kw, -power_kw

    def advance(self, state: State, setpoint: SetPoint, power_kw: float, now: StepInput) -> State:
        starts, request = self._starts(state, setpoint, now), self.current_request(state, now)
        run_hours = state[self.run_key] + now.hours if starts or state[self.run_key] else 0.0
        late_kwh = self.beyond_reach_kwh(request, now.seconds, now.hours)
        found = self._state_after(state, now, starts * request.energy_kwh, starts * late_kwh)
        return {**found, self.run_key: run_hours if run_hours < self.cycle_hours - 1e-9 else 0.0}

    def beyond_reach_kwh(self, request: Request, start_s: float, hours: float) -> float:
        left_hours = (request.deadline_s - start_s) / 3600
        left_hours -= hours * request.first_step(start_s, hours)
        return float(self._remaining_kwh(left_hours)) if request.energy_kwh else 0.0

    def formulate(self, builder: ProblemBuilder) -> Formulation:
        from scipy import sparse

        steps, hours, start = builder.steps, builder.step_hours, builder.binary()
        may_start, continues, missed_kwh, start_price = builder.several_series(
            4, lambda problem: self._starts_by_step(problem, hours)
        )
        running_cycle_kw, still_running = builder.several_series(
            2, lambda problem: self._running_cycle(problem, hours)
        )
        length = min(math.ceil(self.cycle_hours / hours - 1e-9), steps)

        def after_each_start(by_lag: np.ndarray) -> Expression:
            offsets = -np.arange(length)
            return sparse.diags_array(list(by_lag), offsets=offsets, shape=(steps, steps)) @ start

        power_kw = -after_each_start(self._powers_kw(0, length, hours)) - running_cycle_kw
        running = after_each_start(np.ones(length)) + still_running
        started = running_total(builder, continues, start)
        builder.constraints += [start <= may_start, started <= 1, running <= 1]
        builder.missed_kwh.append(missed_kwh @ start)
        builder.penalties.append(start_price @ start)

        def setpoints(_: bool) -> list[SetPoint]:
            pairs = zip(power_kw.value.tolist(), running.value.tolist(), strict=True)
            return [SetPoint.fixed(kw, share > 0.5) for kw, share in pairs]

        return Formulation(power_kw, lambda _: (-self.rating_kw, 0.0), setpoints)

    def _starts_by_step(self, problem: Problem, hours: float) -> tuple[np.ndarray, ...]:
        """By step: whether it may start, whether the last step's request goes on, and what a start
        adds to the missed energy and to the cost, against no start within the horizon."""
        count, objective = len(problem.outlook), problem.objective
        may_start, continues, missed_kwh, deferred_kwh, late_hours = np.zeros((5, count))
        for request in self._unmet_requests(problem, hours):
            deadline = request.deadline_s / 3600
            end = min(math.ceil(deadline / hours - 1e-6), count)
            at = np.arange(request.first_step(0.0, hours), end)
            may_start[at], continues[at[1:]] = 1, 1
            missed_kwh[at] = self._remaining_kwh(deadline - hours * at)
            missed_kwh[at] -= self._remaining_kwh(deadline - hours * count)
            deferred_kwh[at] = self._remaining_kwh(hours * (count - at)) - self.cycle_kwh
            overrun = (hours * np.append(at, count) + self.cycle_hours - deadline).clip(0)
            late_hours[at] = overrun[:-1] - overrun[-1]
        # Lateness in an idle phase misses no more energy, but is still worse than any price.
        delay = DELAY_SHARE * (np.arange(count) / count - 1) + 2 * late_hours / hours
        price = objective.top_price * self.cycle_kwh * delay
        price += MISSED_SHARE * objective.shedding_price * missed_kwh
        price += max(objective.replacement_price, 0) * deferred_kwh
        return may_start, continues, missed_kwh, price

    def _running_cycle(self, problem: Problem, hours: float) -> tuple[np.ndarray, np.ndarray]:
        """By step, the power of a cycle that has already started, and whether it still runs."""
        run_hours, count = problem.state[self.run_key], len(problem.outlook)
        runs = (run_hours > 0) & (run_hours + hours * np.arange(count) < self.cycle_hours - 1e-9)
        return self._powers_kw(run_hours, count, hours) * (run_hours > 0), runs
