"""One step's cost as a function of the energy that the store gains in it."""

from typing import Any

import numpy as np

from wattahead.mpc.assets import Plant
from wattahead.mpc.chain.curves import TINY, append
from wattahead.mpc.compiling import compiled
from wattahead.mpc.objectives import Costs, Weights
from wattahead.mpc.outlook import Brief, Outlook

Record = Any
"""One row of a structured array."""


def _fields(names: str) -> np.dtype:
    return np.dtype([(name, float) for name in names.split()])


# Import past `peak` costs `over` more. `low` and `high` are the soft limits at the step's end.
STEP = _fields("net supply buy sell cap peak over charge discharge hours low high")
STORE = _fields(
    "start floor ceiling empty full charging discharging limit may_import may_export "
    "waste wear overstep shed grid_square dwell_square gain_square"
)
POINTS = 32
"""Room for any one step's curve."""


def records(
    plant: Plant,
    outlook: Outlook,
    soc: float,
    brief: Brief,
    costs: Costs,
    weights: Weights | None = None,
) -> tuple[np.ndarray, Record]:
    """The steps and the store, as compiled code reads them."""
    battery, grid = plant.battery, plant.grid
    limits, steps = battery.limits(soc, brief.margins), np.empty(len(outlook), STEP)
    steps["net"], steps["supply"] = outlook.net_kw, outlook.supply_kw
    steps["buy"], steps["sell"] = costs.buy, costs.sell
    steps["cap"] = grid.export_cap_kw(outlook.export_price)
    steps["peak"], steps["over"] = np.inf, costs.peak / plant.step_hours
    steps["charge"], steps["discharge"] = limits.max_charge_kw, limits.max_discharge_kw
    steps["hours"], steps["low"], steps["high"] = plant.step_hours, limits.low_kwh, limits.high_kwh
    store = (
        *(soc * battery.capacity_kwh, limits.floor_kwh, limits.ceiling_kwh),
        *(battery.min_soc * battery.capacity_kwh, battery.max_soc * battery.capacity_kwh),
        *(battery.charge_efficiency, battery.discharge_efficiency),
        *(grid.max_import_kw, grid.battery_may_import, grid.battery_may_export),
        *(costs.waste, costs.wear, costs.overstep, costs.shed),
        *(weights.squares(plant) if weights else (0, 0, 0)),
    )
    return steps, np.array([store], STORE)[0]


@compiled
def gain_of(step: Record, store: Record, power: float) -> float:
    return -power * step.hours * (1 / store.discharging if power > 0 else store.charging)


@compiled
def power_of(step: Record, store: Record, gain: float) -> float:
    return -gain / step.hours * (1 / store.charging if gain > 0 else store.discharging)


@compiled
def marginal_price(step: Record, store: Record, residual: float) -> float:
    """The cost of one more kWh of what the battery leaves to the grid."""
    if residual > store.limit:
        return store.shed
    if residual > 0:
        return step.buy + (step.over if residual > step.peak else 0.0)
    return step.sell if residual > -step.cap else -store.waste


@compiled
def step_cost(step: Record, store: Record, gain: float) -> float:
    power = power_of(step, store, gain)
    residual = step.net - power
    grid = min(max(residual, -step.cap), store.limit)
    rate = grid * (step.buy if grid > 0 else step.sell) + step.over * max(grid - step.peak, 0.0)
    rate += store.shed * max(residual - grid, 0.0) + store.waste * max(grid - residual, 0.0)
    rate += store.wear * max(power, 0.0)
    return rate * step.hours + store.grid_square * residual**2 + store.gain_square * gain**2


@compiled
def state_cost(step: Record, store: Record, stored: float) -> float:
    outside = max(step.low - stored, stored - step.high, 0.0)
    return store.overstep * outside + store.dwell_square * stored**2


@compiled
def step_curve(step: Record, store: Record, out: np.ndarray) -> int:
    """The slope of `step_cost` over the gains that the simulator would allow. It may fall."""
    net = step.net
    power = min(step.discharge, max(net + step.supply + step.cap, 0.0))
    least = max(-step.charge, min(net - store.limit, 0.0))
    if not store.may_export:
        power = min(power, max(net, 0.0))
    if not store.may_import:
        least = max(least, min(net, 0.0))
    n = 0
    while power > least + TINY:
        lower = least
        for kink in (0.0, net, net + step.cap, net - store.limit, net - step.peak):
            if lower < kink < power - TINY:
                lower = kink
        middle = (power + lower) / 2
        price = marginal_price(step, store, net - middle) - (store.wear if middle > 0 else 0.0)
        per_gain = store.discharging if middle > 0 else 1 / store.charging
        for end in (power, lower):
            gain, square = gain_of(step, store, end), store.grid_square * (net - end) / step.hours
            slope = (price + 2 * square) * per_gain + 2 * store.gain_square * gain
            n = append(out, n, gain, slope)
        power = lower
    return n if n else append(out, 0, 0.0, 0.0)
