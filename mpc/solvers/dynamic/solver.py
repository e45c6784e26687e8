"""The quick solver, for a system in which the battery is the only thing to plan."""

from collections.abc import Callable
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from wattahead.mpc.billing import itemised_bill
from wattahead.mpc.compiling import Record, compiled
from wattahead.mpc.physics.storage import power_for_gain_kw
from wattahead.mpc.problem import Peak, Problem
from wattahead.mpc.solvers.base import Response, Solution, Solver
from wattahead.mpc.solvers.dynamic import stochastic
from wattahead.mpc.solvers.dynamic.exact import ExactPlan, terminal_curve, total_cost
from wattahead.mpc.solvers.dynamic.records import records
from wattahead.mpc.solvers.dynamic.response import best_response
from wattahead.mpc.state import SOC

# A plan is searched further while its gap to the lower bound is over this share: of the cost of
# filling the battery at the top price, or with a square on grid power, of the objective.
_LINEAR_GAP, _QUADRATIC_GAP = 1e-5, 2e-3
_PEAK_TOLERANCE_KW = 1e-5
# Each further peak multiplies the time of the search by about twenty.
_MOST_PEAKS = 2


class DynamicProgramming(Solver):
    """Uses exact value functions, or tables of them under scenarios and SoC power limits."""

    takes_scenarios = True

    def supports_system(self) -> bool:
        system = self.system
        has_more_to_plan = system.dispatchables or system.droop is not None
        needs_cvxpy = system.battery.has_weights or any(c.has_formulation for c in system.costs)
        is_discounted = self.options.discount < 1
        return system.grid.connected and not (has_more_to_plan or needs_cvxpy or is_discounted)

    def supports(self, problem: Problem) -> bool:
        outlook, peaks, quadratic = (
            problem.outlook,
            problem.objective.peaks,
            problem.objective.quadratic,
        )
        if outlook.connected is not None and not outlook.connected.all():
            return False
        overlap = any((a.steps & b.steps).any() for a, b in combinations(peaks, 2))
        if overlap or len(peaks) > _MOST_PEAKS:
            return False
        # Tables take only linear costs on power, and keep no margin under the SoC power limits.
        beyond_tables = quadratic.grid or quadratic.gain or problem.margins is not None
        return not (self._power_limits.size and beyond_tables)

    def solve(self, problem: Problem) -> Solution:
        battery, objective = self.system.battery, problem.objective
        steps, store = records(self.system, problem)
        values, is_smooth = objective.terminal_value / objective.top_price, objective.quadratic.grid
        if self._power_limits.size:
            least_kw, most_kw = battery.power_range_kw(problem.state[SOC], self.system.step_hours)
            steps[0]["max_charge_kw"], steps[0]["max_discharge_kw"] = -least_kw, most_kw
        if objective.peaks:
            self._choose_peaks(steps, store, values, problem)
        errors_kw = None if is_smooth or objective.quadratic.gain else problem.errors_kw
        if errors_kw is not None or self._power_limits.size:
            gains, cost_to_go = stochastic.solve(
                steps, store, self._power_limits, values, errors_kw
            )
        else:
            plan = ExactPlan(steps, store, values)
            plan.refine(
                _QUADRATIC_GAP * plan.cost if is_smooth else _LINEAR_GAP * battery.capacity_kwh
            )
            gains, cost_to_go = plan.gains_kwh, plan.cost_to_go
        response = None if is_smooth else best_response(steps[0], store, cost_to_go, gains[0])
        battery_kw, grid_kw, curtailed_kw = _flows(steps, store, gains)
        return Solution(
            battery_kw,
            grid_kw,
            curtailed_kw,
            peak_kw=steps["peak_kw"],
            response=response and Response(*response),
            has_quadratic_terms=any(objective.quadratic),
        )

    def gives_a_bound(self, problem: Problem) -> bool:
        return not (self._power_limits.size or problem.objective.peaks)

    def lowest_bill(self, problem: Problem) -> float:
        steps, store = records(self.system, problem)
        plan = ExactPlan(steps, store, problem.objective.terminal_value)
        battery_kw, grid_kw, curtailed_kw = _flows(steps, store, plan.gains_kwh)
        unserved_kw = problem.outlook.net_kw - battery_kw - grid_kw + curtailed_kw
        flows = pd.DataFrame(
            {
                "battery_kw": battery_kw,
                "grid_kw": grid_kw,
                "curtailed_kw": curtailed_kw,
                "unserved_kw": unserved_kw,
            }
        )
        bill = itemised_bill(self.system, problem.outlook, flows).sum(axis=None)
        return float(bill - (plan.cost - plan.bound) * problem.objective.top_price)

    @cached_property
    def _power_limits(self) -> np.ndarray:
        return self.system.battery.power_limits()

    def _choose_peaks(
        self, steps: np.ndarray, store: Record, values: np.ndarray, problem: Problem
    ) -> None:
        """Put in `steps` the peaks that are worth paying for. The cost is convex in them."""
        top, limits = problem.objective.top_price, self._power_limits
        peaks = [p._replace(price_per_kw=p.price_per_kw / top) for p in problem.objective.peaks]
        for peak in peaks:
            steps["peak_price"][peak.steps] = peak.price_per_kw / self.system.step_hours

        def plan_cost() -> float:
            if not limits.size:
                return ExactPlan(steps, store, values).bound
            gains, _ = stochastic.solve(steps, store, limits, values, None)
            terminal = terminal_curve(store, steps[-1]["floor_kwh"], values)
            return total_cost(steps, store, terminal, gains)

        _minimise_over_peaks(steps, peaks, plan_cost)


def _minimise_over_peaks(
    steps: np.ndarray, peaks: list[Peak], plan_cost: Callable[[], float]
) -> float:
    """Set each peak to its best height in `steps`, by nested searches, and return the cost."""
    from scipy.optimize import minimize_scalar

    if not peaks:
        return plan_cost()
    peak, *others = peaks

    def cost(peak_kw: float) -> float:
        steps["peak_kw"][peak.steps] = peak_kw
        return _minimise_over_peaks(steps, others, plan_cost) + peak.price_per_kw * peak_kw

    own, best_kw = steps[peak.steps], peak.paid_kw
    most_kw = np.minimum(own["net_kw"] + own["max_charge_kw"], own["max_import_kw"]).max(initial=0)
    if most_kw > best_kw and cost(best_kw + 10 * _PEAK_TOLERANCE_KW) < cost(best_kw):
        options = {"xatol": _PEAK_TOLERANCE_KW}
        best_kw = float(minimize_scalar(cost, bounds=(best_kw, most_kw), options=options).x)
    return cost(best_kw)


@compiled
def _flows(steps: np.ndarray, store: Record, gains: np.ndarray) -> np.ndarray:
    """The battery's power, the grid's and the curtailment, by step."""
    flows = np.empty((3, len(steps)))
    for t in range(len(steps)):
        step = steps[t]
        flows[0, t] = power_for_gain_kw(store, gains[t], step.hours)
        residual = step.net_kw - flows[0, t]
        flows[1, t] = min(max(residual, -step.max_export_kw), step.max_import_kw)
        flows[2, t] = max(flows[1, t] - residual, 0.0)
    return flows
