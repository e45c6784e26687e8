"""The best plan for a known outlook, by dynamic programming on exact value functions.

Where each step's cost is convex the plan is optimal. Losses at a negative price, or an export
price above the import price, make it concave at some kinks. The convex hulls then give a lower
bound, and each step is kept to one convex piece, which a search on a grid picks if need be.
"""

import numpy as np

from wattahead.mpc.compiling import Record, compiled
from wattahead.mpc.physics.storage import (
    gain_at_power_kwh,
)
from wattahead.mpc.solvers.dynamic import curves
from wattahead.mpc.solvers.dynamic.curves import TINY, append
from wattahead.mpc.solvers.dynamic.stage import POINTS, state_cost, step_cost, step_curve

TIE = 1e-9
"""Slopes this close count as equal."""
_GRID = 401


@compiled
def terminal_curve(store: Record, floor_kwh: float, values: np.ndarray) -> np.ndarray:
    """The cost of ending with each charge, from the terminal value of each slice."""
    empty, full = store.min_soc * store.capacity_kwh, store.max_soc * store.capacity_kwh
    curve, width, n = np.empty((2, 2 * len(values))), (full - empty) / len(values), 0
    for i in range(len(values)):
        low, high = empty + i * width, empty + (i + 1) * width
        n = append(curve, n, floor_kwh if i == 0 else low, -values[i])
        n = append(curve, n, store.ceiling_kwh if i == len(values) - 1 else high, -values[i])
    return curve[:, :n].copy()


@compiled
def _convex_step(
    step: Record, store: Record, anchor: float, out: np.ndarray, spare: np.ndarray
) -> int:
    """The step's convex piece that holds `anchor`, or its convex hull if that is NaN."""
    n = step_curve(step, store, out)
    if np.isnan(anchor):
        return curves.hull(out, n, spare)
    # On the border of two pieces, take the one that serves the site's own net load.
    anchor += 1e-8 if step.net_kw < 0 else -1e-8
    first, end = 0, curves.convex_until(out, n, 0)
    while end < n and out[0, end - 1] < anchor:
        first, end = end, curves.convex_until(out, n, end)
    for i in range(first, end):
        out[0, i - first], out[1, i - first] = out[0, i], out[1, i]
    return end - first


@compiled
def _state_curve(step: Record, store: Record, out: np.ndarray) -> int:
    n, bend = 0, 2 * store.stored_square
    low, high = max(step.low_kwh, step.floor_kwh), min(step.high_kwh, store.ceiling_kwh)
    for start, end, slope in (
        (step.floor_kwh, low, -store.margin_price),
        (low, high, 0.0),
        (high, store.ceiling_kwh, store.margin_price),
    ):
        if end > start + TINY:
            n = append(out, n, start, slope + bend * start)
            n = append(out, n, end, slope + bend * end)
    return n


@compiled
def _flipped(curve: np.ndarray, n: int, shift: float, out: np.ndarray) -> None:
    """The function of `shift` minus the argument."""
    for i in range(n):
        out[0, n - 1 - i], out[1, n - 1 - i] = shift - curve[0, i], -curve[1, i]


@compiled
def _undo_self_discharge(curve: np.ndarray, n: int, retained: float) -> None:
    """Turn a function of the charge that self-discharge leaves into one of the charge before it."""
    if retained < 1:
        for i in range(n):
            curve[0, i], curve[1, i] = curve[0, i] / retained, curve[1, i] * retained


@compiled
def best_gain(
    step: Record,
    store: Record,
    stored: float,
    cost: np.ndarray,
    n: int,
    cost_to_go: np.ndarray,
    work: np.ndarray,
) -> float:
    """The gain with the lowest `cost` now plus `cost_to_go`.

    Among equals it is the nearest to self-consumption, which uses the battery now and leaves the
    grid until more is known.
    """
    m, flipped = cost_to_go.shape[1], np.empty((2, n))
    _flipped(cost, n, 0.0, flipped)
    slope = curves.span(work, curves.merge(cost_to_go, m, flipped, n, 1, work), 0, stored, TINY)[0]
    low, high = curves.span(cost, n, 1, -slope, TIE)
    lowest, highest = curves.span(cost_to_go, m, 1, slope, TIE)
    gain = min(
        max(gain_at_power_kwh(store, step.net_kw, step.hours), lowest - stored), highest - stored
    )
    return min(max(gain, low), high)


@compiled
def _sweep(
    steps: np.ndarray, store: Record, terminal: np.ndarray, anchors: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray]:
    """Solve backwards and then forwards, with each step's cost made convex.

    Returns the gains, how far the convex costs understate the true ones, and the cost of all that
    follows the first step, by the charge after it.
    """
    count, size = len(steps), 4 * terminal.shape[1] + 4 * POINTS
    cost, spare = np.empty((2, POINTS)), np.empty((2, POINTS))
    one, other = np.empty((2, size)), np.empty((2, size))
    cost_to_go = [terminal for _ in range(count)]
    value, n = terminal, terminal.shape[1]
    for t in range(count - 1, -1, -1):
        if 4 * n + 4 * POINTS > size:
            size = 8 * n + 4 * POINTS
            one, other = np.empty((2, size)), np.empty((2, size))
        low, high = max(steps[t].floor_kwh, value[0, 0]), min(store.ceiling_kwh, value[0, n - 1])
        n = curves.merge(value, n, cost, _state_curve(steps[t], store, cost), 0, one)
        cost_to_go[t] = other[:, : curves.clip(one, n, low, high, other)].copy()
        pieces = _convex_step(steps[t], store, anchors[t], cost, spare)
        _flipped(cost, pieces, 0.0, spare)
        n = curves.merge(cost_to_go[t], cost_to_go[t].shape[1], spare, pieces, 1, other)
        _undo_self_discharge(other, n, steps[t].retained)
        value = other
    gains, stored, gap = np.empty(count), store.start_kwh, 0.0
    for t in range(count):
        step = steps[t]
        stored *= step.retained
        n = _convex_step(step, store, anchors[t], cost, spare)
        gains[t] = gain = best_gain(step, store, stored, cost, n, cost_to_go[t], one)
        convex = step_cost(step, store, cost[0, 0]) + curves.rise(cost, n, gain)
        gap += step_cost(step, store, gain) - convex
        stored += gain
    return gains, gap, cost_to_go[0]


