"""Stochastic dynamic programming over a grid of charges, with the recent error as a state.

In each stage the battery answers the net load as it comes, as an inverter instruction lets it,
and knows nothing of later stages. The scenarios give a Markov chain: at each stage they are
ranked by their recent error and cut into classes of equal size.
"""

import numpy as np

from wattahead.mpc.compiling import Record, compiled
from wattahead.mpc.physics.storage import (
    gain_at_power_kwh,
    power_range_kw,
)
from wattahead.mpc.problem import TERMINAL_SLICES
from wattahead.mpc.solvers.dynamic import curves
from wattahead.mpc.solvers.dynamic.exact import (
    TIE,
    before_self_discharge,
    interpolate,
    terminal_curve,
)
from wattahead.mpc.solvers.dynamic.stage import POINTS, state_cost, step_cost, step_curve

_LEVELS = TERMINAL_SLICES + 1
# With no errors to average over, a much finer table is as quick.
_FINE_LEVELS = 8 * TERMINAL_SLICES + 1
_STAGE_HOURS = 1.0
_CLASSES = 5
_MEMORY_HOURS = 3.0
# A chain forgets sooner than the weather does, so a day's total would vary too little.
_WIDER = 1.25


@compiled
def _gain_range_kwh(
    step: Record, store: Record, limits: np.ndarray, resting_kwh: float
) -> tuple[float, float]:
    """The gains that the SoC power limits allow, from what self-discharge leaves of the charge."""
    if limits.shape[1] == 0:
        return -np.inf, np.inf
    soc = resting_kwh / step.retained / store.capacity_kwh
    least_kw, most_kw = power_range_kw(store, limits[0], limits[1], soc, step.hours)
    least = gain_at_power_kwh(store, most_kw, step.hours)
    return least, gain_at_power_kwh(store, least_kw, step.hours)


@compiled
def _note_reach(step: Record, store: Record, limits: np.ndarray, out: np.ndarray) -> None:
    """For each level of charge, how many levels down and up the SoC power limits allow."""
    width = (store.ceiling_kwh - store.floor_kwh) / (out.shape[1] - 1)
    for i in range(out.shape[1]):
        least, most = _gain_range_kwh(step, store, limits, store.floor_kwh + i * width)
        out[0, i], out[1, i] = least / width, most / width


@compiled
def _add_best(
    step: Record,
    store: Record,
    reach: np.ndarray,
    cost_to_go: np.ndarray,
    share: float,
    out: np.ndarray,
    work: np.ndarray,
) -> None:
    """Add `share` of the lowest cost from each charge. Each linear piece aims at one charge."""
    levels = len(cost_to_go)
    width, curve, best = (store.ceiling_kwh - store.floor_kwh) / (levels - 1), work[:2], work[2]
    n, idle = step_curve(step, store, curve), step_cost(step, store, 0.0)
    for i in range(levels):
        best[i] = idle + cost_to_go[i]
    for k in range(1, n):
        least, most = curve[0, k - 1] / width, curve[0, k] / width
        if most <= least:
            continue
        slope, aim = curve[1, k] * width, 0
        for i in range(1, levels):
            if cost_to_go[i] + slope * i < cost_to_go[aim] + slope * aim:
                aim = i
        base = step_cost(step, store, curve[0, k - 1]) - slope * least
        for i in range(levels):
            lowest, highest = max(least, reach[0, i]), min(most, reach[1, i])
            move = min(max(aim - i, lowest), highest)
            if lowest <= highest and 0 <= i + move <= levels - 1:
                best[i] = min(best[i], base + slope * move + interpolate(cost_to_go, i + move))
    for i in range(levels):
        out[i] += share * best[i]


