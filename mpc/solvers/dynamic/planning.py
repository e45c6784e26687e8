"""One plan by dynamic programming, for the battery and all that is planned with it.

Each asset with a level is planned jointly with the battery in turn, while the others keep their
latest plans. Generators and slow stores take part in every turn, through their offers.
"""

from collections.abc import Mapping

import numpy as np

from wattahead.mpc.builder import ZERO_KW
from wattahead.mpc.compiling import Record, compiled
from wattahead.mpc.instruction import OFF, Response, SetPoint
from wattahead.mpc.physics.storage import power_for_gain_kw
from wattahead.mpc.problem import Problem
from wattahead.mpc.reduced_models import StoreModel, UnitModel
from wattahead.mpc.solvers.base import Solution
from wattahead.mpc.solvers.dynamic import policy, thresholds
from wattahead.mpc.solvers.dynamic.answering import SupplyCosts, answering
from wattahead.mpc.solvers.dynamic.commitments import NO_UNITS, Units
from wattahead.mpc.solvers.dynamic.exact import ExactPlan
from wattahead.mpc.solvers.dynamic.merit_order import ANY_MODE
from wattahead.mpc.solvers.dynamic.partner import partner_records
from wattahead.mpc.solvers.dynamic.records import records, with_load
from wattahead.mpc.solvers.dynamic.response import best_power, best_response
from wattahead.mpc.solvers.dynamic.stage import marginal_price, residual_kw
from wattahead.mpc.state import CONNECTED, MODE, SOC
from wattahead.mpc.system import System

# A plan is searched further while its gap to the lower bound is over this share: of the cost of
# filling the battery at the top price, or with a square on grid power, of the objective.
_LINEAR_GAP, _QUADRATIC_GAP = 1e-5, 2e-3
_MOST_NEGLECTED_SHARE = 0.03


