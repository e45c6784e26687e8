"""Stochastic dynamic programming over a grid of charges, with the recent error as a state.

In each stage the battery answers the net load as it comes, as an inverter instruction lets it,
and knows nothing of later stages. The scenarios give a Markov chain: at each stage they are
ranked by their recent error and cut into classes of equal size.
"""

import numpy as np

from wattahead.mpc.chain import curves
from wattahead.mpc.chain.exact import TIE, ending_curve, interpolate
from wattahead.mpc.chain.stage import POINTS, Record, gain_of, state_cost, step_cost, step_curve
from wattahead.mpc.compiling import compiled
from wattahead.mpc.outlook import ENDING_SLICES

_GRID = ENDING_SLICES + 1
_STAGE_HOURS = 1.0
_CLASSES = 5
_MEMORY_HOURS = 3.0
# A chain forgets sooner than the weather does, so a day's total would vary too little.
_WIDER = 1.25


@compiled
def _add_best(
    step: Record, store: Record, later: np.ndarray, share: float, out: np.ndarray, work: np.ndarray
) -> None:
    """Add `share` of the lowest cost from each charge. Each linear piece aims at one charge."""
    width, curve, best = (store.ceiling - store.floor) / (_GRID - 1), work[:2], work[2]
    n, idle = step_curve(step, store, curve), step_cost(step, store, 0.0)
    for i in range(_GRID):
        best[i] = idle + later[i]
    for k in range(1, n):
        least, most = curve[0, k - 1] / width, curve[0, k] / width
        if most <= least:
            continue
        slope, aim = curve[1, k] * width, 0
        for i in range(1, _GRID):
            if later[i] + slope * i < later[aim] + slope * aim:
                aim = i
        base = step_cost(step, store, curve[0, k - 1]) - slope * least
        for i in range(_GRID):
            move = min(max(aim - i, least), most)
            if 0 <= i + move <= _GRID - 1:
                best[i] = min(best[i], base + slope * move + interpolate(later, i + move))
    for i in range(_GRID):
        out[i] += share * best[i]


@compiled
def _stages(steps: np.ndarray, hours: float) -> tuple[np.ndarray, np.ndarray]:
    """Join steps of equal prices into stages, and say where each ends. The first stays alone."""
    stages, ends, count = steps.copy(), np.empty(len(steps), np.int64), 0
    for t in range(len(steps)):
        step, last = steps[t], stages[max(count - 1, 0)]
        alike = (step.buy, step.sell, step.peak) == (last.buy, last.sell, last.peak)
        if t > 1 and alike and last.hours + step.hours < hours + TIE:
            last.hours += step.hours
            share = step.hours / last.hours
            last.net += share * (step.net - last.net)
            last.supply += share * (step.supply - last.supply)
            last.over = step.over * share
        else:
            stages[count] = step
            count += 1
        ends[count - 1] = t + 1
    return stages[:count], ends[:count]


@compiled
def _recent(
    errors: np.ndarray, stages: np.ndarray, ends: np.ndarray, memory: float
) -> tuple[np.ndarray, np.ndarray]:
    """By stage and scenario, the mean error, and its running average at the stage's end."""
    means, recent = np.empty((len(ends), len(errors))), np.empty((len(ends), len(errors)))
    for k in range(len(ends)):
        first, kept = ends[k - 1] if k else 0, np.exp(-stages[k].hours / memory)
        for s in range(len(errors)):
            total = 0.0
            for t in range(first, ends[k]):
                total += errors[s, t]
            means[k, s] = total / (ends[k] - first)
            recent[k, s] = (kept * recent[k - 1, s] if k else 0.0) + (1 - kept) * means[k, s]
    return means, recent


@compiled
def _on_grid(store: Record, worth: np.ndarray) -> np.ndarray:
    curve, values = ending_curve(store, worth), np.empty(_GRID)
    for i in range(_GRID):
        stored = store.floor + i * (store.ceiling - store.floor) / (_GRID - 1)
        values[i] = curves.rise(curve, curve.shape[1], stored)
    return values


