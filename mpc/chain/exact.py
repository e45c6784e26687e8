"""The best plan for a known outlook, by dynamic programming on exact value functions.

Where each step's cost is convex the plan is optimal. Losses at a negative price, or an export
price above the import price, make it concave at some kinks. The convex hulls then give a lower
bound, and each step is kept to one convex piece, which a search on a grid picks if need be.
"""

import numpy as np

from wattahead.mpc.chain import curves
from wattahead.mpc.chain.curves import TINY, append
from wattahead.mpc.chain.stage import POINTS, Record, gain_of, state_cost, step_cost, step_curve
from wattahead.mpc.compiling import compiled

TIE = 1e-9
"""Slopes this close count as equal."""
_GRID = 401


@compiled
def ending_curve(store: Record, worth: np.ndarray) -> np.ndarray:
    """The cost of ending with each charge."""
    curve, width, n = np.empty((2, 2 * len(worth))), (store.full - store.empty) / len(worth), 0
    for i in range(len(worth)):
        low, high = store.empty + i * width, store.empty + (i + 1) * width
        n = append(curve, n, store.floor if i == 0 else low, -worth[i])
        n = append(curve, n, store.ceiling if i == len(worth) - 1 else high, -worth[i])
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
    anchor += 1e-8 if step.net < 0 else -1e-8
    first, end = 0, curves.convex_until(out, n, 0)
    while end < n and out[0, end - 1] < anchor:
        first, end = end, curves.convex_until(out, n, end)
    for i in range(first, end):
        out[0, i - first], out[1, i - first] = out[0, i], out[1, i]
    return end - first


@compiled
def _state_curve(step: Record, store: Record, out: np.ndarray) -> int:
    n, bend = 0, 2 * store.dwell_square
    low, high = max(step.low, store.floor), min(step.high, store.ceiling)
    for start, end, slope in (
        (store.floor, low, -store.overstep),
        (low, high, 0.0),
        (high, store.ceiling, store.overstep),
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
def best_gain(
    step: Record,
    store: Record,
    stored: float,
    cost: np.ndarray,
    n: int,
    later: np.ndarray,
    work: np.ndarray,
) -> float:
    """The gain with the lowest `cost` now plus `later` cost.

    Among equals it is the nearest to self-consumption, which uses the battery now and leaves the
    grid until more is known.
    """
    m, flipped = later.shape[1], np.empty((2, n))
    _flipped(cost, n, 0.0, flipped)
    slope = curves.span(work, curves.merge(later, m, flipped, n, 1, work), 0, stored, TINY)[0]
    low, high = curves.span(cost, n, 1, -slope, TIE)
    lowest, highest = curves.span(later, m, 1, slope, TIE)
    gain = min(max(gain_of(step, store, step.net), lowest - stored), highest - stored)
    return min(max(gain, low), high)


@compiled
def _sweep(
    steps: np.ndarray, store: Record, ending: np.ndarray, anchors: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray]:
    """The gains under convex costs, how far those understate the true costs, and the cost of
    all that follows by the charge after the first step."""
    count, size = len(steps), 4 * ending.shape[1] + 4 * POINTS
    cost, spare = np.empty((2, POINTS)), np.empty((2, POINTS))
    one, other = np.empty((2, size)), np.empty((2, size))
    later = [ending for _ in range(count)]
    value, n = ending, ending.shape[1]
    for t in range(count - 1, -1, -1):
        if 4 * n + 4 * POINTS > size:
            size = 8 * n + 4 * POINTS
            one, other = np.empty((2, size)), np.empty((2, size))
        low, high = max(store.floor, value[0, 0]), min(store.ceiling, value[0, n - 1])
        n = curves.merge(value, n, cost, _state_curve(steps[t], store, cost), 0, one)
        later[t] = other[:, : curves.clip(one, n, low, high, other)].copy()
        pieces = _convex_step(steps[t], store, anchors[t], cost, spare)
        _flipped(cost, pieces, 0.0, spare)
        value, n = other, curves.merge(later[t], later[t].shape[1], spare, pieces, 1, other)
    gains, stored, gap = np.empty(count), store.start, 0.0
    for t in range(count):
        step = steps[t]
        n = _convex_step(step, store, anchors[t], cost, spare)
        gains[t] = gain = best_gain(step, store, stored, cost, n, later[t], one)
        convex = step_cost(step, store, cost[0, 0]) + curves.rise(cost, n, gain)
        gap += step_cost(step, store, gain) - convex
        stored += gain
    return gains, gap, later[0]


@compiled
def _total(steps: np.ndarray, store: Record, ending: np.ndarray, gains: np.ndarray) -> float:
    stored, total = store.start, 0.0
    for t in range(len(steps)):
        stored += gains[t]
        total += step_cost(steps[t], store, gains[t]) + state_cost(steps[t], store, stored)
    return total + curves.rise(ending, ending.shape[1], stored)


@compiled
def interpolate(values: np.ndarray, position: float) -> float:
    i = min(int(position), len(values) - 2)
    return values[i] + (position - i) * (values[i + 1] - values[i])


@compiled
def _grid_search(steps: np.ndarray, store: Record, ending: np.ndarray) -> np.ndarray:
    """Good gains for costs of any shape. It tries each kink and each point of the grid."""
    count, width = len(steps), (store.ceiling - store.floor) / (_GRID - 1)
    later, curve = np.full((count + 1, _GRID), np.inf), np.empty((2, POINTS))
    for i in range(_GRID):
        later[count, i] = curves.rise(ending, ending.shape[1], store.floor + i * width)
    for t in range(count - 1, -1, -1):
        step, now, then = steps[t], later[t], later[t + 1]
        for i in range(_GRID):
            then[i] += state_cost(step, store, store.floor + i * width)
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
    gains, stored = np.empty(count), store.start
    for t in range(count):
        n, best = step_curve(steps[t], store, curve), np.inf
        for k in range(n + _GRID):
            gain = curve[0, k] if k < n else store.floor + (k - n) * width - stored
            position = (stored + gain - store.floor) / width
            if curve[0, 0] <= gain <= curve[0, n - 1] and -1e-6 <= position <= _GRID - 1 + 1e-6:
                cost = step_cost(steps[t], store, gain) + interpolate(later[t + 1], position)
                if cost < best - TINY:
                    best, gains[t] = cost, gain
        stored += gains[t]
    return gains


class Solution:
    """The relaxed optimum, which `refine` brings close to the true one."""

    def __init__(self, steps: np.ndarray, store: Record, worth: np.ndarray) -> None:
        self._problem = steps, store, ending_curve(store, worth)
        self.gains_kwh, gap, self.later = _sweep(*self._problem, np.full(len(steps), np.nan))
        self.cost = _total(*self._problem, self.gains_kwh)
        self.bound = self.cost - gap
        """No plan costs less."""

    def refine(self, tolerance: float) -> "Solution":
        """Search on a grid too, if fixing each step's piece leaves a gap over `tolerance`."""
        if self.cost - self.bound > TIE:
            self._keep_to(self.gains_kwh)
        if self.cost - self.bound > tolerance:
            self._keep_to(_grid_search(*self._problem))
        return self

    def _keep_to(self, anchors: np.ndarray) -> None:
        gains, _, later = _sweep(*self._problem, anchors)
        if (cost := _total(*self._problem, gains)) <= self.cost + TIE:
            self.gains_kwh, self.cost, self.later = gains, cost, later
