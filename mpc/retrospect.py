"""What hindsight over the recent days says: the value of stored energy, and of a cap on import."""

from dataclasses import fields, replace
from functools import cached_property

import numpy as np

from wattahead.mpc.assets.battery import Battery
from wattahead.mpc.assets.generator import Generator
from wattahead.mpc.assets.requests import DeadlineLoad
from wattahead.mpc.assets.store import Store
from wattahead.mpc.compiling import Record
from wattahead.mpc.costs.base import CapCosts
from wattahead.mpc.objective import objective_of
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.physics.storage import Storage
from wattahead.mpc.planning_outlook import planning_outlook
from wattahead.mpc.problem import TERMINAL_SLICES, Problem
from wattahead.mpc.reduced_models import Offer, StoreModel, UnitModel
from wattahead.mpc.solvers.dynamic.commitments import Units
from wattahead.mpc.solvers.dynamic.exact import ExactPlan
from wattahead.mpc.solvers.dynamic.merit_order import MOST_OFFERS
from wattahead.mpc.solvers.dynamic.planning import flows
from wattahead.mpc.solvers.dynamic.records import records, with_load
from wattahead.mpc.solvers.dynamic.tables import hindsight_values
from wattahead.mpc.state import SOC, State
from wattahead.mpc.system import System
from wattahead.mpc.windows import Window

_CAPS = 40
# Just under 1, so that a slow store is used before a generator is started.
_SHARE_OF_FULL_LOAD_PRICE = 0.98


