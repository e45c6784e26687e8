"""Find the thresholds of cycle charging that are cheapest over periods like a past one.

A compiled copy of the rule ranks a grid of thresholds. It knows only the stores and the generators,
so the simulator bills the best few, and has the last word.
"""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.mpc.assets.generator import Generator
from wattahead.mpc.assets.store import Store
from wattahead.mpc.billing import billed_price, itemised_bill, settlement
from wattahead.mpc.compiling import compiled
from wattahead.mpc.controllers.base import Brief, Controller
from wattahead.mpc.controllers.cycle_charging import (
    CycleCharging,
    Thresholds,
    above_kw,
    should_run,
    start_shares,
)
from wattahead.mpc.controllers.rules import SelfConsumption
from wattahead.mpc.controllers.safeguards import safeguarded
from wattahead.mpc.instruction import Instruction
from wattahead.mpc.metrics import SHORT_KW, short_days
from wattahead.mpc.outlook import Outlook, Past
from wattahead.mpc.physics.storage import RECORD, next_soc, rated_range_kw
from wattahead.mpc.simulator import Simulator
from wattahead.mpc.state import SOC, State
from wattahead.mpc.system import System

# As shares of the battery's range.
_SHARES = {
    "generator_start_soc": (0, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45, 0.6),
    "generator_stop_soc": (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 0.95),
    "store_charge_soc": (0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1),
    "store_discharge_soc": (0, 0.1, 0.2, 0.35, 0.5, 0.7),
}
# A period has few calm, dull spells, and the cheapest thresholds would fit just those. So the best
# are also run with PV and wind at these shares of their yield, as other years would have them.
_YIELDS = (0.7, 0.85, 1.15, 1.3)
_VARIED, _CHECKED = 100, 3
# Unserved load with no price of its own counts at this many times the dearest fuel.
_UNSERVED_IN_FUEL = 100
_GENERATOR = ("min_kw", "max_kw", "cost_per_kwh", "cost_per_hour", "cost_per_switch", "auto_start")


class Plant(NamedTuple):
    """A system as compiled code reads it. The first of `stores` is the battery."""

    stores: np.ndarray
    initial_socs: np.ndarray
    wear_per_kwh: np.ndarray
    generators: np.ndarray
    initially_on: np.ndarray
    start_shares: np.ndarray
    floor_soc: float
    hours: float
    unserved_price: float
    stored_price: float


def tuned(rule: CycleCharging, system: System, actual: Outlook, risk: float = 1.0) -> CycleCharging:
    """The rule with the cheapest of the thresholds that it was not given.

    Only those count that were short on at most the share `risk` of the days, or else on the fewest.
    """
    options = candidates(rule.bind(system))
    if np.isnan(actual.net_kw).all():
        raise InputError("No step has all of its powers measured. Tune on a period that does.")
    allowed = risk * len(np.unique(actual.days))
    costs, shorts = estimates(system, actual, options)
    kept = np.lexsort((costs, np.maximum(shorts, allowed)))[:_VARIED]
    options, costs, shorts = [options[row] for row in kept], costs[kept], shorts[kept]
    in_other_years = np.sum(
        [estimates(system, _scaled(actual, factor), options)[0] for factor in _YIELDS], axis=0
    )
    best = np.lexsort((costs + in_other_years, np.maximum(shorts, allowed)))[:_CHECKED]
    rules = {row: CycleCharging(**options[row]._asdict()) for row in best}

    def rank(row: int) -> tuple[float, float]:
        cost, days = simulated(rules[row], system, actual)
        return max(days, allowed), cost + in_other_years[row]

    return rules[min(rules, key=rank) if len(rules) > 1 else best[0]]


