"""Solve the tables, and follow their policy forwards as if the forecast came true."""

from typing import NamedTuple

import numpy as np

from wattahead.mpc.compiling import Record, compiled
from wattahead.mpc.physics.storage import gain_at_power_kwh, power_for_gain_kw
from wattahead.mpc.problem import TERMINAL_SLICES
from wattahead.mpc.solvers.dynamic import chain, partner
from wattahead.mpc.solvers.dynamic.exact import TIE, interpolate
from wattahead.mpc.solvers.dynamic.merit_order import (
    ANY_MODE,
    MOST_OFFERS,
    PIECES,
    SUPPLY,
    dispatch,
    fill_pieces,
    fill_supply,
)
from wattahead.mpc.solvers.dynamic.stage import residual_kw
from wattahead.mpc.solvers.dynamic.tables import (
    PLANNED,
    expected_costs,
    gain_range_kwh,
    level_below_kwh,
    with_unplanned_starts,
)

_STAGE_HOURS = 1.0
# The numbers of error classes, of the partner's levels and of the battery's.
_ALONE = 5, 1, TERMINAL_SLICES + 1
_WITH_PARTNER = 3, 9, TERMINAL_SLICES // 2 + 1
# With no errors to average over, a much finer table is as quick.
_CERTAIN = 1, 1, 8 * TERMINAL_SLICES + 1
# With a partner, later steps are joined whatever their prices.
_NEAR_HOURS = 4.0
_PARTNER_POWERS = 17


class Commitments(NamedTuple):
    """All ways to run a step, as `merit_order.COMMITMENT`."""

    kinds: np.ndarray
    switch_costs: np.ndarray
    """By the commitment before and the one after."""
    unplanned_costs: np.ndarray
    """The same for a change within a step, once its net load is known. It is infinite for most."""
    present: int


class Policy(NamedTuple):
    """What the tables choose at each step, and what they know of the first."""

    cost: float
    """The expected cost of the whole plan, in top prices."""
    gains_kwh: np.ndarray
    taken_kw: np.ndarray
    """What the partner takes."""
    commitments: np.ndarray
    offers_kw: np.ndarray
    """By step and offer."""
    cost_to_go: np.ndarray
    """The expected cost by the charge after the first step, as a convex curve."""
    partner_costs: np.ndarray
    """Rising powers that the partner could take in the first step, and the cost to go at each."""


def solve(
    steps: np.ndarray,
    store: Record,
    limits: np.ndarray,
    values: np.ndarray,
    errors_kw: np.ndarray | None,
    commitments: Commitments,
    partners: np.ndarray | None = None,
) -> Policy:
    """`limits` are the SoC power limits, and `values` the terminal value of each slice."""
    shape, stage_hours, near_steps = _ALONE, _STAGE_HOURS, len(steps)
    if errors_kw is None:
        shape, stage_hours, errors_kw = _CERTAIN, 0.0, np.zeros((1, len(steps)))
    if partners is None:
        partners = np.zeros(len(steps), partner.PARTNER)
    else:
        shape, near_steps = _WITH_PARTNER, round(_NEAR_HOURS / steps[0]["hours"])
    kinds, switch_costs, unplanned_costs, present = commitments
    has_modes = bool(kinds[0]["mode"] != ANY_MODE)
    stages, joined, ends = chain.stages_of(steps, partners, stage_hours, near_steps, has_modes)
    errors, recent = chain.stage_errors(np.ascontiguousarray(errors_kw, np.float32), stages, ends)
    shape = min(shape[0], len(errors_kw)), shape[1], shape[2]
    outcomes, counts = chain.outcomes_of(errors, recent.argsort(axis=1, kind="stable"), shape[0])
    changes = np.array([switch_costs, unplanned_costs])
    tables = expected_costs(
        stages, joined, store, limits, values, kinds, changes, outcomes, counts, shape
    )
    # A generator is started for the errors that may come. The battery's mode can answer them.
    first = outcomes[0, : 0 if has_modes or len(kinds) == 1 else counts[0]]
    *choices, row, partner_costs = _follow(
        steps.copy(),
        stages,
        joined,
        ends,
        store,
        limits,
        kinds,
        changes,
        present,
        first,
        tables,
    )
    stored_kwh = np.linspace(store["floor_kwh"], store["ceiling_kwh"], len(row))
    slopes = np.sort(row[1:] - row[:-1]) / (stored_kwh[1] - stored_kwh[0])
    curve = np.array([stored_kwh.repeat(2)[1:-1], slopes.repeat(2)])
    return Policy._make([*choices, curve, partner_costs])


