"""One step's cost as a function of the energy that the store gains in it."""

import numpy as np

from wattahead.mpc.compiling import Record, compiled
from wattahead.mpc.physics.storage import gain_at_power_kwh, power_for_gain_kw
from wattahead.mpc.solvers.dynamic.curves import TINY, append

POINTS = 32
"""Room for any one step's curve."""


@compiled
def marginal_price(step: Record, store: Record, residual: float) -> float:
    """The cost of one more kWh of what the battery leaves to the grid."""
    if residual > step.max_import_kw:
        return store.shedding_price
    if residual > 0:
        return step.import_price + (step.peak_price if residual > step.peak_kw else 0.0)
    return step.export_price if residual > -step.max_export_kw else -step.curtailment_price


@compiled
def step_cost(step: Record, store: Record, gain: float) -> float:
    """What the step costs if the store gains this much, and the grid takes the rest."""
    power = power_for_gain_kw(store, gain, step.hours)
    residual = step.net_kw - power
    grid = min(max(residual, -step.max_export_kw), step.max_import_kw)
    rate = grid * (step.import_price if grid > 0 else step.export_price) + step.peak_price * max(
        grid - step.peak_kw, 0.0
    )
    rate += store.shedding_price * max(residual - grid, 0.0) + step.curtailment_price * max(
        grid - residual, 0.0
    )
    rate += step.discharge_price * max(power, 0.0)
    return rate * step.hours + store.grid_square * residual**2 + store.gain_square * gain**2


@compiled
def state_cost(step: Record, store: Record, stored: float) -> float:
    """What it costs to end the step with this much stored."""
    outside = max(step.low_kwh - stored, stored - step.high_kwh, 0.0)
    return store.margin_price * outside + store.stored_square * stored**2


@compiled
def step_curve(step: Record, store: Record, out: np.ndarray) -> int:
    """The slope of `step_cost` over the gains that the simulator would allow. It may fall."""
    net = step.net_kw
    power = min(step.max_discharge_kw, max(net + step.curtailable_kw + step.max_export_kw, 0.0))
    least = max(-step.max_charge_kw, min(net - step.max_import_kw, 0.0))
    if not store.may_export:
        power = min(power, max(net, 0.0))
    if not store.may_import:
        least = max(least, min(net, 0.0))
    n = 0
    while power > least + TINY:
        lower = least
        for kink in (
            0.0,
            net,
            net + step.max_export_kw,
            net - step.max_import_kw,
            net - step.peak_kw,
        ):
            if lower < kink < power - TINY:
                lower = kink
        middle = (power + lower) / 2
        price = marginal_price(step, store, net - middle) - (
            step.discharge_price if middle > 0 else 0.0
        )
        per_gain = store.discharge_efficiency if middle > 0 else 1 / store.charge_efficiency
        for end in (power, lower):
            gain, square = (
                gain_at_power_kwh(store, end, step.hours),
                store.grid_square * (net - end) / step.hours,
            )
            slope = (price + 2 * square) * per_gain + 2 * store.gain_square * gain
            n = append(out, n, gain, slope)
        power = lower
    return n if n else append(out, 0, 0.0, 0.0)
