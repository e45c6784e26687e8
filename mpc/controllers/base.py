"""What a controller is told, and what it answers."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from wattahead.mpc.checks import check_parameters
from wattahead.mpc.costs.base import CapCostsOf
from wattahead.mpc.instruction import Instruction
from wattahead.mpc.outlook import Outlook, Past
from wattahead.mpc.state import SOC, State
from wattahead.mpc.system import System


class Needs(NamedTuple):
    """What must be worked out for a controller. The rest of its brief is left empty."""

    forecasts: bool = True
    scenarios: bool = False
    bounds_coverage: float | None = None
    """The share of each target's errors that `Brief.bounds` should hold."""
    terminal_value: bool = False
    past: bool = False
    store_values: bool = False
    """Whether it takes terminal values from past days for slow stores and on islands too."""


@dataclass(frozen=True)
class Brief:
    """What a controller may know beside the outlook and the battery's state of charge."""

    errors_kw: np.ndarray | None = None
    """Equally likely paths of actual minus forecast net load, by scenario and lead."""
    window_error_kwh: float = 0.0
    """The mean absolute error of a horizon's total energy."""
    bounds: tuple[Outlook, Outlook] | None = None
    """The worst case, with the least generation and the most load, and the best."""
    terminal_value: np.ndarray | None = None
    """What a kWh left at the horizon's end is worth, in equal slices of the battery's range."""
    peak_kw: float = 0.0
    """The highest import so far in this month."""
    past: Past | None = None
    state: State = field(default_factory=dict)
    """The assets' state. A key that is left out has its initial value."""
    store_values: Mapping[str, float] = field(default_factory=dict)
    """By name, what a kWh left in each slow store is worth."""
    recent_days: Outlook | None = None
    """Whole measured days of the last two weeks, hour by hour."""
    cap_costs: CapCostsOf | None = None
    """What the recent days would have cost under a cap on import."""


EMPTY_BRIEF = Brief()


@dataclass(frozen=True)
class Decision:
    """A controller's answer for one step: the instruction, and any plan behind it."""

    instruction: Instruction
    battery_kw: np.ndarray | None = None
    """The planned battery power over the horizon, if there is a plan."""
    fallback: str = ""
    """Why a rule, or a plan that may not be the best, stands in."""
    later: Callable[[int], Instruction] | None = None
    """Gives the plan's instruction at each lead. Without it, the battery is held to its plan."""

    @property
    def has_plan(self) -> bool:
        return self.later is not None or self.battery_kw is not None

    def at(self, lead: int) -> Instruction:
        """What to follow `lead` steps on, if there is no newer decision by then."""
        if lead and self.later:
            return self.later(lead)
        if lead and self.battery_kw is not None:
            power_kw = float(self.battery_kw[lead])
            return Instruction(0.0, power_kw, power_kw, self.instruction.max_export_kw)
        return self.instruction


class Controller:
    """The base of all controllers. Override `decide`, which here gives self-consumption.

    A controller holds only its settings until `bind` gives it a system. It may be asked about any
    step first, so it must keep nothing from one decision to the next.
    """

    name = "custom"
    needs = Needs(scenarios=True, past=True)
    system: System

    def __init__(self, plant: System | None = None) -> None:
        if plant is not None:
            self.system = plant

    def __post_init__(self) -> None:
        check_parameters(self)

    @property
    def plant(self) -> System:
        """Another name for `system`."""
        return self.system

    @plant.setter
    def plant(self, system: System) -> None:
        self.system = system

    def bind(self, system: System) -> Self:
        """A copy that controls `system`. Raises an `InputError` if it cannot."""
        bound = copy.copy(self)
        # Most controllers are frozen, so that equal settings make equal controllers.
        object.__setattr__(bound, "system", system)
        return bound

    def decide(self, outlook: Outlook, soc: float, brief: Brief = EMPTY_BRIEF) -> Decision:
        """The instruction for the outlook's first step, from the battery's state of charge."""
        return Decision(self_consumption(self.system, outlook))

    @property
    def label(self) -> str:
        """Its name, with any setting that tells it apart from others of that name."""
        return self.name

    @property
    def effort(self) -> int:
        """About how long a decision takes once it is bound, where the quickest plan takes 1."""
        return 0

    @property
    def warnings(self) -> list[str]:
        """What a user should know about how it works on its system."""
        return []

    def reason(self, instruction: Instruction) -> str:
        """Why it gave this instruction, where the planned flows would not say."""
        return ""

    def _whole_state(self, soc: float, brief: Brief) -> State:
        return {**self.system.initial_state, **brief.state, SOC: soc}


def self_consumption(system: System, outlook: Outlook) -> Instruction:
    """The instruction that stores any surplus and covers any deficit."""
    battery, max_export_kw = system.battery, float(system.grid.export_limit_kw(outlook)[0])
    return Instruction(0.0, -battery.max_charge_kw, battery.max_discharge_kw, max_export_kw)