class Retrospect:
    """One system over some whole past days, hour by hour. Each result is worked out once."""

    def __init__(self, system: System, days: Outlook) -> None:
        self._system = system = replace(system, step_hours=1.0)
        self.days = days = planning_outlook(system, days)
        objective = objective_of(system, days)
        # A blackout that hindsight could have averted counts, but as one dear hour among many.
        objective = replace(objective, shedding_price=2 * objective.margin_price)
        half_full = {store.soc_key: (store.min_soc + store.max_soc) / 2 for store in system.stores}
        state = {**system.initial_state, **half_full, SOC: system.battery.min_soc}
        self._problem = Problem(days, state, objective)
        self._models = {a.name: a.reduced_model(self._problem, 1.0) for a in system.dispatchables}
        self.mean_import_price = float(days.import_price.mean())
        self._cap_costs: dict[tuple[str, float], CapCosts] = {}

    def battery_values(self, state: State) -> np.ndarray:
        """What a kWh in the battery was worth, by the hour of the day in UTC and by slice.

        Slow stores count as a source as far as they now hold a usual day's deficit.
        """
        if not self._slow_stores:
            return self._battery_values_alone
        held_kwh = sum(s.power_range_kw(state[s.soc_key], 24.0)[1] * 24 for s in self._slow_stores)
        share = min(held_kwh / max(24 * np.maximum(self.days.net_kw, 0).mean(), 1e-9), 1.0)
        return share * self._battery_values_with_stores + (1 - share) * self._battery_values_alone

    @cached_property
    def _battery_values_alone(self) -> np.ndarray:
        return self._battery_values(stores_give=False)

    @cached_property
    def _battery_values_with_stores(self) -> np.ndarray:
        return self._battery_values(stores_give=True)

    def _battery_values(self, stores_give: bool) -> np.ndarray:
        # A request is served while energy is cheap, and not from a store.
        steps, store = self._records(self._system, with_requests=False)
        models = dict(self._models)
        for each in self._slow_stores:
            value, most_kw = (
                self.store_values[each.name].mean(),
                each.max_discharge_kw * stores_give,
            )
            offering = replace(each, value_per_kwh=value, max_discharge_kw=most_kw)
            models[each.name] = offering.reduced_model(self._problem, 1.0)
        values = self._values(steps, store, self._system.battery, models)
        return -np.sort(-values.reshape(len(steps) // 24, 24, -1).mean(axis=0), axis=1)

    @cached_property
    def store_values(self) -> dict[str, np.ndarray]:
        """By name and slice, what a kWh in each slow store is worth over the days ahead.

        It meets what the battery leaves. Two weeks say little about the next, so their values are
        averaged with the usual one, which they may not pass.
        """
        found = {}
        slow = {each.name for each in self._slow_stores}
        others = {name: model for name, model in self._models.items() if name not in slow}
        for each in self._slow_stores:
            own = Battery(**{field.name: getattr(each, field.name) for field in fields(Storage)})
            own_steps, own_store = self._records(self._system.with_battery(own), own.min_soc)
            own_steps = with_load(own_steps, -self._self_consumption_kw)
            own_steps["discharge_price"] = each.wear_cost_per_kwh / self._top_price
            values = self._values(own_steps, own_store, own, others).mean(axis=0)
            usual = self._usual_value(each)
            found[each.name] = (np.clip(-np.sort(-values), 0, usual) + usual) / 2
        return found

    def _usual_value(self, store: Store) -> float:
        """What a kWh in a slow store is worth if it replaces imports, or an island's fuel.

        It saves a generator's hours too, since it can be kept for when they would be needed.
        """
        generators = self._system.all_of(Generator)
        if self._system.grid.connected or not generators:
            return store.terminal_value(self._problem.objective)
        price = _SHARE_OF_FULL_LOAD_PRICE * min(each.fuel_prices[-1] for each in generators)
        return store.stored_value(price - store.wear_cost_per_kwh)

    def store_values_at(self, state: State) -> dict[str, float]:
        """By name, the value of a kWh at each slow store's present charge."""
        found = {}
        for each in self._slow_stores:
            values = self.store_values[each.name]
            socs = np.linspace(each.min_soc, each.max_soc, len(values))
            found[each.name] = float(np.interp(state[each.soc_key], socs, values))
        return found

    def cap_costs(self, window: Window, price_per_kw: float) -> CapCosts:
        """A day's cost of energy under caps on import in these hours, up to one that is free."""
        if (key := (repr(window), price_per_kw)) not in self._cap_costs:
            steps, store = self._records(self._system)
            store["running_loss_kw"] = 0
            no_value = np.zeros(TERMINAL_SLICES)
            grid_kw = flows(steps, store, ExactPlan(steps, store, no_value).gains_kwh)[1]
            counts = window.covers(self.days)
            steps["peak_price"][counts] = price_per_kw / self._top_price
            caps_kw, costs = grid_kw[counts].max(initial=0) * np.linspace(0, 1, _CAPS) ** 2, []
            for cap_kw in caps_kw:
                steps["peak_kw"][counts] = cap_kw
                costs.append(ExactPlan(steps, store, no_value).bound * self._top_price)
            self._cap_costs[key] = CapCosts(caps_kw, np.array(costs) * 24 / len(steps))
        return self._cap_costs[key]

    @property
    def _top_price(self) -> float:
        return self._problem.objective.top_price

    @cached_property
    def _slow_stores(self) -> list[Store]:
        return [
            each
            for each in self._system.all_of(Store)
            if isinstance(self._models[each.name], UnitModel) and each.value_per_kwh is None
        ]

    def _records(
        self, system: System, soc: float | None = None, with_requests: bool = True
    ) -> tuple[np.ndarray, Record]:
        """The steps with the other assets' usual demand in their net load."""
        state = {**self._problem.state, SOC: self._problem.state[SOC] if soc is None else soc}
        steps, store = records(system, replace(self._problem, state=state))
        store["stored_square"] = 0
        for asset in self._system.dispatchables:
            counts = with_requests or not isinstance(asset, DeadlineLoad)
            if counts and isinstance(model := self._models[asset.name], StoreModel):
                steps = with_load(steps, np.asarray(model.usual_kw), not asset.battery_may_feed)
        return steps, store

    def _values(
        self,
        steps: np.ndarray,
        store: Record,
        battery: Battery,
        models: dict[str, StoreModel | UnitModel | None],
    ) -> np.ndarray:
        """By step and slice. A generator's price is that of a full run which fills the battery."""
        run_kwh = self._system.battery.capacity_kwh
        offers = [
            Offer(
                0.0,
                most_kw,
                price + model.cost_per_hour / most_kw + 2 * model.cost_per_switch / run_kwh,
            )
            if model.is_committed
            else Offer(least_kw, most_kw, price)
            for model in models.values()
            if isinstance(model, UnitModel)
            for least_kw, most_kw, price in model.offers
        ]
        units = Units({"all": UnitModel(offers=tuple(offers[:MOST_OFFERS]))}, self._top_price)
        commitment = units.commitments.kinds[0]
        return self._top_price * hindsight_values(steps, store, battery.power_limits(), commitment)

    @cached_property
    def _self_consumption_kw(self) -> np.ndarray:
        """The battery's power by step, if it stores any surplus and covers any deficit."""
        battery, found = self._system.battery, []
        soc, net_kw = battery.min_soc, self._records(self._system)[0]["net_kw"]
        for wanted_kw in net_kw.tolist():
            least_kw, most_kw = battery.power_range_kw(soc, 1.0)
            found.append(min(max(wanted_kw, least_kw), most_kw))
            soc = battery.next_soc(soc, found[-1], 1.0)
        return np.array(found)
