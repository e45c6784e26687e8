"""Add a system's cost terms up into one plan's objective, and give the penalties their size.

Every penalty is a multiple of the top price, so that no plan depends on the size of the currency.
"""

from collections.abc import Mapping

import numpy as np

from wattahead.errors import InputError, suggest
from wattahead.mpc.costs.base import PRICED_FLOWS, CapCostsOf, PlanContext, Prices
from wattahead.mpc.outlook import Outlook, Past
from wattahead.mpc.problem import TERMINAL_SLICES, Objective, QuadraticTerms
from wattahead.mpc.system import System

# In top prices, per kWh and step. A linear penalty holds a soft limit exactly; a squared one leaks.
_MARGIN_PRICE = 3.0
_LEAST_SHEDDING_PRICE = 100.0
# Stored energy is worth a little less than fuel, so that no generator runs only to fill a store.
_SHARE_OF_FUEL = 0.9
# Plans count as about equal within this share of filling the battery at the top price.
_CALMING_SHARE = 0.005


def objective_of(
    system: System,
    outlook: Outlook,
    *,
    terminal_value: np.ndarray | None = None,
    past: Past | None = None,
    peak_kw: float = 0.0,
    margin_cost_per_kwh: float | None = None,
    cap_costs: CapCostsOf | None = None,
    store_values: Mapping[str, float] | None = None,
) -> Objective:
    """The objective of a plan over `outlook`.

    The battery's own `value_per_kwh` comes before `terminal_value`. Without either, the energy that
    is left is worth the cheapest energy that it could replace.
    """
    battery, hours, connected = system.battery, system.step_hours, system.grid.is_connected(outlook)
    fuels = [price for asset in system.assets for price in asset.fuel_prices]
    top = _top_price(system, outlook, connected, fuels)
    context = PlanContext(outlook, hours, battery, top, past, peak_kw, cap_costs)
    terms = [cost.terms(context) for cost in system.costs]
    prices = _summed([each.prices for each in terms], len(outlook))
    peaks = tuple(peak for each in terms for peak in each.peaks)
    buying, selling = prices["import_kw"] * connected, -prices["export_kw"] * connected

    if connected[-1]:
        replacement = float(buying[connected].min())
    else:
        replacement = _SHARE_OF_FUEL * min(fuels, default=top)
    ends_in_outage = system.grid.connected and not connected[-1]
    if terminal_value is None or ends_in_outage or battery.value_per_kwh is not None:
        value = battery.stored_value(replacement - prices["discharge_kw"][-1])
        terminal_value = np.full(TERMINAL_SLICES, value)

    margin = _MARGIN_PRICE * top if margin_cost_per_kwh is None else margin_cost_per_kwh * hours
    # Shedding load costs more than staying inside a margin for the whole horizon, or a new peak.
    shedding = 2 * len(outlook) * margin / battery.discharge_efficiency
    shedding = max(shedding, _LEAST_SHEDDING_PRICE * top, prices["unserved_kw"].max())
    shedding += 2 * max((peak.price_per_kw for peak in peaks), default=0) / hours
    stated = [each.mode_change_price for each in terms if each.mode_change_price is not None]
    per_change = sum(stated) if stated else _calming_price(system, prices, top)
    return Objective(
        import_price=buying,
        export_price=selling,
        discharge_price=prices["discharge_kw"],
        curtailment_price=prices["curtailed_kw"],
        shedding_price=shedding,
        margin_price=margin,
        terminal_value=terminal_value,
        replacement_price=replacement,
        top_price=top,
        peaks=peaks,
        allowances=tuple(allowance for each in terms for allowance in each.allowances),
        mode_change_price=per_change if connected[0] else 0.0,
        store_values=store_values or {},
        quadratic=QuadraticTerms(*map(sum, zip(*(each.quadratic for each in terms), strict=True))),
    )


def _calming_price(system: System, prices: dict[str, np.ndarray], top: float) -> float:
    """A small price on changes of mode, if in some step it pays to charge and discharge in turn."""
    battery, grid, buying = system.battery, system.grid, prices["import_kw"]
    earned = np.maximum(-prices["export_kw"], buying) if grid.battery_may_export else buying
    round_trip = battery.charge_efficiency * battery.discharge_efficiency
    pays = (round_trip * (earned - prices["discharge_kw"]) - buying).max() > 1e-9 * top
    can_trade = grid.connected and grid.battery_may_import and battery.rating_kw
    return _CALMING_SHARE * top * battery.capacity_kwh if pays and can_trade else 0.0


def _top_price(
    system: System, outlook: Outlook, connected: np.ndarray, fuels: list[float]
) -> float:
    """The dearest kWh. Where energy is free, whatever else has a price sets the scale."""
    traded = np.maximum(np.abs(outlook.import_price), np.abs(outlook.export_price))
    others, blackout = [*fuels, traded.max(initial=0, where=connected)], 0.0
    for cost in system.costs:
        for flow, price in cost.prices(outlook).items():
            if flow == "unserved_kw":
                blackout = np.max(price)
            elif connected.any() or flow not in ("import_kw", "export_kw"):
                others.append(np.abs(price).max())
    if top := max(others) or blackout / _LEAST_SHEDDING_PRICE:
        return float(top)
    context = PlanContext(outlook, system.step_hours, system.battery, 1.0)
    per_kw = [peak.price_per_kw for cost in system.costs for peak in cost.terms(context).peaks]
    stated = [store.value_per_kwh or 0.0 for store in system.stores]
    return max(max(per_kw, default=0) / _LEAST_SHEDDING_PRICE, *stated) or 1.0


def _summed(parts: list[Prices], steps: int) -> dict[str, np.ndarray]:
    totals = dict(zip(PRICED_FLOWS, np.zeros((len(PRICED_FLOWS), steps)), strict=True))
    for prices in parts:
        for flow, price in prices.items():
            if flow not in totals:
                raise InputError(f"A cost term prices '{flow}'. {suggest(flow, PRICED_FLOWS)}")
            totals[flow] += price
    return totals
