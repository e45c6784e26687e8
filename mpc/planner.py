"""The general optimisation problem, compiled once and solved for each new outlook."""

from functools import cached_property

import cvxpy as cp
import numpy as np

from wattahead.mpc.assets import Plant
from wattahead.mpc.equipment.frame import ZERO_KW, Frame
from wattahead.mpc.flexible.mode_models import ChargeTargetModel
from wattahead.mpc.formulation import BatteryModel, GridModel, PeakModel
from wattahead.mpc.objectives import Weights, costs_of
from wattahead.mpc.outlook import ENDING_SLICES, Brief, Outlook, SolveError
from wattahead.mpc.physics.cells.wear import planned_wear
from wattahead.mpc.solving import solve

# Compiling for many solves takes memory that grows with the square of the horizon.
_MOST_COMPILED_STEPS = 700
# Further turns gain little, and mostly by wasting energy in a store that alternates.
_MOST_TURNS, _WORTH_A_TURN = 2, 0.02


class Planner:
    """Minimises the bill, or with `weights` the thesis's objective, with the assets' penalties.

    A plain plant's objective is in units of the top price, and any other's in its currency.
    """

    def __init__(
        self,
        plant: Plant,
        steps: int,
        weights: Weights | None = None,
        months: int = 2,
        solver: str | None = None,
    ) -> None:
        hours, aims = plant.step_hours, plant.aims
        self._plant, self._weights = plant, weights
        self._frame = frame = Frame(steps, hours, aims.discount)
        self.battery = battery = BatteryModel(plant.battery, frame)
        self.grid = grid = GridModel(frame, plant.grid.connected)
        self.models = {asset.name: asset.model(frame) for asset in plant.assets}
        self.peak = PeakModel(grid.bought, months) if plant.charges.peak_per_kw else None
        target = plant.charge_target
        self._target = ChargeTargetModel(target, battery, frame) if target else None
        self.note = ""
        """What stood in for the last plan's optimum, if the time ran out."""
        self._net, self._unused = cp.Parameter(steps), cp.Parameter(steps)
        self._prices = {name: cp.Parameter(steps) for name in ("buy", "sell")}
        self._prices |= {n: cp.Parameter() for n in ("waste", "wear", "peak", "overstep", "shed")}
        self._prices["ending"] = cp.Parameter(ENDING_SLICES)
        price = self._prices
        frame.bills.append(hours * price["wear"] * battery.discharge)
        if plant.grid.connected:
            trade = cp.multiply(price["buy"], grid.bought) - cp.multiply(price["sell"], grid.sold)
            frame.bills.append(hours * trade)
        # Among equal plans, one that curtails and sheds late may yet be spared it.
        sooner = np.linspace(1, 1 if plant.is_plain else 0.9, steps)
        frame.penalties += [
            hours * price["waste"] * (sooner @ grid.curtailed),
            hours * price["shed"] * ((1 + (sooner - sooner[-1]) / 1000) @ grid.unserved),
            price["overstep"] * cp.sum(battery.overstep),
            -frame.discount[-1] * (price["ending"] @ battery.slices),
        ]
        if not plant.is_plain:
            frame.penalties.append(2 * hours * price["waste"] * cp.sum(sum(frame.losses_kw)))
        rating = sum(plant.ratings_kw.values())
        frame.square(aims.curtailment_weight, self._unused + grid.curtailed, rating)
        if weights:
            capacity, power = plant.battery.capacity_kwh, plant.droop_gains_kw["battery"]
            terms = (
                (grid.power, rating + power),
                (battery.stored, capacity),
                (battery.gain, power),
            )
            for weight, (term, size) in zip(weights.squares(plant), terms, strict=True):
                frame.square(weight / hours, term, size)
        elif not plant.is_plain:
            frame.square(planned_wear(plant)[1], battery.stored, plant.battery.capacity_kwh)
        supply = battery.power + grid.power + sum(model.power for model in self.models.values())
        if frame.binaries:
            # A generator's minimum may have nowhere to go once the stores' directions are fixed.
            dumped = cp.Variable(steps, nonneg=True)
            frame.penalties.append(hours * price["shed"] * cp.sum(dumped))
            supply -= dumped
        frame.limits.append(supply == self._net)
        if self.peak:
            frame.penalties.append(price["peak"] * cp.sum(self.peak.peaks))
            frame.limits += self.peak.constraints
        self.has_squares = frame.has_squares
        self._solver = solver or (cp.PIQP if frame.has_squares else cp.HIGHS)
        cost = frame.linear_cost() + frame.squared_cost()
        self.problem = cp.Problem(cp.Minimize(cost), frame.limits)

    def plan(self, outlook: Outlook, soc: float, brief: Brief) -> np.ndarray:
        """Battery power by step, by the solver that the plant's aims name."""
        if self._plant.aims.solver == "exact":
            self.exact(outlook, soc, brief)
        else:
            self.fast(outlook, soc, brief)
        return self.battery.power.value

    def fast(self, outlook: Outlook, soc: float, brief: Brief) -> float:
        """A plan in a few solves, and its cost.

        Binaries, such as a generator's, are chosen with lines in place of the squares. Where the
        optimum then charges and discharges, or imports and exports, at once, each step's
        direction is fixed and the problem is solved again.
        """
        self._update(outlook, soc, brief)
        frame = self._frame
        if frame.binaries:
            self._solve_whole(self._committing, cp.HIGHS)
            for each in frame.binaries:
                each.least.value = each.most.value = each.variable.value.round().clip(0, 1)
        if frame.has_squares or not frame.binaries:
            self._solve()
        both = np.any([each.overlaps for each in frame.two_ways], axis=0)
        if both.any():
            self._keep_one_way(both, outlook.net_kw < 0)
        if self._trades():
            inward = self.grid.power.value > 0
            most = self._most_kw[0] * inward, self._most_kw[1] * ~inward
            self.grid.update(most, self._link_kw, outlook.supply_kw)
            self._solve()
            if (both := np.any([each.overlaps for each in frame.two_ways], axis=0)).any():
                self._keep_one_way(both, outlook.net_kw < 0)
        return float(self.problem.objective.value)

    def _keep_one_way(self, both: np.ndarray, surplus: np.ndarray) -> None:
        """Allow each store one direction a step, and search for better directions.

        A step in which some store flows `both` ways says little, so there all follow the
        `surplus`. A store that then rests can be turned round at no loss, and often at a gain.
        """
        flows, cost = self._frame.two_ways, np.inf
        limits = [(each.most_in.value, each.most_out.value) for each in flows]
        net = np.array([each.net_in for each in flows])
        inward = np.where(both | (np.abs(net) <= ZERO_KW), surplus, net > 0)
        for _ in range(1 + _MOST_TURNS):
            for each, (most_in, most_out), chosen in zip(flows, limits, inward, strict=True):
                each.most_in.value, each.most_out.value = most_in * chosen, most_out * ~chosen
            self._solve()
            before, cost = cost, self.problem.value
            if before - cost < _WORTH_A_TURN * abs(cost):
                break
            inward ^= np.abs([each.net_in for each in flows]) <= 10 * ZERO_KW

    def exact(self, outlook: Outlook, soc: float, brief: Brief) -> float:
        """The mixed-integer optimum and its cost, or the best that is found in time."""
        self._update(outlook, soc, brief)
        found, cost = [], np.inf
        try:
            self._solve_whole(self._exact, cp.SCIP if self.has_squares else cp.HIGHS)
            cost = float(self.problem.objective.value)
            if not self.note:
                return cost
            found, note = [(each, each.value) for each in self.problem.variables()], self.note
        except SolveError as error:
            note = f"The exact solver failed ({error}); using the fast plan."
        try:
            quick = self.fast(outlook, soc, brief)
        except SolveError:
            if not found:
                raise
            quick = np.inf
        if cost < quick:
            for variable, value in found:
                variable.save_value(value)
        self.note = note
        return min(cost, quick)

    def relax(self, outlook: Outlook, soc: float, brief: Brief) -> float:
        """The cost with flows allowed both ways at once, which no controller can beat."""
        self._update(outlook, soc, brief)
        self._solve()
        return float(self.problem.value)

    def lowest_bill(self, outlook: Outlook, soc: float) -> float:
        """The relaxed optimum of what is billed alone. Unpriced load is shed only if it must be."""
        self._update(outlook, soc, Brief())
        frame, charges = self._frame, self._plant.charges
        costs = costs_of(self._plant, outlook, None)
        for name in ("buy", "sell", "wear"):
            self._prices[name].value = getattr(costs, name)
        bill = sum(cp.sum(each) for each in frame.bills)
        bill += charges.peak_per_kw * cp.sum(self.peak.peaks) if self.peak else 0
        shed_kwh = frame.hours * cp.sum(self.grid.unserved)
        price = charges.unserved_per_kwh or min(costs.shed, 1e4 * costs.top)
        cost = bill + price * (shed_kwh + sum(frame.missed_kwh) / 2)
        solve(cp.Problem(cp.Minimize(cost), frame.limits), cp.HIGHS, True)
        return float((bill + charges.unserved_per_kwh * shed_kwh).value)

    @cached_property
    def _committing(self) -> cp.Problem:
        frame = self._frame
        cost = frame.linear_cost() + frame.squared_cost_by_lines()
        return cp.Problem(cp.Minimize(cost), frame.limits + self._whole())

    @cached_property
    def _exact(self) -> cp.Problem:
        frame = self._frame
        one_way = [limit for each in frame.two_ways for limit in each.one_way()]
        one_way += self.grid.one_way() if self._plant.grid.connected else []
        return cp.Problem(self.problem.objective, frame.limits + self._whole() + one_way)

    def _whole(self) -> list[cp.Constraint]:
        variables = [each.variable for each in self._frame.binaries]
        return [each == cp.Variable(each.size, boolean=True) for each in variables]

    def _update(self, outlook: Outlook, soc: float, brief: Brief) -> None:
        plant, net, connected = self._plant, outlook.net_kw, self._plant.connected(outlook)
        if not np.isfinite(net.sum() + outlook.import_price.sum() + outlook.export_price.sum()):
            raise SolveError("a forecast or a price is not a number")
        costs = costs_of(plant, outlook, brief.ending, self._weights)
        unit = costs.unit if plant.stays_plain(outlook) else 1
        for name, parameter in self._prices.items():
            parameter.value = getattr(costs, name) / unit
        self.note, self._net.value = "", net
        from_rating = plant.aims.curtailment_from == "rating"
        unused = np.maximum(sum(plant.ratings_kw.values()) - outlook.supply_kw, 0)
        self._unused.value = unused * from_rating
        for each in self._frame.binaries:
            each.least.value, each.most.value = np.zeros(each.least.size), np.ones(each.most.size)
        state, least, most = plant.initial_state | dict(brief.state), 0 * net, 0 * net
        for model in self.models.values():
            low, high = model.update(outlook, state, costs)
            least, most = least + low, most + high
        if self._target:
            self._target.update(outlook)
        limits = plant.battery.limits(soc, brief.margins)
        lowest, highest = plant.grid.battery_range_kw(net)
        allowed = np.where(connected, lowest, -np.inf), np.where(connected, highest, np.inf)
        self.battery.update(soc, limits, allowed)
        self.battery.keep_margins(limits, brief.margins)
        self._most_kw = (
            np.maximum(net - least + plant.battery.max_charge_kw, 0),
            np.maximum(most + plant.battery.max_discharge_kw - net, 0),
        )
        self._link_kw = (
            np.where(connected, plant.grid.max_import_kw, 0.0),
            np.where(connected, plant.grid.export_cap_kw(outlook.export_price), 0.0),
        )
        self.grid.update(self._most_kw, self._link_kw, outlook.supply_kw)
        if self.peak:
            self.peak.update(outlook.month_number, brief.peak_kw)

    def _trades(self) -> bool:
        """Whether the last solution imports at a step where it also exports or curtails."""
        return np.minimum(self.grid.bought.value, self.grid.outward.value).max() > ZERO_KW

    def _solve(self) -> None:
        anew = self._frame.steps > _MOST_COMPILED_STEPS
        try:
            solve(self.problem, self._solver, anew)
        except SolveError:
            # It is slower, but surer of badly scaled problems.
            solve(self.problem, cp.CLARABEL, anew)

    def _solve_whole(self, problem: cp.Problem, solver: str) -> None:
        limit_s = self._plant.aims.time_limit_s
        if not solve(problem, solver, self._frame.steps > _MOST_COMPILED_STEPS, limit_s):
            self.note = f"The solver reached its limit of {limit_s:g} s; using the best plan found."
