"""Add a system's cost terms up into one plan's objective, and give the penalties their size.

Every penalty is a multiple of the top price, so that no plan depends on the size of the currency.
"""

from collections.abc import Mapping

import numpy as np

from wattahead.errors import InputError, suggest
from wattahead.mpc.compiling import compiled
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
    buying, selling, discharging = prices["import_kw"], -prices["export_kw"], prices["discharge_kw"]
    if outlook.connected is not None or not system.grid.connected:
        buying, selling = buying * connected, selling * connected
    curtailing = prices["curtailed_kw"]
    if not system.capabilities.curtails:
        # What a plan would curtail at a negative price, this hardware exports.
        curtailing = curtailing + np.maximum(-selling, 0)

    replacement = _SHARE_OF_FUEL * min(fuels, default=top)
    if connected[-1]:
        replacement = _cheapest(buying, connected)
    ends_in_outage = system.grid.connected and not connected[-1]
    if terminal_value is None or ends_in_outage or battery.value_per_kwh is not None:
        value = battery.stored_value(replacement - discharging[-1])
        terminal_value = np.full(TERMINAL_SLICES, value)

    margin = _MARGIN_PRICE * top if margin_cost_per_kwh is None else margin_cost_per_kwh * hours
    # Shedding load costs more than staying inside a margin for the whole horizon, or a new peak.
    shedding = 2 * len(outlook) * margin / battery.discharge_efficiency
    shedding = max(shedding, _LEAST_SHEDDING_PRICE * top, _dearest(prices["unserved_kw"]))
    shedding += 2 * max((peak.price_per_kw for peak in peaks), default=0) / hours
    stated = [each.mode_change_price for each in terms if each.mode_change_price is not None]
    per_change = (
        sum(stated) if stated else top * _calming_kwh(system, buying, selling, discharging, top)
    )
    return Objective(
        import_price=buying,
        export_price=selling,
        discharge_price=discharging,
        curtailment_price=curtailing,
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


def _calming_kwh(
    system: System, buying: np.ndarray, selling: np.ndarray, discharging: np.ndarray, top: float
) -> float:
    """What a change of mode counts as, if in some step it pays to charge and discharge in turn."""
    battery, grid = system.battery, system.grid
    if not (grid.battery_may_import and battery.rating_kw):
        return 0.0
    round_trip = battery.charge_efficiency * battery.discharge_efficiency
    gain = _cycling_gain(
        buying, selling if grid.battery_may_export else buying, discharging, round_trip
    )
    return _CALMING_SHARE * battery.capacity_kwh if gain > 1e-9 * top else 0.0


def _top_price(
    system: System, outlook: Outlook, connected: np.ndarray, fuels: list[float]
) -> float:
    """The dearest kWh. Where energy is free, whatever else has a price sets the scale."""
    on_grid = outlook if outlook.connected is None else outlook[connected]
    trades = system.grid.connected and len(on_grid)
    others, blackout = [0.0, *fuels], 0.0
    others += [_dearest(on_grid.import_price), _dearest(on_grid.export_price)] if trades else []
    for cost in system.costs:
        for flow, price in () if cost is system.tariff else cost.prices(outlook).items():
            if flow == "unserved_kw":
                blackout = np.max(price)
            elif trades or flow not in ("import_kw", "export_kw"):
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


# On so few numbers, NumPy's own reductions would take a third of a whole plan's time.


@compiled
def _dearest(prices: np.ndarray) -> float:
    found = 0.0
    for price in prices:
        found = max(found, abs(price))
    return found


@compiled
def _cheapest(prices: np.ndarray, counts: np.ndarray) -> float:
    found = np.inf
    for t in range(len(prices)):
        found = min(found, prices[t]) if counts[t] else found
    return found


@compiled
def _cycling_gain(
    buying: np.ndarray, selling: np.ndarray, discharging: np.ndarray, round_trip: float
) -> float:
    """The most that a kWh earns by being bought and given back at one step's prices."""
    found = 0.0
    for t in range(len(buying)):
        found = max(found, round_trip * (max(selling[t], buying[t]) - discharging[t]) - buying[t])
    return found