@compiled
def total_cost(steps: np.ndarray, store: Record, terminal: np.ndarray, gains: np.ndarray) -> float:
    """The objective of a plan."""
    stored, total = store.start_kwh, 0.0
    for t in range(len(steps)):
        stored = stored * steps[t].retained + gains[t]
        total += step_cost(steps[t], store, gains[t]) + state_cost(steps[t], store, stored)
    return total + curves.rise(terminal, terminal.shape[1], stored)


@compiled
def interpolate(values: np.ndarray, position: float) -> float:
    """A table's value between two of its entries."""
    i = min(max(int(position), 0), len(values) - 2)
    return values[i] + (position - i) * (values[i + 1] - values[i])


@compiled
def before_self_discharge(values: np.ndarray, store: Record, retained: float) -> None:
    """Turn a table by the charge that self-discharge leaves into one by the charge before it.

    Just under the floor, the table's first slope goes on.
    """
    if retained < 1:
        width = (store.ceiling_kwh - store.floor_kwh) / (len(values) - 1)
        after, lowest = values.copy(), store.floor_kwh * (retained - 1) / width
        for i in range(len(values)):
            values[i] = interpolate(after, lowest + i * retained)


@compiled
def _grid_search(steps: np.ndarray, store: Record, terminal: np.ndarray) -> np.ndarray:
    """Good gains for costs of any shape. It tries each kink and each point of the grid."""
    count, width = len(steps), (store.ceiling_kwh - store.floor_kwh) / (_GRID - 1)
    cost_to_go, curve = np.full((count + 1, _GRID), np.inf), np.empty((2, POINTS))
    for i in range(_GRID):
        cost_to_go[count, i] = curves.rise(terminal, terminal.shape[1], store.floor_kwh + i * width)
    for t in range(count - 1, -1, -1):
        step, now, then = steps[t], cost_to_go[t], cost_to_go[t + 1]
        for i in range(_GRID):
            then[i] += state_cost(step, store, store.floor_kwh + i * width)
        n = step_curve(step, store, curve)
        least, most = int(curve[0, 0] / width), int(curve[0, n - 1] / width)
        for move in range(max(least, -_GRID), min(most, _GRID) + 1):
            cost = step_cost(step, store, move * width)
            for i in range(max(0, -move), min(_GRID, _GRID - move)):
                now[i] = min(now[i], cost + then[i + move])
        for k in range(n):
            cost, shift = step_cost(step, store, curve[0, k]), curve[0, k] / width
            for i in range(_GRID):
                if 0 <= i + shift <= _GRID - 1:
                    now[i] = min(now[i], cost + interpolate(then, i + shift))
        before_self_discharge(now, store, step.retained)
    gains, stored = np.zeros(count), store.start_kwh
    for t in range(count):
        stored *= steps[t].retained
        n, best = step_curve(steps[t], store, curve), np.inf
        for k in range(n + _GRID):
            gain = curve[0, k] if k < n else store.floor_kwh + (k - n) * width - stored
            position = (stored + gain - store.floor_kwh) / width
            if curve[0, 0] <= gain <= curve[0, n - 1] and -1e-6 <= position <= _GRID - 1 + 1e-6:
                cost = step_cost(steps[t], store, gain) + interpolate(cost_to_go[t + 1], position)
                if cost < best - TINY:
                    best, gains[t] = cost, gain
        stored += gains[t]
    return gains


class ExactPlan:
    """The relaxed optimum, which `refine` brings close to the true one."""

    def __init__(self, steps: np.ndarray, store: Record, values: np.ndarray) -> None:
        self._problem = steps, store, terminal_curve(store, steps[-1]["floor_kwh"], values)
        self.gains_kwh, gap, self.cost_to_go = _sweep(*self._problem, np.full(len(steps), np.nan))
        self.cost = total_cost(*self._problem, self.gains_kwh)
        self.bound = self.cost - gap
        """No plan costs less."""

    def refine(self, tolerance: float) -> "ExactPlan":
        """Search on a grid too, if fixing each step's piece leaves a gap over `tolerance`."""
        if self.cost - self.bound > TIE:
            self._keep_to(self.gains_kwh)
        if self.cost - self.bound > tolerance:
            self._keep_to(_grid_search(*self._problem))
        return self

    def _keep_to(self, anchors: np.ndarray) -> None:
        gains, _, cost_to_go = _sweep(*self._problem, anchors)
        if (cost := total_cost(*self._problem, gains)) <= self.cost + TIE:
            self.gains_kwh, self.cost, self.cost_to_go = gains, cost, cost_to_go
