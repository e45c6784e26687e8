"""What a solver is asked, and what it answers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from wattahead.mpc.instruction import Response, SetPoint
from wattahead.mpc.problem import Problem
from wattahead.mpc.system import System


class SolveError(Exception):
    """The solver gave no plan."""


@dataclass(frozen=True)
class SolverOptions:
    discount: float = 1.0
    """The factor on each further step's costs."""
    exact: bool = False
    """Whether to solve one mixed-integer problem, where a few relaxed ones are quicker."""
    time_limit_s: float = 10.0
    """For each mixed-integer solve."""


@dataclass(frozen=True)
class Solution:
    """The flows by step, if the forecast comes true."""

    battery_kw: np.ndarray
    grid_kw: np.ndarray
    curtailed_kw: np.ndarray
    peak_kw: np.ndarray
    """The import above which a demand charge or a surcharge sets in, or else infinity."""
    setpoints: Mapping[str, list[SetPoint]] = field(default_factory=dict)
    response: Response | None = None
    """For the first step, from a solver that knows what stored energy is worth after it."""
    has_quadratic_terms: bool = False
    note: str = ""
    """What stands in for the optimum, if the time ran out."""


class Solver(ABC):
    """Plans one system."""

    takes_scenarios = False
    """Whether it plans over `Problem.errors_kw`. If not, it plans on the mean forecast."""
    effort = 1
    """About how long a plan takes, where the quickest solver's takes 1."""

    def __init__(self, system: System, options: SolverOptions) -> None:
        self.system, self.options = system, options

    def supports_system(self, with_scenarios: bool) -> bool:
        """Whether it can plan the system at all, with or without scenarios."""
        return True

    def supports(self, problem: Problem) -> bool:
        """Whether it can solve this problem."""
        return True

    def gives_a_bound(self, problem: Problem) -> bool:
        """Whether `lowest_bill` takes this problem, which it supports."""
        return True

    @abstractmethod
    def solve(self, problem: Problem) -> Solution:
        """The best plan that it can find."""

    @abstractmethod
    def lowest_bill(self, problem: Problem) -> float:
        """A bound from below on what any controller would be billed over the problem's outlook.

        The objective leaves out the cost terms that have a `relaxed_bill`.
        """
