"""The compiled solver: exact for a lone battery, and stochastic for any system of linear costs."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from wattahead.mpc.billing import itemised_bill
from wattahead.mpc.problem import Problem
from wattahead.mpc.reduced_models import StoreModel, UnitModel
from wattahead.mpc.solvers.base import Solution, Solver
from wattahead.mpc.solvers.convex import ConvexSolver
from wattahead.mpc.solvers.dynamic.commitments import MOST_COMMITTED
from wattahead.mpc.solvers.dynamic.exact import ExactPlan
from wattahead.mpc.solvers.dynamic.merit_order import MOST_OFFERS
from wattahead.mpc.solvers.dynamic.planning import JointPlan, flows
from wattahead.mpc.solvers.dynamic.records import records

# Each further peak multiplies the time of the search by about twenty.
_MOST_PEAKS = 2
_EFFORT_PER_ASSET = 3


class DynamicProgramming(Solver):
    """Uses exact value functions where it can, and tables of them otherwise.

    Tables are approximate, so without scenarios it leaves all but a lone battery to cvxpy.
    """

    takes_scenarios = True

    @property
    def effort(self) -> int:  # type: ignore[override]
        return 1 + _EFFORT_PER_ASSET * len(self.system.dispatchables)

    def supports_system(self, with_scenarios: bool) -> bool:
        system = self.system
        needs_cvxpy = system.battery.has_weights or any(c.has_formulation for c in system.costs)
        if needs_cvxpy or system.droop is not None or self.options.discount < 1:
            return False
        is_alone = system.grid.connected and not system.dispatchables
        return is_alone or (with_scenarios and not self.options.exact)

    def supports(self, problem: Problem) -> bool:
        system, connected, objective = self.system, problem.outlook.connected, problem.objective
        has_scenarios, peaks = problem.errors_kw is not None, objective.peaks
        has_outage = connected is not None and not connected.all()
        if not self.supports_system(has_scenarios) or (has_outage and not has_scenarios):
            return False
        if len(peaks) > _MOST_PEAKS or (peaks[1:] and (peaks[0].steps & peaks[1].steps).any()):
            return False
        # Tables take only linear costs on power, and keep no margin under the SoC power limits.
        if objective.quadratic.grid or objective.quadratic.gain:
            is_alone = system.grid.connected and not (has_outage or system.dispatchables)
            return is_alone and system.battery.is_linear and not objective.mode_change_price
        return not (self._power_limits.size and problem.margins is not None)

    def solve(self, problem: Problem) -> Solution:
        models = self._reduced_models(problem)
        others = [asset.name for asset in self.system.dispatchables if asset.name not in models]
        if not others:
            return JointPlan(self.system, problem, self._power_limits, models, {}).solution()
        on_the_mean = self._convex.solve(problem)
        held = {name: on_the_mean.setpoints[name] for name in others}
        found = JointPlan(self.system, problem, self._power_limits, models, held).solution()
        return replace(found, note=on_the_mean.note)

    def gives_a_bound(self, problem: Problem) -> bool:
        objective = problem.objective
        spans_steps = any(cost.has_relaxed_bill for cost in self.system.costs)
        spans_steps |= bool(objective.peaks or objective.allowances)
        return self.system.battery.is_linear and not spans_steps

    def lowest_bill(self, problem: Problem) -> float:
        steps, store = records(self.system, problem)
        plan = ExactPlan(steps, store, problem.objective.terminal_value)
        battery_kw, grid_kw, curtailed_kw = flows(steps, store, plan.gains_kwh)
        trajectory = pd.DataFrame(
            {
                "battery_kw": battery_kw,
                "grid_kw": grid_kw,
                "curtailed_kw": curtailed_kw,
                "unserved_kw": problem.outlook.net_kw - battery_kw - grid_kw + curtailed_kw,
            }
        )
        bill = itemised_bill(self.system, problem.outlook, trajectory).sum(axis=None)
        return float(bill - (plan.cost - plan.bound) * problem.objective.top_price)

    @cached_property
    def _power_limits(self) -> np.ndarray:
        return self.system.battery.power_limits()

    @cached_property
    def _convex(self) -> ConvexSolver:
        return ConvexSolver(self.system, self.options)

    def _reduced_models(self, problem: Problem) -> dict[str, StoreModel | UnitModel]:
        """The assets' models, as far as the tables have room for them."""
        found, committed, offers = {}, 0, 0
        for asset in self.system.dispatchables:
            model = asset.reduced_model(problem, self.system.step_hours)
            if isinstance(model, UnitModel):
                committed, offers = committed + model.is_committed, offers + len(model.offers)
                if offers > MOST_OFFERS or (model.is_committed and committed > MOST_COMMITTED):
                    continue
            if model is not None:
                found[asset.name] = model
        return found
