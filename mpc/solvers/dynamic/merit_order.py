"""A step's cost where offers of other assets stand beside the grid, cheapest first.

A commitment is one way to run a step: which generators are on, and which mode the battery is in.
"""

import numpy as np

from wattahead.mpc.compiling import Record, compiled
from wattahead.mpc.instruction import CHARGE, DISCHARGE, NORMAL
from wattahead.mpc.physics.storage import running_gain_kwh
from wattahead.mpc.solvers.dynamic.curves import TINY
from wattahead.mpc.solvers.dynamic.stage import (
    allowed_kw,
    grid_cost,
    grid_kinks,
    marginal_price,
    residual_kw,
)

MOST_OFFERS = 12
ANY_MODE = 2
_KINKS = MOST_OFFERS + 6
PIECES = _KINKS + 6
"""Room for the points of any one step's cost."""
# Trading with the grid counts as a mode from this share of the battery's rating.
_LEAST_TRADE = 0.02

COMMITMENT = np.dtype(
    [
        ("mode", float),
        ("cost_per_hour", float),
        ("offers", np.int64),  # How many there are. The next three are by offer, cheapest first.
        ("least_kw", float, MOST_OFFERS),
        ("width_kw", float, MOST_OFFERS),
        ("price", float, MOST_OFFERS),
    ]
)
SUPPLY = np.dtype(
    [
        ("kinks", np.int64),
        ("residual_kw", float, _KINKS),
        ("cost", float, _KINKS),
        ("slope_before", float, _KINKS + 1),
        ("offer_from_kw", float, MOST_OFFERS),  # The residual at which each offer starts to rise.
        ("least_kw", float),
        ("most_kw", float),
    ]
)
"""The cost per hour of any residual, as a polyline, and the range of all offers together."""


@compiled
def _add_kink(supply: Record, residual: float, cost: float, slope_before: float) -> None:
    n = supply.kinks
    supply.residual_kw[n], supply.cost[n], supply.slope_before[n] = residual, cost, slope_before
    supply.kinks = n + 1


@compiled
def fill_supply(step: Record, store: Record, commitment: Record, supply: Record) -> None:
    """Each offer comes in at the first kink beyond which the grid would cost more."""
    shift, cost, most = 0.0, commitment.cost_per_hour, 0.0
    for k in range(commitment.offers):
        shift += commitment.least_kw[k]
        cost += commitment.least_kw[k] * commitment.price[k]
        most += commitment.least_kw[k] + commitment.width_kw[k]
        supply.offer_from_kw[k] = np.inf
    supply.kinks, supply.least_kw, supply.most_kw = 0, shift, most
    k, last, slope = 0, -np.inf, marginal_price(step, store, -1e12)
    while k < commitment.offers and commitment.price[k] < slope:
        supply.offer_from_kw[k] = -np.inf
        shift += commitment.width_kw[k]
        cost += commitment.width_kw[k] * commitment.price[k]
        k += 1
    for kink in grid_kinks(step):
        if not last < kink < np.inf:
            continue
        last, own = kink, grid_cost(step, store, kink)
        _add_kink(supply, kink + shift, own + cost, slope)
        slope = marginal_price(step, store, kink + 1e-7)
        while k < commitment.offers and commitment.price[k] < slope:
            supply.offer_from_kw[k] = kink + shift
            shift += commitment.width_kw[k]
            cost += commitment.width_kw[k] * commitment.price[k]
            _add_kink(supply, kink + shift, own + cost, commitment.price[k])
            k += 1
    supply.slope_before[supply.kinks] = slope


@compiled
def _cost_at(step: Record, supply: Record, power: float) -> float:
    residual, i = residual_kw(step, power), 0
    while i < supply.kinks and supply.residual_kw[i] < residual:
        i += 1
    near = min(i, supply.kinks - 1)
    rate = supply.cost[near] + supply.slope_before[i] * (residual - supply.residual_kw[near])
    return (rate + step.discharge_price * max(power, 0.0)) * step.hours


@compiled
def fill_pieces(
    step: Record, store: Record, supply: Record, mode: float, out: np.ndarray
) -> tuple[int, float]:
    """The step's cost (row 1) at each kink of the battery's gain (row 0), while its converter runs.

    Returns the number of points, and the cost at rest. That is infinite if the mode forbids rest.
    """
    net, headroom = step.net_kw, step.net_kw - step.least_residual_kw
    least, power = allowed_kw(step, store, supply.least_kw, supply.most_kw)
    own_least, own_most = min(net, headroom, 0.0), max(net, 0.0)
    if mode == CHARGE:
        power = min(power, own_least - _LEAST_TRADE * store.max_charge_kw)
    elif mode == DISCHARGE:
        least = max(least, own_most + _LEAST_TRADE * store.max_discharge_kw)
    elif mode == NORMAL:
        least, power = max(least, own_least), min(power, own_most)
    at_rest = np.inf if mode in (CHARGE, DISCHARGE) else _cost_at(step, supply, 0.0)
    n, k = 0, 0
    while power >= least:
        out[0, n] = running_gain_kwh(store, power, step.hours)
        out[1, n] = _cost_at(step, supply, power)
        n += 1
        if power <= least + TINY:
            break
        while k < supply.kinks and net - supply.residual_kw[k] >= power - TINY:
            k += 1
        lower = max(least, net - supply.residual_kw[k]) if k < supply.kinks else least
        for kink in (0.0, -store.running_loss_kw, headroom):
            if lower < kink < power - TINY:
                lower = kink
        power = lower
    return n, at_rest


@compiled
def dispatch(commitment: Record, supply: Record, residual: float, out: np.ndarray) -> None:
    """Each offer's power at this residual."""
    for k in range(commitment.offers):
        used = min(max(residual - supply.offer_from_kw[k], 0.0), commitment.width_kw[k])
        out[k] = commitment.least_kw[k] + used
