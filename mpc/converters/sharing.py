"""Share a demand among stores of one kind (Nair's thesis, section 4.3)."""

import math
from collections.abc import Sequence

from wattahead.mpc.physics.storage import Storage

# The exponent of (4.48). A larger one equalises the stores sooner.
_EQUALISING = 3


def share(demand: float, weights: Sequence[float]) -> list[float]:
    """The demand in proportion to the weights, or in equal parts if all are zero."""
    total = sum(weights)
    return [demand * (weight / total if total else 1 / len(weights)) for weight in weights]


def share_by_charge(
    demand: float,
    socs: Sequence[float],
    capacities: Sequence[float],
    limits: Sequence[float] | None = None,
) -> list[float]:
    """Fuller stores give more, and emptier ones take more (4.48). Positive is discharge.

    Weighting by capacity keeps stores of different sizes level once they are. What a store's
    limit cuts off goes to the others, so the parts fall short only when all are at their limits.
    """
    weights = {
        index: capacity * min(max(soc if demand > 0 else 1 - soc, 0), 1) ** _EQUALISING
        for index, (soc, capacity) in enumerate(zip(socs, capacities, strict=True))
    }
    limits = limits or [math.inf] * len(socs)
    parts, left = list(limits), abs(demand)
    while weights:
        wanted = dict(zip(weights, share(left, list(weights.values())), strict=True))
        full = [index for index, part in wanted.items() if part > limits[index]]
        if not full:
            parts = [wanted.get(index, limit) for index, limit in enumerate(limits)]
            break
        for index in full:
            left -= limits[index]
            del weights[index]
    return [math.copysign(part, demand) for part in parts]


def share_among_batteries(
    power_kw: float, batteries: Sequence[Storage], socs: Sequence[float], hours: float
) -> tuple[list[float], list[float]]:
    """Each battery's power within its limits, and its state of charge after `hours`.

    Charge is measured within each one's own limits, so that they all reach these together.
    """
    levels, usable_kwh, limits_kw = [], [], []
    for battery, soc in zip(batteries, socs, strict=True):
        window = battery.max_soc - battery.min_soc
        lowest, highest = battery.power_range_kw(soc, hours)
        levels.append((soc - battery.min_soc) / window)
        usable_kwh.append(window * battery.capacity_kwh)
        limits_kw.append(highest if power_kw > 0 else -lowest)
    parts = share_by_charge(power_kw, levels, usable_kwh, limits_kw)
    states = zip(batteries, socs, parts, strict=True)
    return parts, [battery.next_soc(soc, part, hours) for battery, soc, part in states]
