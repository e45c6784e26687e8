"""A system's optimisation problem in cvxpy, compiled once and solved for each new outlook."""

from functools import cached_property

import cvxpy as cp
import numpy as np

from wattahead.mpc.assets.grid import GridFormulation
from wattahead.mpc.billing import billed_price, fixed_cost
from wattahead.mpc.builder import ZERO_KW, ProblemBuilder
from wattahead.mpc.problem import Problem
from wattahead.mpc.solvers.assembly import assemble, tie_breaks
from wattahead.mpc.solvers.base import Solution, SolveError, SolverOptions
from wattahead.mpc.solvers.calling import solve
from wattahead.mpc.system import System
from wattahead.optional import require

# Compiling for many solves takes memory that grows with the square of the horizon.
_MOST_COMPILED_STEPS = 700
# Further reversals gain little, and mostly by wasting energy in a store that alternates.
_MOST_REVERSALS, _LEAST_GAIN = 2, 0.02


class Programme:
    """Each way of solving returns the objective's value, and leaves the plan in the variables."""

    def __init__(self, system: System, options: SolverOptions, example: Problem) -> None:
        self._system, self._options = system, options
        self.builder = builder = ProblemBuilder(
            len(example.outlook), system.step_hours, options.discount
        )
        assemble(builder, system, example)
        grid = builder.formulations["grid"]
        assert isinstance(grid, GridFormulation)
        self._grid, self._tie_breaks = grid, tie_breaks(builder)
        self.cost = builder.linear_cost() + builder.quadratic_cost()
        """The objective, without the tie-breaks."""
        self._relaxed = cp.Problem(cp.Minimize(self.cost + self._tie_breaks), builder.constraints)
        self._top_price = 1.0
        self.note = ""
        """What stood in for the last plan's optimum, if the time ran out."""

    def solve_relaxed(self, problem: Problem) -> float:
        """Allow flows both ways at once and generators partly on. No plan can cost less."""
        self._update(problem)
        return self._solve_relaxed()

    def solve_quickly(self, problem: Problem) -> float:
        """Find a plan in a few solves.

        Binaries, such as a generator's, are chosen with tangents in place of the squares. Where the
        optimum then charges and discharges, or imports and exports, at once, each step's direction
        is fixed and the problem is solved again.
        """
        self._update(problem)
        builder, flows = self.builder, self.builder.flows
        if builder.binaries:
            self._solve_mixed_integer(self._commitment, cp.HIGHS)
            for each in builder.binaries:
                each.least.value = each.most.value = each.variable.value.round().clip(0, 1)
        if builder.has_squares or not builder.binaries:
            self._solve_relaxed()
        self._keep_stores_one_way(problem)
        outward_kw = flows["export_kw"].value + flows["curtailed_kw"].value
        if np.minimum(flows["import_kw"].value, outward_kw).max() > ZERO_KW:
            self._grid.keep_direction(problem, self._grid.power_kw.value > 0)
            self._solve_relaxed()
            self._keep_stores_one_way(problem)
        return float(self._relaxed.objective.value)

    def solve_exactly(self, problem: Problem) -> float:
        """Find the mixed-integer optimum, or the best plan that there is time for."""
        solver = cp.SCIP if self.builder.has_squares else cp.HIGHS
        if solver == cp.SCIP:
            require("pyscipopt", 'With quadratic costs, solver = "exact"')
        self._update(problem)
        found, cost = [], np.inf
        try:
            self._solve_mixed_integer(self._exact, solver)
            cost = float(self._relaxed.objective.value)
            if not self.note:
                return cost
            found, note = [(each, each.value) for each in self._relaxed.variables()], self.note
        except SolveError as error:
            note = f"The exact solver failed ({error}); using the fast plan."
        try:
            quick_cost = self.solve_quickly(problem)
        except SolveError:
            if not found:
                raise
            quick_cost = np.inf
        if cost < quick_cost:
            for variable, value in found:
                variable.save_value(value)
        self.note = note
        return min(cost, quick_cost)

    def solution(self, problem: Problem) -> Solution:
        """The plan of the last solve."""
        system, builder, flows = self._system, self.builder, self.builder.flows
        peak_kw = np.full(builder.steps, np.inf)
        for peak, height in zip(problem.objective.peaks, flows["peaks_kw"], strict=True):
            peak_kw[peak.steps] = np.minimum(peak_kw[peak.steps], height.value)
        for steps, flow, left_kwh, _ in problem.objective.allowances:
            used_kw = flows[flow].value[steps]
            if flow == "import_kw" and abs(used_kw.sum() * system.step_hours - left_kwh) < ZERO_KW:
                peak_kw[steps] = np.minimum(peak_kw[steps], used_kw)
        balancing = not system.grid.is_connected(problem.outlook)[0] or system.droop is not None
        return Solution(
            flows["battery_kw"].value,
            flows["grid_kw"].value,
            (flows["curtailed_kw"] + flows.get("clipped_kw", 0)).value,
            peak_kw,
            {
                asset.name: builder.formulations[asset.name].planned_setpoints(balancing)
                for asset in system.dispatchables
            },
            has_quadratic_terms=builder.has_squares,
            note=self.note,
        )

    def lowest_bill(self, problem: Problem) -> float:
        """The relaxed optimum of what is billed alone."""
        self._update(problem)
        builder, objective, flows = self.builder, problem.objective, self.builder.flows
        unserved_price = billed_price(self._system, problem.outlook, "unserved_kw")
        bill = sum(cp.sum(each) for each in builder.bills) + sum(builder.period_bills)
        bill += builder.step_hours * (objective.curtailment_price @ flows["curtailed_kw"])
        bill += builder.step_hours * (unserved_price @ flows["unserved_kw"])
        for cost in self._system.costs:
            if cost.has_relaxed_bill:
                bill += cost.relaxed_bill(builder, problem.outlook)
            else:
                bill += fixed_cost(cost, problem.outlook, builder.step_hours)
        # Nothing may be saved by failing a demand that has no price, or by using up the reserve.
        unpriced = (unserved_price.max() or objective.shedding_price) * sum(builder.missed_kwh) / 2
        if not unserved_price.any():
            unpriced += objective.shedding_price * builder.step_hours * cp.sum(flows["unserved_kw"])
            unpriced += objective.margin_price * cp.sum(flows["breach_kwh"])
        relaxed = cp.Problem(cp.Minimize(bill + unpriced), builder.constraints)
        solve(relaxed, cp.HIGHS, objective.top_price, once=True)
        return float(bill.value)

    def one_way_constraints(self) -> list[cp.Constraint]:
        """Mixed-integer constraints that give each store and the grid one direction a step."""
        found = []
        for flow in self.builder.two_way_flows:
            inward = cp.Variable(self.builder.steps, boolean=True)
            found += [
                flow.inward <= cp.multiply(flow.most_in, inward),
                flow.outward <= cp.multiply(flow.most_out, 1 - inward),
            ]
        return found + self._grid.one_way()

    def _keep_stores_one_way(self, problem: Problem) -> None:
        """If some store flows both ways, allow each one direction a step, and search for better.

        The relaxed optimum says little about a step in which some store flows both ways, so there
        all charge from a surplus and discharge into a deficit. If a store is then idle in a step,
        the opposite direction is tried there: that cannot raise the cost.
        """
        flows, cost = self.builder.two_way_flows, np.inf
        both_ways = np.any([each.overlaps for each in flows], axis=0)
        if not both_ways.any():
            return
        limits = [(each.most_in.value, each.most_out.value) for each in flows]
        net_kw = np.array([each.net_in_kw for each in flows])
        undecided = both_ways | (np.abs(net_kw) <= ZERO_KW)
        inward = np.where(undecided, problem.outlook.net_kw < 0, net_kw > 0)
        for _ in range(1 + _MOST_REVERSALS):
            for each, (most_in, most_out), chosen in zip(flows, limits, inward, strict=True):
                each.most_in.value, each.most_out.value = most_in * chosen, most_out * ~chosen
            before, cost = cost, self._solve_relaxed()
            if before - cost < _LEAST_GAIN * abs(cost):
                break
            inward ^= np.abs([each.net_in_kw for each in flows]) <= 10 * ZERO_KW

    @cached_property
    def _commitment(self) -> cp.Problem:
        builder = self.builder
        cost = builder.linear_cost() + builder.quadratic_cost_by_tangents() + self._tie_breaks
        return cp.Problem(cp.Minimize(cost), builder.constraints + self.whole_binaries())

    @cached_property
    def _exact(self) -> cp.Problem:
        more = self.whole_binaries() + self.one_way_constraints()
        return cp.Problem(self._relaxed.objective, self.builder.constraints + more)

    def whole_binaries(self) -> list[cp.Constraint]:
        """Mixed-integer constraints that make each of the assets' binaries 0 or 1."""
        variables = [each.variable for each in self.builder.binaries]
        return [each == cp.Variable(each.size, boolean=True) for each in variables]

    def _update(self, problem: Problem) -> None:
        self.note, self._top_price = "", problem.objective.top_price
        self.builder.update(problem)

    def _solve_relaxed(self) -> float:
        once = self.builder.steps > _MOST_COMPILED_STEPS
        try:
            solver = cp.PIQP if self.builder.has_squares else cp.HIGHS
            solve(self._relaxed, solver, self._top_price, once)
        except SolveError:
            # It is slower, but surer of badly scaled problems.
            solve(self._relaxed, cp.CLARABEL, self._top_price, once)
        return float(self._relaxed.value)

    def _solve_mixed_integer(self, problem: cp.Problem, solver: str) -> None:
        limit_s, once = self._options.time_limit_s, self.builder.steps > _MOST_COMPILED_STEPS
        if not solve(problem, solver, self._top_price, once, limit_s):
            self.note = f"The solver reached its limit of {limit_s:g} s; using the best plan found."
