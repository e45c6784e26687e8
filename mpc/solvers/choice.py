"""The one fork of the core: which solver takes a problem."""

import math

from wattahead.mpc.problem import Problem
from wattahead.mpc.solvers.base import SolveError, Solver, SolverOptions
from wattahead.mpc.solvers.convex import ConvexSolver
from wattahead.mpc.solvers.dynamic.solver import DynamicProgramming
from wattahead.mpc.system import System


class Solvers:
    """The solvers of a system, quickest first. The last one supports everything."""

    def __init__(self, system: System, options: SolverOptions) -> None:
        self.system = system
        self._solvers = [kind(system, options) for kind in (DynamicProgramming, ConvexSolver)]

    def usual(self, with_scenarios: bool) -> Solver:
        """The one that takes most of the system's problems."""
        return next(each for each in self._solvers if each.supports_system(with_scenarios))

    def for_problem(self, problem: Problem, bound: bool = False) -> Solver:
        """The quickest that supports the problem, and with `bound`, that can bound its bill."""
        objective = problem.objective
        values = objective.terminal_value
        # A product is a number only if all of its terms are, and is the quickest way to see that.
        total = problem.outlook.net_kw @ (objective.import_price + objective.export_price)
        total += values @ values
        if not math.isfinite(total) or math.isnan(sum(problem.state.values())):
            raise SolveError("a forecast or a price is not a number")
        return next(
            solver
            for solver in self._solvers
            if solver.supports(problem) and (not bound or solver.gives_a_bound(problem))
        )