class JointPlan:
    """The plan of the battery and of the assets in `models`, over one horizon.

    `limits` are the battery's SoC power limits. `held` has the plans of assets with no model.
    """

    def __init__(
        self,
        system: System,
        problem: Problem,
        limits: np.ndarray,
        models: Mapping[str, StoreModel | UnitModel],
        held: Mapping[str, list[SetPoint]],
    ) -> None:
        self._system, self._problem, self._limits = system, problem, limits
        battery, objective = system.battery, problem.objective
        self._steps, self._store = records(system, problem)
        self._values = objective.terminal_value / objective.top_price
        if limits.size:
            least_kw, most_kw = battery.power_range_kw(problem.state[SOC], system.step_hours)
            self._steps[0]["max_charge_kw"], self._steps[0]["max_discharge_kw"] = -least_kw, most_kw
        self._stores = {name: each for name, each in models.items() if isinstance(each, StoreModel)}
        self._units = NO_UNITS
        units = {name: each for name, each in models.items() if isinstance(each, UnitModel)}
        if units or objective.mode_change_price:
            prices = objective.top_price, objective.mode_change_price
            self._units = Units(units, *prices, problem.state[MODE])
        self._setpoints = dict(held)
        self._taken_kw = {
            name: np.array([-x.setpoint_kw for x in each]) for name, each in held.items()
        }
        self._taken_kw |= {name: np.asarray(each.usual_kw) for name, each in self._stores.items()}
        self._barred = {each.name for each in system.dispatchables if not each.battery_may_feed}
        self._supply_costs: dict[str, SupplyCosts] = {}

    def solution(self) -> Solution:
        problem, store, quadratic = self._problem, self._store, self._problem.objective.quadratic
        if problem.objective.peaks or problem.objective.allowances:
            self._choose_thresholds()
        errors_kw = None if quadratic.grid or quadratic.gain else problem.errors_kw
        mode = ANY_MODE
        if errors_kw is None and self._units is NO_UNITS and self._system.battery.is_linear:
            plan = ExactPlan(self._steps, store, self._values)
            capacity_kwh = self._system.battery.capacity_kwh
            plan.refine(
                _QUADRATIC_GAP * plan.cost if quadratic.grid else _LINEAR_GAP * capacity_kwh
            )
            gains_kwh, cost_to_go = plan.gains_kwh, plan.cost_to_go
        else:
            found = self._by_tables(errors_kw)
            gains_kwh, cost_to_go = found.gains_kwh, found.cost_to_go
            mode = self._units.commitments.kinds[found.commitments[0]]["mode"]
        steps = self._with_others()
        battery_kw, grid_kw, curtailed_kw = flows(steps, store, gains_kwh)
        response = (
            None if quadratic.grid else self._response(steps[0], cost_to_go, gains_kwh[0], mode)
        )
        if response and self._supply_costs:
            assets = {name: (self._setpoints[name][0], c) for name, c in self._supply_costs.items()}
            response, first = answering(
                steps[0], store, cost_to_go, response, battery_kw[0], assets
            )
            for name, setpoint in first.items():
                self._setpoints[name][0] = setpoint
        return Solution(
            battery_kw,
            grid_kw,
            curtailed_kw,
            peak_kw=np.minimum(steps["peak_kw"], steps["import_allowance_kw"]),
            setpoints={
                each.name: self._setpoints[each.name] for each in self._system.dispatchables
            },
            response=response,
            has_quadratic_terms=any(quadratic),
        )

    def _with_others(self, left_out: str = "") -> np.ndarray:
        """The steps with the latest plans of the other assets in their net load."""
        steps = self._steps
        for name, taken_kw in self._taken_kw.items():
            if name != left_out:
                steps = with_load(steps, taken_kw, name in self._barred)
        return steps

    def _by_tables(self, errors_kw: np.ndarray | None) -> policy.Policy:
        top, hours = self._problem.objective.top_price, self._system.step_hours
        given = self._store, self._limits, self._values, errors_kw, self._units.commitments
        if not self._stores:
            found = policy.solve(self._with_others(), *given)
        for name, model in self._stores.items():
            partners = partner_records(model, len(self._steps), top, name in self._barred)
            if name in self._barred and self._problem.state[CONNECTED]:
                # Beyond the import limit, the battery would have to stand in for PV that fails.
                partners["max_in_kw"] = np.minimum(model.max_in_kw, self._steps["max_import_kw"])
            found = policy.solve(self._with_others(left_out=name), *given, partners)
            self._taken_kw[name] = found.taken_kw
            self._setpoints[name] = model.setpoints(0.0 - found.taken_kw)
            if model.answers_meter:
                taken_kw, costs = found.partner_costs[:, ::-1]
                self._supply_costs[name] = SupplyCosts(0.0 - taken_kw, costs / hours)
        for name, unit in self._units.models.items():
            power_kw = self._units.power_kw(name, found.commitments, found.offers_kw)
            is_on = np.array([name in each for each in self._units.running])[found.commitments]
            runs = is_on if unit.is_committed else np.abs(power_kw) > ZERO_KW
            pairs = zip(power_kw.tolist(), runs, strict=True)
            self._setpoints[name] = [SetPoint.fixed(kw) if on else OFF for kw, on in pairs]
            self._taken_kw[name] = -power_kw * runs
            if is_on[0]:
                self._supply_costs[name] = SupplyCosts.of(unit.offers, top)
        return found

    def _response(
        self, step: Record, cost_to_go: np.ndarray, gain_kwh: float, mode: float
    ) -> Response | None:
        if not self._problem.state[CONNECTED]:
            battery = self._system.battery
            return Response(0.0, -battery.max_charge_kw, battery.max_discharge_kw)
        found = best_response(step, self._store, cost_to_go, gain_kwh)
        if found is None or (mode != ANY_MODE and mode != Response(*found).mode):
            return None
        response = Response(*found)
        if self._system.battery.self_discharge_per_day and not response.grid_setpoint_kw:
            return self._storing_early(step, cost_to_go, response)
        return response

    def _storing_early(self, step: Record, cost_to_go: np.ndarray, given: Response) -> Response:
        """Store a surplus now if waiting would save no more than self-discharge.

        That saving breaks every tie toward charging late, on sunshine that may not come.
        """
        lost_share = min(1 - step["retained"] ** len(self._steps), _MOST_NEGLECTED_SHARE)
        price = marginal_price(step, self._store, -ZERO_KW)
        low_kw = best_power(step, self._store, cost_to_go, price - lost_share * abs(price), 1)
        return given._replace(battery_min_kw=min(given.battery_min_kw, low_kw))

    def _choose_thresholds(self) -> None:
        """Choose on the forecast, with each asset that has a level spreading its need evenly."""
        objective, store, values = self._problem.objective, self._store, self._values
        steps, top = self._with_others(), objective.top_price
        commitments = self._units.commitments if self._units.models else NO_UNITS.commitments

        def solve() -> tuple[float, np.ndarray]:
            if self._units.models or not self._system.battery.is_linear:
                found = policy.solve(steps, store, self._limits, values, None, commitments)
                supplied = with_load(steps, -found.offers_kw.sum(axis=1))
                return found.cost, flows(supplied, store, found.gains_kwh)[1]
            plan = ExactPlan(steps, store, values)
            return plan.bound, flows(steps, store, plan.gains_kwh)[1]

        peaks = [each._replace(price_per_kw=each.price_per_kw / top) for each in objective.peaks]
        if peaks:
            thresholds.choose_peaks(steps, peaks, solve)
        for each in sorted(objective.allowances, key=lambda each: -each.left_kwh):
            thresholds.share_out(steps, each._replace(surcharge=each.surcharge / top), solve)
        for name in ("peak_kw", "peak_price", "import_allowance_kw", "export_allowance_kw"):
            self._steps[name] = steps[name]


@compiled
def flows(steps: np.ndarray, store: Record, gains: np.ndarray) -> np.ndarray:
    """The battery's power, the grid's and the curtailment, by step."""
    found = np.empty((3, len(steps)))
    for t in range(len(steps)):
        step = steps[t]
        power = power_for_gain_kw(store, gains[t], step.hours)
        grid = min(max(residual_kw(step, power), -step.max_export_kw), step.max_import_kw)
        found[0, t], found[1, t], found[2, t] = power, grid, max(grid - step.net_kw + power, 0.0)
    return found
