"""Turn the worth of stored energy into the instruction that answers any net load best.

At a given price, the worth of a stored kWh fixes the battery's best power. The price of one more
kWh jumps where the grid power is zero, at the export cap and at the month's peak. Around one such
point the best answer is `clip(net load - that point, best power below it, best power above it)`.
"""

import numpy as np

from wattahead.mpc.chain.curves import span
from wattahead.mpc.chain.exact import TIE
from wattahead.mpc.chain.stage import Record, marginal_price, power_of
from wattahead.mpc.compiling import compiled

ZERO_KW = 1e-6


@compiled
def _best_power(step: Record, store: Record, later: np.ndarray, price: float, side: int) -> float:
    """Among equal powers, `side` 0 gives the highest and 1 the lowest."""
    n = later.shape[1]
    keep = span(later, n, 1, -(price - store.wear) * store.discharging, TIE)[side]
    fill = span(later, n, 1, -price / store.charging, TIE)[side]
    aim = keep if keep < store.start else max(fill, store.start)
    # The battery stops by itself at a limit, so an aim there needs no bound of its own.
    if aim <= store.floor + TIE and side == 0:
        return step.discharge
    if aim >= store.ceiling - TIE and side == 1:
        return -step.charge
    return min(max(power_of(step, store, aim - store.start), -step.charge), step.discharge)


@compiled
def _answer(step: Record, store: Record, low: float, high: float, point: float) -> float:
    least = power_of(step, store, store.ceiling - store.start)
    most = power_of(step, store, store.floor - store.start)
    return min(max(min(max(step.net - point, low), high), least), most)


@compiled
def bounds(
    step: Record, store: Record, later: np.ndarray, gain: float
) -> tuple[float, float, float]:
    """The set-point and the battery's bounds. On the forecast they give the planned `gain`."""
    planned = min(max(power_of(step, store, gain), -step.charge), step.discharge)
    residual = step.net - planned
    point = 0.0
    if residual > ZERO_KW and step.peak < store.limit:
        point = step.peak
    elif residual < -step.cap / 2:
        point = -step.cap
    for setpoint in (point, 0.0):
        low = _best_power(step, store, later, marginal_price(step, store, setpoint - ZERO_KW), 1)
        above = min(setpoint + ZERO_KW, store.limit)
        high = _best_power(step, store, later, marginal_price(step, store, above), 0)
        if store.limit == 0:
            high = step.discharge
        if not store.may_import:
            low, high = max(low, 0.0) if setpoint > 0 else low, max(high, 0.0)
        if not store.may_export:
            low, high = min(low, 0.0), min(high, 0.0) if setpoint < 0 else high
        answer = _answer(step, store, low, high, setpoint)
        guarded = max(answer, min(step.net - store.limit, planned))
        if low <= high and abs(guarded - planned) <= ZERO_KW:
            return setpoint, low, high
    # Where prices make the choice an either-or, hold the planned power on the planned side.
    low = planned if residual < -ZERO_KW else -step.charge
    high = planned if residual > ZERO_KW else step.discharge
    return 0.0, low, high