def candidates(rule: CycleCharging) -> list[Thresholds]:
    """The grid of thresholds for a bound rule. Those that cannot matter have one value."""
    system, stated = rule.system, rule.stated
    floor, ceiling = system.battery.lowest_soc, system.battery.max_soc
    matters = {"generator": system.all_of(Generator), "store": system.all_of(Store)}
    axes = []
    for key, shares in _SHARES.items():
        levels = {round(floor + share * (ceiling - floor), 4) for share in shares}
        levels = levels if matters[key.split("_")[0]] else {float(floor)}
        axes.append([float(stated[key])] if key in stated else sorted(levels))
    every = [Thresholds(*levels) for levels in product(*axes)]
    ordered = [each for each in every if each.generator_start_soc <= each.generator_stop_soc]
    # A stated level may lie beyond all levels of its partner.
    ordered = ordered or [_in_order(each, stated) for each in every]
    apart = [each for each in ordered if each.store_discharge_soc <= each.store_charge_soc]
    return apart or ordered


def estimates(
    system: System, actual: Outlook, options: list[Thresholds]
) -> tuple[np.ndarray, np.ndarray]:
    """By the compiled rule, each option's settled bill and its days with unserved load."""
    net_kw = actual.net_kw
    if loads := [each for each in system.dispatchables if not isinstance(each, Generator | Store)]:
        run = _run(SelfConsumption(), system, actual)
        net_kw = net_kw - sum(run[f"{each.name}_kw"].to_numpy() for each in loads)
    measured, plant = ~np.isnan(net_kw), _plant(system, actual)
    days, net_kw = actual.days[measured].astype(np.int64), net_kw[measured]
    costs, shorts = np.transpose([_replay(plant, each, net_kw, days) for each in options])
    return costs, shorts


def simulated(rule: CycleCharging, system: System, actual: Outlook) -> tuple[float, int]:
    """The same two by the simulator."""
    run = _run(rule, system, actual)
    lines = itemised_bill(system, actual, run).drop(columns="unserved_cost", errors="ignore")
    unserved = _unserved_price(system, actual) * run["unserved_kw"].sum() * system.step_hours
    cost = lines.sum(axis=None) + unserved + settlement(system, actual, run)
    return float(cost), short_days(actual, run)


def _scaled(actual: Outlook, factor: float) -> Outlook:
    return replace(actual, pv_kw=factor * actual.renewable_kw, wind_kw=None)


def _in_order(levels: Thresholds, stated: dict[str, float]) -> Thresholds:
    level = stated.get("generator_start_soc", levels.generator_stop_soc)
    return levels._replace(generator_start_soc=level, generator_stop_soc=level)


def _run(rule: Controller, system: System, actual: Outlook) -> pd.DataFrame:
    # An island's rules read nothing of the outlook, and only the last step of the past.
    bound, any_step = rule.bind(system), actual[:1]

    def instruct(step: int, state: State) -> Instruction:
        last = actual[max(step - 1, 0) : step]
        brief = Brief(state=state, past=Past(last, np.zeros(len(last))))
        given = bound.decide(any_step, state[SOC], brief).instruction
        return safeguarded(system, given, state, any_step)

    return Simulator(system).run(actual, instruct)


def _fuel_prices(system: System) -> list[float]:
    return [price for asset in system.assets for price in asset.fuel_prices]


def _unserved_price(system: System, actual: Outlook) -> float:
    billed = float(billed_price(system, actual, "unserved_kw").max())
    return billed or _UNSERVED_IN_FUEL * max([*_fuel_prices(system), 1e-2])


def _plant(system: System, actual: Outlook) -> Plant:
    stores, generators = system.all_of(Store), system.all_of(Generator)
    battery_wear = billed_price(system, actual, "discharge_kw").mean()
    rows = [tuple(getattr(each, name) for name in _GENERATOR) for each in generators]
    return Plant(
        stores=np.array([each.record() for each in (system.battery, *stores)], RECORD),
        initial_socs=np.array([each.initial_soc for each in (system.battery, *stores)], float),
        wear_per_kwh=np.array([battery_wear, *(each.wear_cost_per_kwh for each in stores)]),
        generators=np.array(rows, [(name, float) for name in _GENERATOR]),
        initially_on=np.array([each.initially_on for each in generators], bool),
        start_shares=start_shares(system),
        floor_soc=float(system.battery.lowest_soc),
        hours=float(system.step_hours),
        unserved_price=_unserved_price(system, actual),
        stored_price=float(min(_fuel_prices(system), default=0.0)),
    )


