"""What an asset tells the optimiser and the simulator.

An asset is a frozen set of parameters. It keeps nothing itself: all state is one flat mapping of
numbers, whose keys start with the asset's name. Those keys are also its trajectory columns.
"""

from abc import ABC, abstractmethod

import pandas as pd

from wattahead.mpc.builder import Formulation, ProblemBuilder
from wattahead.mpc.checks import check_parameters
from wattahead.mpc.instruction import SetPoint
from wattahead.mpc.outlook import Outlook, StepInput
from wattahead.mpc.problem import Problem
from wattahead.mpc.reduced_models import StoreModel, UnitModel
from wattahead.mpc.state import State, StateBounds


class Asset(ABC):
    """Anything that supplies or takes power at a site."""

    name: str

    def __post_init__(self) -> None:
        check_parameters(self)

    @property
    @abstractmethod
    def rating_kw(self) -> float:
        """Its size, which is also its droop gain unless the system states one."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The data columns that it reads from `Outlook.series`. They count as known ahead."""
        return ()

    @property
    def weather(self) -> tuple[str, ...]:
        """The weather that it reads from `Outlook.series`. Plans get its forecast."""
        return ()

    @property
    def fuel_prices(self) -> tuple[float, ...]:
        """The least and the most that a kWh from it costs, if it makes energy."""
        return ()

    def states(self) -> dict[str, StateBounds]:
        """Its keys of the state."""
        return {}

    def formulate(self, builder: ProblemBuilder) -> Formulation | None:
        """Add its variables, constraints and costs. It must leave a plan possible in any state.

        An asset whose power is part of the outlook returns None.
        """
        return None

    def metrics(self, trajectory: pd.DataFrame, step_hours: float) -> dict[str, float]:
        """What it adds to a simulation's metrics. Those of one name are summed over the assets."""
        return {}


class DispatchableAsset(Asset):
    """An asset that follows a set-point of its own, beside the battery's instruction."""

    @property
    def battery_may_feed(self) -> bool:
        """Whether the power that it takes may come from the battery."""
        return True

    @abstractmethod
    def formulate(self, builder: ProblemBuilder) -> Formulation: ...

    @abstractmethod
    def rule(self, state: State, now: StepInput) -> SetPoint:
        """The set-point that it follows without a plan. This must be safe."""

    @abstractmethod
    def range_kw(self, state: State, setpoint: SetPoint, now: StepInput) -> tuple[float, float]:
        """The powers that it can hold. To spare the load, it may be taken past its set-point's."""

    def reduced_model(self, problem: Problem, hours: float) -> StoreModel | UnitModel | None:
        """Itself in a form that is planned quickly and under uncertainty, if it has one."""
        return None

    def emergency_setpoint(self, setpoint: SetPoint) -> SetPoint | None:
        """The set-point that it changes to by itself when load is about to be shed, if any."""
        return None

    def advance(self, state: State, setpoint: SetPoint, power_kw: float, now: StepInput) -> State:
        """Its keys of the state after the step."""
        return {}

    def cost(self, state: State, setpoint: SetPoint, power_kw: float, now: StepInput) -> float:
        """What the step adds to the bill, from the state before it."""
        return 0.0

    def used_up_kwh(self, actual: Outlook, trajectory: pd.DataFrame, hours: float) -> float:
        """The electricity that would restore its first state, if that is no state of charge."""
        return 0.0

    def measured_states(self) -> list[str]:
        """The keys that a plan should be told. It warns where it has to assume one of them."""
        return list(self.states())
