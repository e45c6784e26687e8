"""Choose which generators run, by dynamic programming over the droop-controlled plant itself.

A mixed-integer model of saturation needs binaries for every unit and step. Here each candidate
plan is simulated exactly, at the lowest and at the highest disturbance. Of the plans that reach
about the same stored energy with the same generators running, only the cheapest goes on. The one
with the most energy always goes on too, so that merging loses no plan that serves the load.
"""

import numpy as np

from wattahead.mpc.compiling import compiled
from wattahead.mpc.physics.droop import HIGH, LOW, POWER, SETPOINT, settle
from wattahead.mpc.physics.storage import RECORD_FIELDS, next_soc, power_range_kw

STORE = np.dtype([(name, float) for name in (*RECORD_FIELDS, "wear_cost_per_kwh", "value_per_kwh")])
GENERATOR = np.dtype(
    [
        (name, float)
        for name in ("min_kw", "max_kw", "cost_per_kwh", "cost_per_hour", "cost_per_switch")
    ]
)

CONSTANT, LAST_RESORT, FOLLOWING, FULL = range(4)
"""How the running generators work in a step: at the constant set-points; or at set-points for
the worst case, in which they give what the stores cannot, the net load, or all that can be used."""

_BUCKETS = 120
# In top prices. Shedding outweighs every other cost, and dumping a generator's minimum the rest.
_SHED, _DUMP = 1e7, 1e3
# Among equal plans, the one that burns fuel last can still be spared it by a better forecast.
_SOONER = 1e-7


@compiled
def _store_ranges(
    units: np.ndarray, stores: np.ndarray, limits: np.ndarray, stored: np.ndarray, hours: float
) -> None:
    """Set each store's range of power. `limits` has each store's SoC power limits."""
    for s in range(len(stores)):
        soc = stored[s] / stores[s].capacity_kwh
        least, most = power_range_kw(stores[s], limits[s, 0], limits[s, 1], soc, hours)
        units[s, LOW], units[s, HIGH] = least, most


@compiled
def _advance(
    units: np.ndarray, stores: np.ndarray, stored: np.ndarray, hours: float, out: np.ndarray
) -> None:
    for s in range(len(stores)):
        capacity = stores[s].capacity_kwh
        out[s] = capacity * next_soc(stores[s], stored[s] / capacity, units[s, POWER], hours)


@compiled
def _run(
    units: np.ndarray,
    first: int,
    generators: np.ndarray,
    running: np.ndarray,
    level: int,
    disturbance: np.ndarray,
) -> float:
    """Settle a step whose stores' ranges are set. Generators are from `first`, cheapest first."""
    renewables = first + len(generators)
    units[renewables, HIGH], units[renewables + 1, HIGH] = disturbance[0], disturbance[1]
    wanted = disturbance[2] - disturbance[0] - disturbance[1]
    for s in range(first):
        wanted -= units[s, HIGH] if level == LAST_RESORT else units[s, LOW] * (level == FULL)
    for g in range(len(generators)):
        units[first + g, LOW] = generators[g].min_kw * running[g]
        units[first + g, HIGH] = generators[g].max_kw * running[g]
        wanted -= units[first + g, LOW]
    if level != CONSTANT:
        for g in range(first, renewables):
            more = min(max(wanted, 0.0), units[g, HIGH] - units[g, LOW])
            units[g, HIGH] = units[g, LOW] = units[g, LOW] + more
            wanted -= more
    return settle(units, disturbance[2])


@compiled
def _hold_setpoints(units: np.ndarray, out: np.ndarray) -> None:
    """Set-points at which the settled `units` rest. An uncurtailed renewable keeps its own."""
    for u in range(len(units)):
        idle = u >= len(units) - 2 and units[u, POWER] >= units[u, HIGH] - 1e-9
        out[u, SETPOINT] = units[u, SETPOINT] if idle else units[u, POWER]