@compiled
def _best_gain(
    step: Record,
    store: Record,
    limits: np.ndarray,
    supply: Record,
    mode: float,
    stored: float,
    cost_to_go: np.ndarray,
    pieces: np.ndarray,
) -> tuple[float, float]:
    """The lowest cost from a charge, and its gain. Ties go toward self-consumption."""
    levels, resting = len(cost_to_go), stored * step.retained
    width = (store.ceiling_kwh - store.floor_kwh) / (levels - 1)
    start = (resting - store.floor_kwh) / width
    count, at_rest = fill_pieces(step, store, supply, mode, pieces)
    least, most = gain_range_kwh(step, store, limits, resting)
    least = max(least, min(store.floor_kwh - resting, 0.0))
    most = min(most, store.ceiling_kwh - resting)
    own = gain_at_power_kwh(store, step.net_kw, step.hours)
    # The tables leave out the cost of the part of a level just under the soft limit.
    to_limit = step.low_kwh - resting
    left_out = step.low_kwh - level_below_kwh(store, step.low_kwh, width)
    best, best_gain = at_rest + interpolate(cost_to_go, start) + TIE * abs(own), 0.0
    best += store.margin_price * min(max(to_limit, 0.0), left_out)
    for k in range(1, count):
        low, high = max(pieces[0, k - 1], least), min(pieces[0, k], most)
        if high < low or pieces[0, k] <= pieces[0, k - 1]:
            continue
        slope = (pieces[1, k] - pieces[1, k - 1]) / (pieces[0, k] - pieces[0, k - 1])
        first = int(np.floor(start + low / width))
        for i in range(first - 1, int(start + high / width) + 2):
            wanted = to_limit if i < first else store.floor_kwh + i * width - resting
            gain = min(max(wanted, low), high)
            cost = pieces[1, k - 1] + slope * (gain - pieces[0, k - 1]) + TIE * abs(gain - own)
            cost += interpolate(cost_to_go, start + gain / width)
            cost += store.margin_price * min(max(to_limit - gain, 0.0), left_out)
            if cost < best:
                best, best_gain = cost, gain
    return best, best_gain


@compiled
def _partner_powers(own: Record, level: float, stage: Record, out: np.ndarray) -> int:
    """The tables' candidates, and evenly spaced powers between them."""
    n = partner.fill_candidates(own, level, stage, out)
    if n == 1:
        return n
    for i in range(_PARTNER_POWERS):
        wanted = out[0] + (out[1] - out[0]) * i / (_PARTNER_POWERS - 1)
        out[n + i] = partner.runnable(own, wanted, out[0], out[1])
    return n + _PARTNER_POWERS


@compiled
def _partner_costs(
    own: Record, taken: float, hours: float, table: np.ndarray, charge_position: float
) -> np.ndarray:
    """The first step's powers between which the partner can move, and its expected cost at each."""
    least = partner.taken_to_reach(own, own.start, own.low)
    most = partner.taken_to_reach(own, own.start, own.high)
    if own.min_in_kw:
        # It neither starts nor stops between two plans.
        least, most = (max(least, min(own.min_in_kw, taken)), most) if taken else (0.0, 0.0)
    found, row, half = (
        np.empty((2, _PARTNER_POWERS)),
        np.empty(table.shape[1]),
        _PARTNER_POWERS // 2,
    )
    for i in range(_PARTNER_POWERS if most > least else 1):
        power = taken + ((taken - least) if i < half else (most - taken)) * (i - half) / half
        partner.fill_row(table, own, partner.level_after(own, own.start, power), row)
        found[0, i] = power
        found[1, i] = interpolate(row, charge_position) + partner.own_cost(own, power, hours)
    return found[:, : _PARTNER_POWERS if most > least else 1].copy()


