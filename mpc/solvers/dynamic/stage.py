"""One step's cost as a function of the energy that the store gains in it.

The residual is the power that the battery leaves to the grid.
"""

import numpy as np

from wattahead.mpc.compiling import Record, compiled
from wattahead.mpc.physics.storage import gain_at_power_kwh, power_for_gain_kw
from wattahead.mpc.solvers.dynamic.curves import TINY, append

POINTS = 32
"""Room for any one step's curve."""


@compiled
def residual_kw(step: Record, power: float) -> float:
    """The residual at a power of the battery. A shared inverter clips what would make it less."""
    return max(step.net_kw - power, step.least_residual_kw)


@compiled
def grid_kinks(step: Record) -> tuple[float, float, float, float, float, float]:
    """The residuals at which `marginal_price` may jump, in rising order. Some may be infinite."""
    first = min(step.peak_kw, step.import_allowance_kw, step.max_import_kw)
    second = min(max(step.peak_kw, step.import_allowance_kw), step.max_import_kw)
    allowed_export = min(step.export_allowance_kw, step.max_export_kw)
    return -step.max_export_kw, -allowed_export, 0.0, first, second, step.max_import_kw


@compiled
def marginal_price(step: Record, store: Record, residual: float) -> float:
    """The cost of one more kWh of residual."""
    if residual > step.max_import_kw:
        return store.shedding_price
    if residual > 0:
        price = step.import_price + (step.peak_price if residual > step.peak_kw else 0.0)
        return price + (step.import_surcharge if residual > step.import_allowance_kw else 0.0)
    if residual > -step.max_export_kw:
        is_beyond = -residual > step.export_allowance_kw
        return step.export_price - (step.export_surcharge if is_beyond else 0.0)
    return -step.curtailment_price


@compiled
def grid_cost(step: Record, store: Record, residual: float) -> float:
    """What a residual costs in an hour, with what is shed or curtailed beyond the limits."""
    grid = min(max(residual, -step.max_export_kw), step.max_import_kw)
    cost = grid * (step.import_price if grid > 0 else step.export_price)
    cost += step.peak_price * max(grid - step.peak_kw, 0.0)
    cost += step.import_surcharge * max(grid - step.import_allowance_kw, 0.0)
    cost += step.export_surcharge * max(-grid - step.export_allowance_kw, 0.0)
    cost += store.shedding_price * max(residual - grid, 0.0)
    return cost + step.curtailment_price * max(grid - residual, 0.0)


@compiled
def step_cost(step: Record, store: Record, gain: float) -> float:
    """What the step costs if the store gains this much, and the grid takes the rest."""
    power = power_for_gain_kw(store, gain, step.hours)
    residual = residual_kw(step, power)
    rate = grid_cost(step, store, residual) + step.discharge_price * max(power, 0.0)
    return rate * step.hours + store.grid_square * residual**2 + store.gain_square * gain**2


@compiled
def state_cost(step: Record, store: Record, stored: float) -> float:
    """What it costs to end the step with this much stored."""
    outside = max(step.low_kwh - stored, stored - step.high_kwh, 0.0)
    return store.margin_price * outside + store.stored_square * stored**2


@compiled
def allowed_kw(
    step: Record, store: Record, least_supply: float, most_supply: float
) -> tuple[float, float]:
    """The battery's lowest and highest power, if other assets can supply between these two."""
    net = step.net_kw
    sink = net - least_supply + step.curtailable_kw + step.max_export_kw
    most = min(step.max_discharge_kw, max(min(sink, net - step.least_residual_kw), 0.0))
    least = max(-step.max_charge_kw, min(net - most_supply - step.max_import_kw, 0.0))
    if step.barred_kw > 0 or not store.may_export:
        most = min(most, max(net - step.barred_kw, 0.0))
    if not store.may_import:
        least = max(least, min(net - most_supply, 0.0))
    return least, most


@compiled
def step_curve(step: Record, store: Record, out: np.ndarray) -> int:
    """The slope of `step_cost` over the gains that the simulator would allow. It may fall."""
    net, headroom, n = step.net_kw, step.net_kw - step.least_residual_kw, 0
    least, power = allowed_kw(step, store, 0.0, 0.0)
    while power > least + TINY:
        lower = least
        for kink in (0.0, headroom):
            if lower < kink < power - TINY:
                lower = kink
        for residual in grid_kinks(step):
            if lower < net - residual < power - TINY:
                lower = net - residual
        middle = (power + lower) / 2
        passes = 1.0 if middle < headroom else 0.0
        price = passes * marginal_price(step, store, net - middle)
        price -= step.discharge_price if middle > 0 else 0.0
        per_gain = store.discharge_efficiency if middle > 0 else 1 / store.charge_efficiency
        for end in (power, lower):
            gain = gain_at_power_kwh(store, end, step.hours)
            square = passes * store.grid_square * (net - end) / step.hours
            slope = (price + 2 * square) * per_gain + 2 * store.gain_square * gain
            n = append(out, n, gain, slope)
        power = lower
    return n if n else append(out, 0, 0.0, 0.0)