@compiled
def _expected(
    stages: np.ndarray,
    store: Record,
    worth: np.ndarray,
    errors: np.ndarray,
    order: np.ndarray,
    classes: int,
) -> np.ndarray:
    """By stage and charge at its end, the expected cost of all that follows."""
    count, paths = errors.shape
    width, work = (store.ceiling - store.floor) / (_GRID - 1), np.empty((3, max(POINTS, _GRID)))
    rank, mean = np.empty((count, paths), np.int64), np.zeros((count, _GRID))
    for k in range(count):
        for place in range(paths):
            rank[k, order[k, place]] = place * classes // paths
    later, last = np.empty((classes, _GRID)), _on_grid(store, worth)
    for c in range(classes):
        for i in range(_GRID):
            later[c, i] = last[i]
    for k in range(count - 1, -1, -1):
        stage = stages[k]
        for i in range(_GRID):
            outside = state_cost(stage, store, store.floor + i * width)
            for c in range(classes):
                later[c, i] += outside
                mean[k, i] += later[c, i] / classes
        if k == 0:
            break
        sums, sizes = np.zeros((classes, classes, 3)), np.zeros(classes)
        for s in range(paths):
            before, after = rank[k - 1, s], rank[k, s]
            sums[before, after, 0] += 1
            sums[before, after, 1] += errors[k, s]
            sums[before, after, 2] += errors[k, s] ** 2
            sizes[before] += 1
        now, net = np.zeros((classes, _GRID)), stage.net
        for c in range(classes):
            for d in range(classes):
                size = sums[c, d, 0]
                if size > 0:
                    error = sums[c, d, 1] / size
                    # Two points keep the spread of a large group; a small one has little to keep.
                    sides = 2 if size > 0.3 * sizes[c] else 1
                    spread = (sides - 1) * max(sums[c, d, 2] / size - error**2, 0.0) ** 0.5
                    for side in range(sides):
                        stage.net = net + error + spread * (2 * side - 1)
                        _add_best(stage, store, later[d], size / sizes[c] / sides, now[c], work)
        stage.net = net
        later = now
    return mean


@compiled
def _follow(steps: np.ndarray, store: Record, ends: np.ndarray, later: np.ndarray) -> np.ndarray:
    """The gains that the policy would choose if the forecast came true."""
    width, curve = (store.ceiling - store.floor) / (_GRID - 1), np.empty((2, POINTS))
    gains, stored, stage = np.zeros(len(steps)), store.start, 0
    for t in range(len(steps)):
        stage += t >= ends[stage]
        step, n, best = steps[t], step_curve(steps[t], store, curve), np.inf
        least = max(curve[0, 0], store.floor - stored)
        most = min(curve[0, n - 1], store.ceiling - stored)
        own = min(max(gain_of(step, store, step.net), least), most)
        first, end = int((stored + least - store.floor) / width), _GRID
        for k in range(first - n, end):
            gain = curve[0, first - 1 - k] if k < first else store.floor + k * width - stored
            if k >= first and gain > most + width:
                break
            gain = min(max(gain, least), most)
            cost = step_cost(step, store, gain) + TIE * abs(gain - own)
            cost += interpolate(later[stage], max(stored + gain - store.floor, 0.0) / width)
            if cost < best:
                best, gains[t] = cost, gain
        stored += gains[t]
    return gains


def solve(
    steps: np.ndarray, store: Record, worth: np.ndarray, errors_kw: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gains on the forecast, and the expected cost by the charge after the first step."""
    stages, ends = _stages(steps, _STAGE_HOURS)
    errors, recent = _recent(np.asarray(errors_kw, np.float32), stages, ends, _MEMORY_HOURS)
    # The forecast is a better guess of the mean than a few dozen paths are.
    errors = _WIDER * (errors - errors.mean(axis=1, keepdims=True))
    order = recent.argsort(axis=1, kind="stable")
    later = _expected(stages, store, worth, errors, order, min(_CLASSES, len(errors_kw)))
    levels = np.linspace(store["floor"], store["ceiling"], _GRID)
    slopes = np.sort(np.diff(later[0])) / (levels[1] - levels[0])
    curve = np.stack([levels.repeat(2)[1:-1], slopes.repeat(2)])
    return _follow(steps, store, ends, later), curve


@compiled
def past_worth(steps: np.ndarray, store: Record) -> np.ndarray:
    """By step and slice, what a stored kWh was worth at the start of each of some whole days.

    The days are taken to repeat, so that their end is no special place.
    """
    width, work = (store.ceiling - store.floor) / (_GRID - 1), np.empty((3, max(POINTS, _GRID)))
    worth, later = np.empty((len(steps), ENDING_SLICES)), np.zeros(_GRID)
    for turn in range(2 * len(steps)):
        t, now = len(steps) - 1 - turn % len(steps), np.zeros(_GRID)
        for i in range(_GRID):
            later[i] += state_cost(steps[t], store, store.floor + i * width)
        _add_best(steps[t], store, later, 1.0, now, work)
        for i in range(ENDING_SLICES):
            worth[t, i] = (now[i] - now[i + 1]) / width
        later = now
    return worth
