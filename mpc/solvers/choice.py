"""The one fork of the core: which solver takes a problem."""

import numpy as np

from wattahead.mpc.problem import Problem
from wattahead.mpc.solvers.base import SolveError, Solver, SolverOptions
from wattahead.mpc.solvers.convex import ConvexSolver
from wattahead.mpc.solvers.dynamic.solver import DynamicProgramming
from wattahead.mpc.system import System


class Solvers:
    """The solvers that support a system, quickest first. The last one supports everything."""

    def __init__(self, system: System, options: SolverOptions) -> None:
        every = (kind(system, options) for kind in (DynamicProgramming, ConvexSolver))
        self._solvers = [solver for solver in every if solver.supports_system()]
        self.usual = self._solvers[0]
        """The one that takes most of the system's problems."""

    def for_problem(self, problem: Problem, bound: bool = False) -> Solver:
        """The quickest that supports the problem, and with `bound`, that can bound its bill."""
        objective = problem.objective
        numbers = problem.outlook.net_kw + objective.import_price + objective.export_price
        total = numbers.sum() + objective.terminal_value.sum() + sum(problem.state.values())
        if not np.isfinite(total):
            raise SolveError("a forecast or a price is not a number")
        return next(
            solver
            for solver in self._solvers
            if solver.supports(problem) and (not bound or solver.gives_a_bound(problem))
        )