@compiled
def _stages(steps: np.ndarray, hours: float) -> tuple[np.ndarray, np.ndarray]:
    """Join steps of equal prices into stages, and say where each ends. The first stays alone."""
    stages, ends, count = steps.copy(), np.empty(len(steps), np.int64), 0
    for t in range(len(steps)):
        step, last = steps[t], stages[max(count - 1, 0)]
        alike = (step.import_price, step.export_price, step.peak_kw) == (
            last.import_price,
            last.export_price,
            last.peak_kw,
        )
        alike &= step.discharge_price == last.discharge_price
        alike &= step.max_import_kw == last.max_import_kw
        alike &= step.max_export_kw == last.max_export_kw
        if t > 1 and alike and last.hours + step.hours < hours + TIE:
            last.hours += step.hours
            last.retained *= step.retained
            share = step.hours / last.hours
            last.net_kw += share * (step.net_kw - last.net_kw)
            last.curtailable_kw += share * (step.curtailable_kw - last.curtailable_kw)
            last.peak_price = step.peak_price * share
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
def _terminal_costs(store: Record, values: np.ndarray, levels: int) -> np.ndarray:
    curve, costs = terminal_curve(store, store.floor_kwh, values), np.empty(levels)
    for i in range(levels):
        stored = store.floor_kwh + i * (store.ceiling_kwh - store.floor_kwh) / (levels - 1)
        costs[i] = curves.rise(curve, curve.shape[1], stored)
    return costs


@compiled
def _expected(
    stages: np.ndarray,
    store: Record,
    limits: np.ndarray,
    values: np.ndarray,
    errors: np.ndarray,
    order: np.ndarray,
    classes: int,
    levels: int,
) -> np.ndarray:
    """By stage and charge at its end, the expected cost of all that follows."""
    count, paths = errors.shape
    width, work = (
        (store.ceiling_kwh - store.floor_kwh) / (levels - 1),
        np.empty((3, max(POINTS, levels))),
    )
    rank, mean = np.empty((count, paths), np.int64), np.zeros((count, levels))
    for k in range(count):
        for place in range(paths):
            rank[k, order[k, place]] = place * classes // paths
    cost_to_go, last = np.empty((classes, levels)), _terminal_costs(store, values, levels)
    reach = np.empty((2, levels))
    for c in range(classes):
        for i in range(levels):
            cost_to_go[c, i] = last[i]
    for k in range(count - 1, -1, -1):
        stage = stages[k]
        for i in range(levels):
            outside = state_cost(stage, store, store.floor_kwh + i * width)
            for c in range(classes):
                cost_to_go[c, i] += outside
                mean[k, i] += cost_to_go[c, i] / classes
        if k == 0:
            break
        sums, sizes = np.zeros((classes, classes, 3)), np.zeros(classes)
        for s in range(paths):
            before, after = rank[k - 1, s], rank[k, s]
            sums[before, after, 0] += 1
            sums[before, after, 1] += errors[k, s]
            sums[before, after, 2] += errors[k, s] ** 2
            sizes[before] += 1
        _note_reach(stage, store, limits, reach)
        now, net = np.zeros((classes, levels)), stage.net_kw
        for c in range(classes):
            for d in range(classes):
                size = sums[c, d, 0]
                if size > 0:
                    error = sums[c, d, 1] / size
                    # Two points keep the spread of a large group; a small one has little to keep.
                    sides = 2 if size > 0.3 * sizes[c] else 1
                    spread = (sides - 1) * max(sums[c, d, 2] / size - error**2, 0.0) ** 0.5
                    for side in range(sides):
                        stage.net_kw = net + error + spread * (2 * side - 1)
                        share = size / sizes[c] / sides
                        _add_best(stage, store, reach, cost_to_go[d], share, now[c], work)
            before_self_discharge(now[c], store, stage.retained)
        stage.net_kw = net
        cost_to_go = now
    return mean