@compiled
def _expected_cost(
    costs: np.ndarray, outcomes: np.ndarray, change_costs: np.ndarray, planned: int
) -> float:
    """The cost of a planned commitment, from the costs by outcome and commitment."""
    if len(outcomes) == 1:
        # A start that is certain to be needed is a planned one.
        return costs[0, planned]
    total = 0.0
    for o in range(len(outcomes)):
        total += outcomes[o].share * with_unplanned_starts(costs[o], change_costs, planned)
    return total


@compiled
def _follow(
    steps: np.ndarray,
    stages: np.ndarray,
    partners: np.ndarray,
    ends: np.ndarray,
    store: Record,
    limits: np.ndarray,
    commitments: np.ndarray,
    change_costs: np.ndarray,
    kind: int,
    first_outcomes: np.ndarray,
    tables: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The fields of a `Policy`, with the cost to go as a row of the table.

    The commitment and the partner's power are chosen for a stage, and the battery's for each step.
    """
    count, levels = len(steps), tables.shape[3]
    gains, taken_kw, kinds = np.zeros(count), np.zeros(count), np.zeros(count, np.int64)
    offers_kw, row, first_row = np.zeros((count, MOST_OFFERS)), np.empty(levels), np.empty(levels)
    supplies, pieces = np.empty(len(commitments), SUPPLY), np.empty((2, PIECES))
    powers = np.empty(partner.CANDIDATES + _PARTNER_POWERS)
    by_outcome = np.empty((max(len(first_outcomes), 1), len(commitments)))
    on_the_forecast = np.zeros(1, chain.OUTCOME)
    stored, level, total = store.start_kwh, partners[0].start, 0.0
    for k in range(len(stages)):
        stage, own, before = stages[k], partners[k], kind
        demand, best = partner.demand_of(stage), np.inf
        tried = _partner_powers(own, level, stage, powers)
        taken = powers[0]
        chances = first_outcomes if k == 0 and len(first_outcomes) else on_the_forecast
        for m in range(len(commitments)):
            fill_supply(stage, store, commitments[m], supplies[m])
        for n in range(tried if k == 0 or tried * len(commitments) > 1 else 0):
            after = partner.level_after(own, level, powers[n])
            for m in range(len(commitments)):
                partner.fill_row(tables[k, m], own, after, row)
                supply, mode = supplies[m], commitments[m].mode
                for o in range(len(chances)):
                    partner.add_demand(stage, own, powers[n], demand)
                    stage.net_kw += chances[o].error_kw
                    least, _ = _best_gain(stage, store, limits, supply, mode, stored, row, pieces)
                    by_outcome[o, m] = least
            for m in range(len(commitments)):
                cost = _expected_cost(by_outcome, chances, change_costs, m)
                cost += change_costs[PLANNED, before, m]
                cost += partner.own_cost(own, powers[n], stage.hours)
                if cost < best - TIE:
                    best, kind, taken = cost, m, powers[n]
        level = partner.level_after(own, level, taken)
        commitment, supply = commitments[kind], supplies[kind]
        partner.fill_row(tables[k, kind], own, level, row)
        if k == 0:
            total, first_row = best, row.copy()
        for t in range(ends[k - 1] if k else 0, ends[k]):
            step = steps[t]
            partner.add_demand(step, own, taken, partner.demand_of(step))
            fill_supply(step, store, commitment, supply)
            _, gain = _best_gain(step, store, limits, supply, commitment.mode, stored, row, pieces)
            residual = residual_kw(step, power_for_gain_kw(store, gain, step.hours))
            dispatch(commitment, supply, residual, offers_kw[t])
            gains[t], taken_kw[t], kinds[t] = gain, taken, kind
            stored = stored * step.retained + gain
    charge = store.start_kwh * steps[0].retained + gains[0] - store.floor_kwh
    position = charge / (store.ceiling_kwh - store.floor_kwh) * (levels - 1)
    costs = _partner_costs(partners[0], taken_kw[0], steps[0].hours, tables[0, kinds[0]], position)
    return total, gains, taken_kw, kinds, offers_kw, first_row, costs