@compiled
def search(
    table: np.ndarray,
    stores: np.ndarray,
    limits: np.ndarray,
    generators: np.ndarray,
    commitments: np.ndarray,
    levels: np.ndarray,
    worst: np.ndarray,
    best: np.ndarray,
    stored: np.ndarray,
    was_on: np.ndarray,
    discount: np.ndarray,
    hours: float,
    price: float,
) -> tuple[np.ndarray, np.ndarray]:
    """By step, the commitment and the units' set-points with the lowest cost in the worst case.

    `table` has the constant set-points and gains of the stores, the generators, PV and wind.
    `worst` and `best` are PV, wind and load by step. `price` is the top price.
    """
    steps, count, kinds = len(worst), len(stores), len(commitments)
    slots = kinds * (_BUCKETS + 2)
    span = sum([store.capacity_kwh * store.discharge_efficiency for store in stores])
    # Only a minimum above the load can break the balance at the highest disturbance.
    guarded = sum([each.min_kw for each in generators]) > best[:, 2].min()
    units, high_units = table.copy(), table.copy()
    costs, low, high = (
        np.full((2, slots), np.inf),
        np.empty((2, slots, count)),
        np.empty((2, slots, count)),
    )
    ranks, after, high_after = np.empty(slots), np.empty(count), stored.copy()
    parents, chosen = np.zeros((steps, slots), np.int64), np.zeros((steps, slots), np.int64)
    costs[0, 0], low[0, 0], high[0, 0] = 0.0, stored, stored
    for t in range(steps):
        old, new = t % 2, 1 - t % 2
        costs[new], ranks[:] = np.inf, np.inf
        weight = discount[t] * (1 + _SOONER * (steps - t))
        for slot in range(slots):
            if costs[old, slot] == np.inf:
                continue
            before = commitments[slot // (_BUCKETS + 2)] if t else was_on
            _store_ranges(units, stores, limits, low[old, slot], hours)
            if guarded:
                _store_ranges(high_units, stores, limits, high[old, slot], hours)
            for kind in range(kinds):
                running = commitments[kind]
                for level in levels[: len(levels) if kind else 1]:
                    left = _run(units, count, generators, running, level, worst[t])
                    _advance(units, stores, low[old, slot], hours, after)
                    spent, energy, value = 0.0, 0.0, 0.0
                    for g in range(len(generators)):
                        each = generators[g]
                        spent += (
                            each.cost_per_kwh * units[count + g, POWER]
                            + each.cost_per_hour * running[g]
                        ) * hours
                        spent += each.cost_per_switch * abs(running[g] - before[g])
                    for s in range(count):
                        spent += stores[s].wear_cost_per_kwh * max(units[s, POWER], 0.0) * hours
                        energy += after[s] * stores[s].discharge_efficiency
                        value += after[s] * stores[s].value_per_kwh
                    cost = costs[old, slot] + weight * spent
                    short, spare = left, -left
                    if guarded:
                        if level != CONSTANT:
                            _hold_setpoints(units, high_units)
                        spare = -_run(high_units, count, generators, running, CONSTANT, best[t])
                        _advance(high_units, stores, high[old, slot], hours, high_after)
                    cost += price * hours * _SHED * (short if short > 1e-9 else 0.0)
                    cost += price * hours * _DUMP * (spare if spare > 1e-9 else 0.0)
                    first = kind * (_BUCKETS + 2)
                    bucket = first + min(max(int(energy / span * _BUCKETS + 0.5), 0), _BUCKETS)
                    # In the last slot energy outweighs every cost but that of shedding.
                    fullest = cost - price * np.sqrt(_SHED * _DUMP) * energy
                    for at, rank in (
                        (bucket, cost - discount[-1] * value),
                        (first + _BUCKETS + 1, fullest),
                    ):
                        if rank < ranks[at]:
                            ranks[at], costs[new, at] = rank, cost
                            parents[t, at], chosen[t, at] = slot, level
                            for s in range(count):
                                low[new, at, s], high[new, at, s] = after[s], high_after[s]
    ranks[_BUCKETS + 1 :: _BUCKETS + 2] = np.inf
    path, slot = np.empty(steps, np.int64), int(np.argmin(ranks))
    for t in range(steps - 1, -1, -1):
        path[t], slot = slot, parents[t, slot]
    setpoints, after = np.empty((steps, len(table))), stored.copy()
    for t in range(steps):
        running, level = commitments[path[t] // (_BUCKETS + 2)], chosen[t, path[t]]
        _store_ranges(units, stores, limits, after, hours)
        _run(units, count, generators, running, level, worst[t])
        _advance(units, stores, after, hours, after)
        if level != CONSTANT:
            _hold_setpoints(units, high_units)
        setpoints[t] = high_units[:, SETPOINT]
    return path // (_BUCKETS + 2), setpoints
