"""An exchange with the neighbours while the grid is away (Maslak and Orlowski, 2.2)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from wattahead.mpc.assets.base import DispatchableAsset
from wattahead.mpc.builder import Formulation, ProblemBuilder
from wattahead.mpc.instruction import SetPoint
from wattahead.mpc.modes import Outage
from wattahead.mpc.outlook import StepInput
from wattahead.mpc.problem import Problem
from wattahead.mpc.state import State, StateBounds

# In top prices. Turning the neighbours' power away costs more than curtailing the site's own.
_REFUSAL_PRICE = 2e-4


@dataclass(frozen=True)
class Community(DispatchableAsset):
    """An unpriced exchange that must be met. A plan takes the present request to last."""

    name: str
    max_kw: float
    outages: tuple[Outage, ...] = ()

    @property
    def rating_kw(self) -> float:
        return self.max_kw

    @property
    def request_key(self) -> str:
        return f"{self.name}_request_kw"

    def requested_kw(self, state: State, seconds: float) -> float:
        """What the neighbours ask for: as the state says, or else as the outage at this time."""
        listed = (kw for start_s, end_s, kw in self.outages if start_s <= seconds < end_s)
        return state[self.request_key] or next(listed, 0.0)

    def states(self) -> dict[str, StateBounds]:
        return {self.request_key: StateBounds(0.0, -self.max_kw, self.max_kw)}

    def measured_states(self) -> list[str]:
        # Where no request is given, there is none.
        return []

    def rule(self, state: State, now: StepInput) -> SetPoint:
        return SetPoint(0.0, -self.max_kw, self.max_kw)

    def range_kw(self, state: State, setpoint: SetPoint, now: StepInput) -> tuple[float, float]:
        power_kw = 0.0 if now.connected else -self.requested_kw(state, now.seconds)
        return power_kw, power_kw

    def metrics(self, trajectory: pd.DataFrame, step_hours: float) -> dict[str, float]:
        energy_kwh = trajectory[f"{self.name}_kw"] * step_hours
        return {
            "community_received_kwh": float(energy_kwh.clip(lower=0).sum()),
            "community_sent_kwh": float((-energy_kwh).clip(lower=0).sum()),
        }

    def formulate(self, builder: ProblemBuilder) -> Formulation:
        def exchange_kw(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
            outlook, supplied_kw = problem.outlook, np.zeros(builder.steps)
            if outlook.connected is not None:
                supplied_kw[~outlook.connected] = -self.requested_kw(problem.state, outlook.start_s)
            return supplied_kw, np.maximum(supplied_kw, 0)

        def refusal_price(problem: Problem) -> np.ndarray:
            objective = problem.objective
            return 2 * objective.curtailment_price + _REFUSAL_PRICE * objective.top_price

        supplied_kw, received_kw = builder.several_series(2, exchange_kw)
        # What is received may have nowhere to go, and there must still be a plan.
        refused_kw = builder.variable(nonneg=True)
        builder.constraints.append(refused_kw <= received_kw)
        builder.penalties.append(builder.step_hours * (builder.series(refusal_price) @ refused_kw))
        return Formulation(
            supplied_kw - refused_kw,
            lambda _: (np.minimum(supplied_kw.value, 0), supplied_kw.value),
            lambda _: [SetPoint.fixed(kw) for kw in supplied_kw.value.tolist()],
        )
