"""From the value of stored energy, the battery power that answers any net load best.

At a given price, the value of a stored kWh fixes the battery's best power. The price of one more
kWh jumps where the grid power is zero, at the export cap and at the month's peak. Around one such
point the best answer is `clip(net load - that point, best power below it, best power above it)`.
"""

import numpy as np

from wattahead.mpc.compiling import Record, compiled
from wattahead.mpc.physics.storage import (
    power_for_gain_kw,
)
from wattahead.mpc.solvers.dynamic.curves import span
from wattahead.mpc.solvers.dynamic.exact import TIE
from wattahead.mpc.solvers.dynamic.stage import marginal_price, residual_kw

ZERO_KW = 1e-6
_NEAR_KW = 1e-3


@compiled
def best_power(
    step: Record, store: Record, cost_to_go: np.ndarray, price: float, side: int
) -> float:
    """The best power at a price. Among equals, `side` 0 gives the highest and 1 the lowest."""
    n, resting = cost_to_go.shape[1], store.start_kwh * step.retained
    keep = span(
        cost_to_go, n, 1, -(price - step.discharge_price) * store.discharge_efficiency, TIE
    )[side]
    fill = span(cost_to_go, n, 1, -price / store.charge_efficiency, TIE)[side]
    aim = keep if keep < resting else max(fill, resting)
    # The battery stops by itself at a limit, so an aim there needs no bound of its own.
    if aim <= store.floor_kwh + TIE and side == 0:
        return step.max_discharge_kw
    if aim >= store.ceiling_kwh - TIE and side == 1:
        return -step.max_charge_kw
    return min(
        max(power_for_gain_kw(store, aim - resting, step.hours), -step.max_charge_kw),
        step.max_discharge_kw,
    )


@compiled
def _answer(step: Record, store: Record, low: float, high: float, point: float) -> float:
    """The power that a response gives on the forecast, within the limits of charge."""
    least = power_for_gain_kw(
        store, store.ceiling_kwh - store.start_kwh * step.retained, step.hours
    )
    most = power_for_gain_kw(store, store.floor_kwh - store.start_kwh * step.retained, step.hours)
    wanted = min(step.net_kw - point, step.net_kw - step.least_residual_kw)
    return min(max(min(max(wanted, low), high), least), most)


@compiled
def best_response(
    step: Record, store: Record, cost_to_go: np.ndarray, gain: float
) -> tuple[float, float, float] | None:
    """The set-point and the battery's bounds. On the forecast they give the planned `gain`.

    Where prices make the choice an either-or, no such response exists.
    """
    planned = min(
        max(power_for_gain_kw(store, gain, step.hours), -step.max_charge_kw), step.max_discharge_kw
    )
    residual, threshold = residual_kw(step, planned), min(step.peak_kw, step.import_allowance_kw)
    point = 0.0
    if residual > ZERO_KW and threshold < step.max_import_kw:
        point = threshold
    elif residual < -step.max_export_kw / 2:
        point = -step.max_export_kw
    for setpoint in (point, 0.0):
        low = best_power(
            step, store, cost_to_go, marginal_price(step, store, setpoint - ZERO_KW), 1
        )
        above = min(setpoint + ZERO_KW, step.max_import_kw)
        high = best_power(step, store, cost_to_go, marginal_price(step, store, above), 0)
        if step.max_import_kw == 0:
            high = step.max_discharge_kw
        if not store.may_import:
            low, high = max(low, 0.0) if setpoint > 0 else low, max(high, 0.0)
        if not store.may_export:
            low, high = min(low, 0.0), min(high, 0.0) if setpoint < 0 else high
        answer = _answer(step, store, low, high, setpoint)
        guarded = max(answer, min(step.net_kw - step.max_import_kw, planned))
        guards_peak = setpoint > 0 or residual < max(threshold - _NEAR_KW, _NEAR_KW)
        if guards_peak and low <= high and abs(guarded - planned) <= ZERO_KW:
            return setpoint, low, high
    return None
