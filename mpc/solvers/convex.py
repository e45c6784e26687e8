"""The general solver, which takes any system through cvxpy."""

from typing import TYPE_CHECKING

from wattahead.mpc.problem import Problem
from wattahead.mpc.solvers.base import Solution, Solver, SolverOptions
from wattahead.mpc.system import System

if TYPE_CHECKING:
    from wattahead.mpc.solvers.programme import Programme


class ConvexSolver(Solver):
    """Keeps one compiled programme for each shape of problem that it has met."""

    effort = 20

    def __init__(self, system: System, options: SolverOptions) -> None:
        super().__init__(system, options)
        self._programmes: dict[tuple[int, ...], Programme] = {}

    def programme(self, problem: Problem) -> "Programme":
        # cvxpy takes seconds to import, and most sites never need it.
        from wattahead.mpc.solvers.programme import Programme

        objective = problem.objective
        sizes = len(problem.outlook), len(objective.peaks), len(objective.allowances)
        shape = (*sizes, bool(objective.mode_change_price), *map(bool, objective.quadratic))
        if shape not in self._programmes:
            self._programmes[shape] = Programme(self.system, self.options, problem)
        return self._programmes[shape]

    def solve(self, problem: Problem) -> Solution:
        programme = self.programme(problem)
        (programme.solve_exactly if self.options.exact else programme.solve_quickly)(problem)
        return programme.solution(problem)

    def lowest_bill(self, problem: Problem) -> float:
        return self.programme(problem).lowest_bill(problem)
