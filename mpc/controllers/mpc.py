"""Model predictive control: plan the horizon, follow its first step, and plan again."""

from dataclasses import dataclass, field, replace
from typing import Literal, Self

from wattahead.errors import InputError
from wattahead.mpc.controllers.base import (
    EMPTY_BRIEF,
    Brief,
    Controller,
    Decision,
    Needs,
    self_consumption,
)
from wattahead.mpc.controllers.instructing import instructions_of
from wattahead.mpc.costs.quadratic import GridFriendly
from wattahead.mpc.costs.unserved_load import UnservedLoad
from wattahead.mpc.instruction import Instruction
from wattahead.mpc.objective import objective_of
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.planning_outlook import planning_outlook
from wattahead.mpc.problem import Problem
from wattahead.mpc.solvers.base import SolveError, SolverOptions
from wattahead.mpc.solvers.choice import Solvers
from wattahead.mpc.state import CONNECTED
from wattahead.mpc.system import System


@dataclass(frozen=True, kw_only=True)
class Mpc(Controller):
    """Plan every asset on the mean forecast, for the lowest bill.

    Parameters
    ----------
    objective
        `GridFriendly()` smooths the grid power in place of lowering the bill.
    discount
        The factor on each further step's costs, from 0 to 1.
    margin_cost_per_kwh
        The cost per hour of each kWh inside the reserve or a margin. By default it is three times
        the top price, for each step.
    solver
        "fast" solves a few relaxed problems where there are binaries, and "exact" one
        mixed-integer problem.
    time_limit_s
        For each mixed-integer solve, in seconds.

    Examples
    --------
    >>> Mpc(solver="exact").name
    'mpc'
    """

    name = "mpc"
    _plans_over_scenarios = False

    objective: GridFriendly | None = None
    discount: float = 1.0
    margin_cost_per_kwh: float | None = None
    solver: Literal["fast", "exact"] = "fast"
    time_limit_s: float = 10.0
    _solvers: Solvers = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.solver not in ("fast", "exact"):
            raise InputError(f'There is no solver "{self.solver}". Choose "fast" or "exact".')

    @property
    def needs(self) -> Needs:  # type: ignore[override]
        return Needs(terminal_value=self.objective is None)

    @property
    def effort(self) -> int:
        return self._solvers.usual(self._plans_over_scenarios).effort

    def bind(self, system: System) -> Self:
        bound, planned = super().bind(system), system
        if self.objective:
            kept = [
                each for each in system.costs if isinstance(each, UnservedLoad) or not each.billed
            ]
            planned = replace(system, costs=[self.objective, *kept])
        options = SolverOptions(self.discount, self.solver == "exact", self.time_limit_s)
        object.__setattr__(bound, "_solvers", Solvers(planned, options))
        return bound

    def problem(self, outlook: Outlook, soc: float, brief: Brief = EMPTY_BRIEF) -> Problem:
        """The problem that it solves. Subclasses add margins or scenarios here."""
        outlook = planning_outlook(self.system, outlook)
        objective = objective_of(
            self._solvers.system,
            outlook,
            terminal_value=None if self.objective else brief.terminal_value,
            past=brief.past,
            peak_kw=brief.peak_kw,
            margin_cost_per_kwh=self.margin_cost_per_kwh,
            cap_costs=brief.cap_costs,
            store_values=brief.store_values,
        )
        connected = self.system.grid.is_connected(outlook)[0]
        state = {**self._whole_state(soc, brief), CONNECTED: float(connected)}
        return Problem(outlook, state, objective)

    def decide(self, outlook: Outlook, soc: float, brief: Brief = EMPTY_BRIEF) -> Decision:
        problem = self.problem(outlook, soc, brief)
        try:
            solution = self._solvers.for_problem(problem).solve(problem)
        except SolveError as error:
            fallback = f"The solver failed ({error}); using self-consumption."
            return Decision(self_consumption(self.system, outlook), fallback=fallback)
        at_lead = instructions_of(self.system, problem, solution)
        return Decision(at_lead(0), solution.battery_kw, solution.note, at_lead)

    def reason(self, instruction: Instruction) -> str:
        if self.objective and self.system.grid.connected:
            setpoint_kw = instruction.grid_setpoint_kw
            return f"Holding the grid near {setpoint_kw:.1f} kW, to keep its peaks low."
        return ""
