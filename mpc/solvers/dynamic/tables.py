"""Stochastic dynamic programming, backwards, on tables of the expected cost of all that follows.

The state is the class of the recent forecast error, the commitment, the partner's level and the
battery's charge. A commitment is chosen before a stage's error is known, though a generator may
then start by itself. The battery, the partner and the offers answer the net load as it comes, as an
instruction lets them, and know nothing of later stages.
"""

import numpy as np

from wattahead.mpc.compiling import Record, compiled
from wattahead.mpc.physics.storage import gain_at_power_kwh, power_range_kw
from wattahead.mpc.problem import TERMINAL_SLICES
from wattahead.mpc.solvers.dynamic import curves, partner
from wattahead.mpc.solvers.dynamic.exact import before_self_discharge, interpolate, terminal_curve
from wattahead.mpc.solvers.dynamic.merit_order import (
    ANY_MODE,
    PIECES,
    SUPPLY,
    fill_pieces,
    fill_supply,
)
from wattahead.mpc.solvers.dynamic.stage import state_cost

PLANNED, UNPLANNED = 0, 1
"""The two tables of what a change of commitment costs: before a stage, and within it."""


@compiled
def gain_range_kwh(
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
def level_below_kwh(store: Record, low_kwh: float, width: float) -> float:
    """Where the tables put a soft limit. Between two levels, plans would buy up to the higher."""
    return low_kwh - (low_kwh - store.floor_kwh + 1e-9) % width


@compiled
def _fill_reach(step: Record, store: Record, limits: np.ndarray, out: np.ndarray) -> None:
    """For each level of charge, how many levels down and up a step can go."""
    last = out.shape[1] - 1
    width = (store.ceiling_kwh - store.floor_kwh) / last
    for i in range(last + 1):
        least, most = gain_range_kwh(step, store, limits, store.floor_kwh + i * width)
        out[0, i], out[1, i] = max(least / width, -i), min(most / width, last - i)


@compiled
def _lower(
    pieces: np.ndarray,
    count: int,
    at_rest: float,
    extra: float,
    width: float,
    reach: np.ndarray,
    cost_to_go: np.ndarray,
    is_convex: bool,
    best: np.ndarray,
) -> None:
    """Lower `best` to the least cost from each charge, with `extra` added.

    Each linear piece of the step's cost aims at one charge. If the cost to go is not convex, the
    piece's two ends are tried too.
    """
    levels = len(cost_to_go)
    for i in range(levels):
        best[i] = min(best[i], extra + at_rest + cost_to_go[i])
    for k in range(1, count):
        least, most = pieces[0, k - 1] / width, pieces[0, k] / width
        if most <= least + 1e-9:
            continue
        slope, aim, lowest_cost = (pieces[1, k] - pieces[1, k - 1]) / (most - least), 0, np.inf
        for i in range(levels):
            if cost_to_go[i] + slope * i < lowest_cost:
                aim, lowest_cost = i, cost_to_go[i] + slope * i
        base = extra + pieces[1, k - 1] - slope * least
        for turn in range(1 if is_convex else 3):
            target = aim if turn == 0 else 0 if turn == 1 else levels - 1
            for i in range(levels):
                lowest, highest = max(least, reach[0, i]), min(most, reach[1, i])
                if lowest <= highest:
                    move = min(max(target - i, lowest), highest)
                    best[i] = min(best[i], base + slope * move + interpolate(cost_to_go, i + move))


@compiled
def with_unplanned_starts(costs: np.ndarray, change_costs: np.ndarray, planned: int) -> float:
    """The cost of a planned commitment where generators can still start, from the cost of each."""
    least = costs[planned]
    for m in range(len(costs)):
        least = min(least, change_costs[UNPLANNED, planned, m] + costs[m])
    return least


@compiled
def _terminal_costs(store: Record, values: np.ndarray, last: Record, out: np.ndarray) -> None:
    """Fill a table by class, commitment, level and charge with the cost of ending there."""
    curve, (classes, kinds, rows, levels) = (
        terminal_curve(store, store.floor_kwh, values),
        out.shape,
    )
    for i in range(levels):
        stored = store.floor_kwh + i * (store.ceiling_kwh - store.floor_kwh) / (levels - 1)
        cost = curves.rise(curve, curve.shape[1], stored)
        for j in range(rows):
            left = j * (last.high - last.low) / max(rows - 1, 1)
            for c in range(classes):
                for m in range(kinds):
                    out[c, m, j, i] = cost - last.end_value * left


@compiled
def expected_costs(
    stages: np.ndarray,
    partners: np.ndarray,
    store: Record,
    limits: np.ndarray,
    values: np.ndarray,
    commitments: np.ndarray,
    change_costs: np.ndarray,
    outcomes: np.ndarray,
    outcome_counts: np.ndarray,
    shape: tuple[int, int, int],
) -> np.ndarray:
    """By stage, commitment, level and charge at its end, the expected cost of all that follows.

    `shape` has the numbers of classes, of the partner's levels and of the battery's.
    """
    (classes, rows, levels), kinds = shape, len(commitments)
    width, is_convex = (store.ceiling_kwh - store.floor_kwh) / (levels - 1), kinds == 1
    mean, cost_to_go = (
        np.zeros((len(stages), kinds, rows, levels)),
        np.empty((classes, kinds, rows, levels)),
    )
    supplies, pieces, reach = np.empty(kinds, SUPPLY), np.empty((2, PIECES)), np.empty((2, levels))
    row, candidates = np.empty(levels), np.empty(partner.CANDIDATES)
    best = np.empty((kinds, levels))
    _terminal_costs(store, values, partners[-1], cost_to_go)
    for k in range(len(stages) - 1, -1, -1):
        stage, own = stages[k], partners[k]
        stage.low_kwh = level_below_kwh(store, stage.low_kwh, width)
        for i in range(levels):
            outside = state_cost(stage, store, store.floor_kwh + i * width)
            for c in range(classes):
                for m in range(kinds):
                    for j in range(rows):
                        cost_to_go[c, m, j, i] += outside
                        mean[k, m, j, i] += cost_to_go[c, m, j, i] / classes
        if k == 0:
            break
        _fill_reach(stage, store, limits, reach)
        low, span = partners[k - 1].low, partners[k - 1].high - partners[k - 1].low
        used_rows = rows if span > partner.SMALL else 1
        net_kw, least_residual_kw, barred_kw = forecast = partner.demand_of(stage)
        costs = np.zeros((classes, kinds, used_rows, levels))
        for m in range(kinds):
            fill_supply(stage, store, commitments[m], supplies[m])
        for o in range(outcome_counts[k]):
            outcome = outcomes[k, o]
            # A shared inverter clips only in sunshine, where the error is mostly that of PV.
            demand = net_kw + outcome.error_kw, least_residual_kw, barred_kw
            for j in range(used_rows):
                level = low + j * span / max(rows - 1, 1)
                best.fill(np.inf)
                partner.add_demand(stage, own, 0.0, demand)
                for n in range(partner.fill_candidates(own, level, stage, candidates)):
                    taken = candidates[n]
                    partner.add_demand(stage, own, taken, demand)
                    after = partner.level_after(own, level, taken)
                    extra = partner.own_cost(own, taken, stage.hours)
                    for m in range(kinds):
                        partner.fill_row(cost_to_go[outcome.after, m], own, after, row)
                        mode = commitments[m].mode
                        count, rest = fill_pieces(stage, store, supplies[m], mode, pieces)
                        _lower(pieces, count, rest, extra, width, reach, row, is_convex, best[m])
                for m in range(kinds):
                    for i in range(levels):
                        least = with_unplanned_starts(best[:, i], change_costs, m)
                        costs[outcome.before, m, j, i] += outcome.share * least
        partner.add_demand(stage, own, 0.0, forecast)
        _commit(costs, change_costs[PLANNED], store, stage.retained, cost_to_go)
    return mean


@compiled
def _commit(
    costs: np.ndarray, switch_costs: np.ndarray, store: Record, retained: float, out: np.ndarray
) -> None:
    """From a stage's costs under each commitment, those by the commitment before it."""
    classes, kinds, rows, levels = out.shape
    for c in range(classes):
        for before in range(kinds):
            for j in range(rows):
                own = min(j, costs.shape[2] - 1)
                for i in range(levels):
                    least = np.inf
                    for m in range(kinds):
                        least = min(least, switch_costs[before, m] + costs[c, m, own, i])
                    out[c, before, j, i] = least
                before_self_discharge(out[c, before, j], store, retained)


@compiled
def hindsight_values(
    steps: np.ndarray, store: Record, limits: np.ndarray, commitment: Record
) -> np.ndarray:
    """What a stored kWh was worth at the start of each step of some whole days, by slice.

    The days are taken to repeat, so that their end is no special place.
    """
    levels = TERMINAL_SLICES + 1
    width = (store.ceiling_kwh - store.floor_kwh) / TERMINAL_SLICES
    supply, pieces, reach = np.empty(1, SUPPLY)[0], np.empty((2, PIECES)), np.empty((2, levels))
    values, cost_to_go = np.empty((len(steps), TERMINAL_SLICES)), np.zeros(levels)
    _fill_reach(steps[0], store, limits, reach)
    for turn in range(2 * len(steps)):
        t, now = len(steps) - 1 - turn % len(steps), np.full(levels, np.inf)
        for i in range(levels):
            cost_to_go[i] += state_cost(steps[t], store, store.floor_kwh + i * width)
        fill_supply(steps[t], store, commitment, supply)
        count, at_rest = fill_pieces(steps[t], store, supply, float(ANY_MODE), pieces)
        _lower(pieces, count, at_rest, 0.0, width, reach, cost_to_go, True, now)
        before_self_discharge(now, store, steps[t].retained)
        for i in range(TERMINAL_SLICES):
            values[t, i] = (now[i] - now[i + 1]) / width
        cost_to_go = now
    return values
