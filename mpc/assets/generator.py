"""A generator that burns fuel: an engine, or a fuel cell whose hydrogen is bought."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wattahead.mpc.assets.base import DispatchableAsset
from wattahead.mpc.builder import ZERO_KW, Expression, Formulation, ProblemBuilder
from wattahead.mpc.checks import check_order
from wattahead.mpc.instruction import OFF, SetPoint
from wattahead.mpc.outlook import StepInput
from wattahead.mpc.problem import Problem
from wattahead.mpc.reduced_models import Offer, UnitModel
from wattahead.mpc.state import CONNECTED, State, StateBounds

# A start for want of power meets only the shortfall, so this share of its first step is wasted.
_UNPLANNED_WASTE = 0.75


@dataclass(frozen=True)
class Generator(DispatchableAsset):
    """A generator that is off, or runs between two powers.

    Parameters
    ----------
    name
        The start of its columns' names, as in `diesel_kw` and `diesel_on`.
    max_kw, min_kw
        The most and the least that it gives while it runs, in kW.
    cost_per_kwh, cost_per_hour, cost_per_switch
        Billed on its energy, on its running time, and on each start and each stop.
    power_weight
        Cost per hour on its squared power, in kW. It steers the plan and is not billed.
    auto_start
        Whether it starts by itself when load would be shed.
    initially_on
        Whether it runs at the start of a simulation.

    Examples
    --------
    >>> Generator("diesel", max_kw=75, min_kw=15, cost_per_kwh=0.4).on_key
    'diesel_on'
    """

    name: str
    max_kw: float
    min_kw: float = 0.0
    cost_per_kwh: float = 0.0
    cost_per_hour: float = 0.0
    cost_per_switch: float = 0.0
    power_weight: float = 0.0
    auto_start: bool = True
    initially_on: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_order(self, "min_kw", "max_kw")

    @property
    def rating_kw(self) -> float:
        return self.max_kw

    @property
    def fuel_prices(self) -> tuple[float, ...]:
        extra = self.cost_per_hour / self.max_kw + 2 * self.power_weight * self.max_kw
        return self.cost_per_kwh, self.cost_per_kwh + extra

    @property
    def on_key(self) -> str:
        return f"{self.name}_on"

    def free_setpoint(self, power_kw: float) -> SetPoint:
        """A set-point that runs it, and leaves it its whole range."""
        return SetPoint(power_kw, self.min_kw, self.max_kw)

    def states(self) -> dict[str, StateBounds]:
        return {self.on_key: StateBounds(float(self.initially_on), 0, 1, whole=True)}

    def rule(self, state: State, now: StepInput) -> SetPoint:
        # A generator that cannot start by itself helps an island only if it already runs.
        return OFF if self.auto_start or now.connected else self.free_setpoint(self.min_kw)

    def range_kw(self, state: State, setpoint: SetPoint, now: StepInput) -> tuple[float, float]:
        return (self.min_kw, self.max_kw) if setpoint.running else (0.0, 0.0)

    def emergency_setpoint(self, setpoint: SetPoint) -> SetPoint | None:
        return SetPoint.fixed(self.min_kw) if self.auto_start and not setpoint.running else None

    def advance(self, state: State, setpoint: SetPoint, power_kw: float, now: StepInput) -> State:
        return {self.on_key: float(setpoint.running)}

    def cost(self, state: State, setpoint: SetPoint, power_kw: float, now: StepInput) -> float:
        on = setpoint.running
        return self._step_cost(power_kw, on, on != state[self.on_key], now.hours)

    def _step_cost(
        self, power_kw: Expression, on: Expression, switched: Expression, hours: float
    ) -> Expression:
        """One definition for the simulator's numbers and the optimiser's variables."""
        running = self.cost_per_kwh * power_kw + self.cost_per_hour * on
        return running * hours + self.cost_per_switch * switched

    def metrics(self, trajectory: pd.DataFrame, step_hours: float) -> dict[str, float]:
        on = trajectory[self.on_key]
        return {
            "generator_kwh": float(trajectory[f"{self.name}_kw"].sum() * step_hours),
            "generator_hours": float(on.sum() * step_hours),
            "generator_starts": float((on > on.shift(fill_value=float(self.initially_on))).sum()),
        }

    @property
    def _is_committed(self) -> bool:
        """Whether running is a decision. Where idling is free, the problem stays convex."""
        return bool(self.min_kw or self.cost_per_hour or self.cost_per_switch)

    def reduced_model(self, problem: Problem, hours: float) -> UnitModel | None:
        if self.power_weight:
            return None
        wasted_cost = _UNPLANNED_WASTE * self.cost_per_hour * hours
        starts_itself = self.auto_start and not problem.state[CONNECTED]
        return UnitModel(
            offers=(Offer(self.min_kw, self.max_kw, self.cost_per_kwh),),
            is_committed=self._is_committed,
            was_on=bool(problem.state[self.on_key]),
            cost_per_hour=self.cost_per_hour,
            cost_per_switch=self.cost_per_switch,
            unplanned_start_cost=wasted_cost if starts_itself else math.inf,
        )

    def formulate(self, builder: ProblemBuilder) -> Formulation:
        power_kw = builder.variable(nonneg=True)
        builder.square(self.power_weight, power_kw, self.max_kw)
        on, switched = (builder.binary(), builder.variable()) if self._is_committed else (1, 0)
        builder.constraints.append(power_kw <= self.max_kw * on)
        if self._is_committed:
            was_on = builder.parameter(lambda problem: problem.state[self.on_key])
            change = on - builder.previous(was_on, on)
            builder.constraints += [
                power_kw >= self.min_kw * on,
                switched >= change,
                switched >= -change,
                switched <= 1,
            ]
        builder.bills.append(self._step_cost(power_kw, on, switched, builder.step_hours))

        def setpoints(balancing: bool) -> list[SetPoint]:
            stays_ready = balancing and not self.auto_start
            running = (power_kw.value > ZERO_KW) | stays_ready
            if isinstance(on, builder.cp.Variable):
                running = on.value > 0.5
            make = self.free_setpoint if balancing else SetPoint.fixed
            powers = np.clip(power_kw.value, self.min_kw, self.max_kw).tolist()
            return [make(kw) if runs else OFF for kw, runs in zip(powers, running, strict=True)]

        return Formulation(power_kw, lambda _: (0.0, self.max_kw), setpoints)