@compiled
def _replay(
    plant: Plant, levels: Thresholds, net_kw: np.ndarray, days: np.ndarray
) -> tuple[float, int]:
    stores, generators, hours, floor = plant.stores, plant.generators, plant.hours, plant.floor_soc
    socs, is_on = plant.initial_socs.copy(), plant.initially_on.copy()
    runs, least_kw, most_kw = is_on.copy(), np.zeros(len(stores)), np.zeros(len(stores))
    store_kw, generator_kw = np.zeros(len(stores)), np.zeros(len(generators))
    cost, short_count, last_short_day = 0.0, 0, days[0] - 1
    for step in range(len(net_kw)):
        for i in range(len(stores)):
            least_kw[i], most_kw[i] = rated_range_kw(stores[i], socs[i], hours)
        need_kw, spare_kw = (
            net_kw[step],
            above_kw(stores[0], socs[0], levels.store_charge_soc, hours),
        )
        left_kw = (net_kw[step - 1] if step else np.nan) - most_kw[1:].sum()
        for i in range(len(generators)):
            start_soc = floor + plant.start_shares[i] * (levels.generator_start_soc - floor)
            runs[i] = should_run(levels, stores[0], socs[0], left_kw, is_on[i], start_soc, hours)
            generator_kw[i] = generators[i].max_kw * runs[i]
            need_kw, spare_kw = need_kw - generator_kw[i], 0.0 if runs[i] else spare_kw

        # The generators start by themselves for what no store can give, or ease off for what the
        # battery cannot take.
        for i in range(len(generators)):
            short_kw = need_kw - most_kw.sum()
            if short_kw > SHORT_KW and generators[i].auto_start and not runs[i]:
                generator_kw[i] = min(max(short_kw, generators[i].min_kw), generators[i].max_kw)
                need_kw, runs[i] = need_kw - generator_kw[i], True
        for i in range(len(generators) - 1, -1, -1):
            eased_kw = min(least_kw[0] - need_kw, generator_kw[i] - generators[i].min_kw)
            if eased_kw > 0:
                need_kw, generator_kw[i] = need_kw + eased_kw, generator_kw[i] - eased_kw

        for i in range(1, len(stores)):
            store_kw[i] = max(-spare_kw, least_kw[i])
            need_kw, spare_kw = need_kw - store_kw[i], spare_kw + store_kw[i]
        first_kw = above_kw(stores[0], socs[0], levels.store_discharge_soc, hours)
        store_kw[0] = min(max(need_kw, least_kw[0]), first_kw, most_kw[0])
        need_kw -= store_kw[0]
        # What is left goes to the other stores, and then to the battery past its level.
        for turn in range(1, len(stores) + 1):
            i = turn % len(stores)
            moved_kw = min(max(store_kw[i] + need_kw, least_kw[i]), most_kw[i]) - store_kw[i]
            need_kw, store_kw[i] = need_kw - moved_kw, store_kw[i] + moved_kw

        for i in range(len(stores)):
            socs[i] = next_soc(stores[i], socs[i], store_kw[i], hours)
            cost += plant.wear_per_kwh[i] * max(store_kw[i], 0.0) * hours
        for i in range(len(generators)):
            each = generators[i]
            cost += (each.cost_per_kwh * generator_kw[i] + each.cost_per_hour * runs[i]) * hours
            cost += each.cost_per_switch * (runs[i] != is_on[i])
            is_on[i] = runs[i]
        if need_kw > SHORT_KW:
            cost += plant.unserved_price * need_kw * hours
            short_count, last_short_day = short_count + (days[step] != last_short_day), days[step]
    for i in range(len(stores)):
        used_kwh = (plant.initial_socs[i] - socs[i]) * stores[i].capacity_kwh
        cost += used_kwh * stores[i].discharge_efficiency * plant.stored_price
    return cost, short_count