@compiled
def _follow(
    steps: np.ndarray, store: Record, limits: np.ndarray, ends: np.ndarray, cost_to_go: np.ndarray
) -> np.ndarray:
    """The gains that the policy would choose if the forecast came true."""
    levels = cost_to_go.shape[1]
    width, curve = (store.ceiling_kwh - store.floor_kwh) / (levels - 1), np.empty((2, POINTS))
    gains, stored, stage = np.zeros(len(steps)), store.start_kwh, 0
    for t in range(len(steps)):
        stage += t >= ends[stage]
        step, n, best = steps[t], step_curve(steps[t], store, curve), np.inf
        stored *= step.retained
        least, most = _gain_range_kwh(step, store, limits, stored)
        least = max(least, curve[0, 0], min(store.floor_kwh - stored, 0.0))
        most = min(most, curve[0, n - 1], store.ceiling_kwh - stored)
        own = min(max(gain_at_power_kwh(store, step.net_kw, step.hours), least), most)
        first, end = max(int((stored + least - store.floor_kwh) / width), 0), levels
        for k in range(first - n, end):
            gain = curve[0, first - 1 - k] if k < first else store.floor_kwh + k * width - stored
            if k >= first and gain > most + width:
                break
            gain = min(max(gain, least), most)
            cost = step_cost(step, store, gain) + TIE * abs(gain - own)
            cost += interpolate(cost_to_go[stage], (stored + gain - store.floor_kwh) / width)
            if cost < best:
                best, gains[t] = cost, gain
        stored += gains[t]
    return gains


def solve(
    steps: np.ndarray,
    store: Record,
    limits: np.ndarray,
    values: np.ndarray,
    errors_kw: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """The gains on the forecast, and the expected cost by the charge after the first step.

    `limits` are the SoC power limits, and `values` the terminal value of each slice.
    """
    levels, stage_hours = _LEVELS, _STAGE_HOURS
    if errors_kw is None:
        levels, stage_hours, errors_kw = _FINE_LEVELS, 0.0, np.zeros((1, len(steps)))
    stages, ends = _stages(steps, stage_hours)
    errors, recent = _recent(np.asarray(errors_kw, np.float32), stages, ends, _MEMORY_HOURS)
    # The forecast is a better guess of the mean than a few dozen paths are.
    errors = _WIDER * (errors - errors.mean(axis=1, keepdims=True))
    order, classes = recent.argsort(axis=1, kind="stable"), min(_CLASSES, len(errors_kw))
    cost_to_go = _expected(stages, store, limits, values, errors, order, classes, levels)
    stored_kwh = np.linspace(store["floor_kwh"], store["ceiling_kwh"], levels)
    slopes = np.sort(np.diff(cost_to_go[0])) / (stored_kwh[1] - stored_kwh[0])
    curve = np.stack([stored_kwh.repeat(2)[1:-1], slopes.repeat(2)])
    return _follow(steps, store, limits, ends, cost_to_go), curve


@compiled
def hindsight_values(steps: np.ndarray, store: Record, limits: np.ndarray) -> np.ndarray:
    """What a stored kWh was worth at the start of each step of some whole days, by slice.

    The days are taken to repeat, so that their end is no special place.
    """
    width = (store.ceiling_kwh - store.floor_kwh) / (_LEVELS - 1)
    work, reach = np.empty((3, max(POINTS, _LEVELS))), np.empty((2, _LEVELS))
    values, cost_to_go = np.empty((len(steps), TERMINAL_SLICES)), np.zeros(_LEVELS)
    _note_reach(steps[0], store, limits, reach)
    for turn in range(2 * len(steps)):
        t, now = len(steps) - 1 - turn % len(steps), np.zeros(_LEVELS)
        for i in range(_LEVELS):
            cost_to_go[i] += state_cost(steps[t], store, store.floor_kwh + i * width)
        _add_best(steps[t], store, reach, cost_to_go, 1.0, now, work)
        before_self_discharge(now, store, steps[t].retained)
        for i in range(TERMINAL_SLICES):
            values[t, i] = (now[i] - now[i + 1]) / width
        cost_to_go = now
    return values
