"""Demand that can be brought forward or put off, as a store (Maslak and Orlowski, 2.1)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from wattahead.mpc.assets.base import DispatchableAsset
from wattahead.mpc.builder import Formulation, ProblemBuilder
from wattahead.mpc.instruction import SetPoint
from wattahead.mpc.modes import UNWEIGHTED, ByMode, penalise_distance
from wattahead.mpc.outlook import StepInput
from wattahead.mpc.problem import Problem
from wattahead.mpc.state import State, StateBounds

# In top prices, so that by default no price makes it pay to end a horizon in debt.
_END_WEIGHT = 3.0
# In top prices. Among equal plans, this picks the one that moves no demand.
_LEAST_WEIGHT = 1e-4


@dataclass(frozen=True)
class DemandShift(SetPoint):
    """A virtual store's set-point, with the notice for its slow channel."""

    notice_kw: float = 0.0
    """The rise in demand to ask of the slow channel now, for when its delay has passed."""


@dataclass(frozen=True)
class VirtualStore(DispatchableAsset):
    """Charging it raises demand. Above zero it holds demand met early; below, demand still owed."""

    name: str
    max_preponed_kwh: float
    max_postponed_kwh: float
    fast_kw: float = 0.0
    fast_share: float = 1.0
    """The largest share of the load that the fast channel may add or take away."""
    slow_kw: float = 0.0
    delay_steps: int = 0
    fast_weight: float = 0.0
    """Cost on each kWh that the fast channel moves."""
    slow_weight: float = 0.0
    """Cost on each kWh that the slow channel moves."""
    hold_weight: ByMode = UNWEIGHTED
    """Cost per hour on each kWh away from zero."""
    end_weight: ByMode | None = None
    """Cost on each kWh away from zero at the horizon's end."""

    @property
    def rating_kw(self) -> float:
        return self.fast_kw + self.slow_kw

    @property
    def level_key(self) -> str:
        return f"{self.name}_kwh"

    @property
    def due_keys(self) -> list[str]:
        """The keys of the notices that were given, by the number of steps until each acts."""
        return [f"{self.name}_due_{lead}_kw" for lead in range(self.delay_steps)]

    def _fast_limit_kw(self, load_kw: np.ndarray | float) -> np.ndarray:
        return np.clip(self.fast_share * load_kw, 0, self.fast_kw)

    def states(self) -> dict[str, StateBounds]:
        level = {self.level_key: StateBounds(0.0, -self.max_postponed_kwh, self.max_preponed_kwh)}
        return level | dict.fromkeys(self.due_keys, StateBounds(0.0, -self.slow_kw, self.slow_kw))

    def rule(self, state: State, now: StepInput) -> SetPoint:
        return SetPoint.fixed(state[self.level_key] / now.hours)

    def range_kw(self, state: State, setpoint: SetPoint, now: StepInput) -> tuple[float, float]:
        due, level = state[self.due_keys[0]] if self.delay_steps else 0.0, state[self.level_key]
        least = max((-self.max_postponed_kwh - level) / now.hours, -max(now.load_kw, 0))
        most, fast = (self.max_preponed_kwh - level) / now.hours, self._fast_limit_kw(now.load_kw)
        lowest, highest = np.clip([due - fast, due + fast], least, most).tolist()
        return -highest, -lowest

    def advance(self, state: State, setpoint: SetPoint, power_kw: float, now: StepInput) -> State:
        level = state[self.level_key] - power_kw * now.hours
        level = min(max(level, -self.max_postponed_kwh), self.max_preponed_kwh)
        notice = setpoint.notice_kw if isinstance(setpoint, DemandShift) else 0.0
        due = [state[key] for key in self.due_keys[1:]]
        due.append(min(max(notice, -self.slow_kw), self.slow_kw))
        return {self.level_key: level} | dict(zip(self.due_keys, due, strict=False))

    def metrics(self, trajectory: pd.DataFrame, step_hours: float) -> dict[str, float]:
        level = float(trajectory[self.level_key].iloc[-1])
        return {"demand_owed_kwh": max(0.0, -level), "demand_ahead_kwh": max(0.0, level)}

    def formulate(self, builder: ProblemBuilder) -> Formulation:
        cp, steps, hours = builder.cp, builder.steps, builder.step_hours

        def given_notices_kw(problem: Problem) -> np.ndarray:
            notices = [problem.state[key] for key in self.due_keys[:steps]]
            return np.pad(notices, (0, steps - len(notices)))

        def channel_prices(problem: Problem) -> np.ndarray:
            least = _LEAST_WEIGHT * problem.objective.top_price
            weights = np.maximum([self.fast_weight, self.slow_weight], least)
            return np.append(weights, 2 * problem.objective.shedding_price)

        def end_weight(problem: Problem) -> float:
            if self.end_weight is None:
                return _END_WEIGHT * problem.objective.top_price
            return self.end_weight.now(problem.outlook)

        start_kwh = builder.parameter(lambda problem: problem.state[self.level_key])
        fast_kw = builder.series(lambda problem: self._fast_limit_kw(problem.outlook.load_kw))
        load_kw = builder.series(lambda problem: np.maximum(problem.outlook.load_kw, 0))
        # The rows are the fast channel, the slow one, and what a limit cuts off the notices that
        # were already given. The columns are the steps at which they act.
        up_kw = cp.Variable((3, steps), nonneg=True)
        down_kw = cp.Variable((3, steps), nonneg=True)
        moved_kw, level_kwh = up_kw + down_kw, builder.variable()
        rise_kw = builder.series(given_notices_kw) + cp.sum(up_kw - down_kw, axis=0)
        builder.constraints += [
            moved_kw[0] <= fast_kw,
            moved_kw[1] <= self.slow_kw * (np.arange(steps) >= self.delay_steps),
            rise_kw >= -load_kw,
            level_kwh == builder.previous(start_kwh, level_kwh) + hours * rise_kw,
            level_kwh >= -self.max_postponed_kwh,
            level_kwh <= self.max_preponed_kwh,
        ]
        builder.penalties.append(hours * cp.sum(builder.parameter(channel_prices, 3) @ moved_kw))
        builder.missed_kwh.append(hours * cp.sum(moved_kw[2]))
        penalise_distance(builder, level_kwh, self.hold_weight, end_weight)

        def range_kw(_: Problem) -> tuple[np.ndarray, np.ndarray]:
            most_kw = fast_kw.value + self.slow_kw
            return -most_kw, np.minimum(most_kw, load_kw.value)

        def setpoints(_: bool) -> list[SetPoint]:
            delay = min(self.delay_steps, steps)
            notices = (up_kw.value - down_kw.value)[1, delay:].tolist() + [0.0] * delay
            pairs = zip((-rise_kw.value).tolist(), notices, strict=True)
            return [DemandShift(kw, kw, kw, notice_kw=notice) for kw, notice in pairs]

        return Formulation(-rise_kw, range_kw, setpoints)
