"""The two simple forms in which an asset can describe itself to dynamic programming.

An asset that offers neither is planned on the mean forecast through cvxpy, and the battery and the
other assets then plan around it under uncertainty.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wattahead.mpc.instruction import SetPoint


@dataclass(frozen=True, kw_only=True)
class StoreModel:
    """An asset with one state, its level, such as a car's energy or a building's temperature.

    A step ends at `retained * level + drift + gain_in * taken_kw - gain_out * given_kw`. The fields
    that are `ArrayLike` are one number, or one for each step.
    """

    start: float
    low: ArrayLike
    high: ArrayLike
    """The limits of the level at each step's end. They hold wherever its power allows."""
    gain_in: ArrayLike
    max_in_kw: ArrayLike
    min_in_kw: float = 0.0
    """It takes this much or nothing, unless less would fill it."""
    gain_out: ArrayLike = 1.0
    max_out_kw: ArrayLike = 0.0
    retained: ArrayLike = 1.0
    drift: ArrayLike = 0.0
    price_in: ArrayLike = 0.0
    price_out: ArrayLike = 0.0
    """Its own costs for each kWh that it takes and gives."""
    end_value: float = 0.0
    """What each unit of its level is worth at the horizon's end."""
    usual_kw: ArrayLike = 0.0
    """What it would take if it spread its need evenly."""
    setpoints: Callable[[np.ndarray], list[SetPoint]]
    """Gives its set-points, from the power that it is to supply at each step."""
    answers_meter: bool = True
    """Whether its set-point can have bounds, within which it takes up an imbalance."""


class Offer(NamedTuple):
    """Any power from `least_kw` to `most_kw`, at a price for each kWh that is supplied."""

    least_kw: float
    most_kw: float
    price: float


@dataclass(frozen=True, kw_only=True)
class UnitModel:
    """An asset whose power has a price, such as a generator or a store that lasts for days."""

    offers: tuple[Offer, ...]
    """Its power is the sum of theirs."""
    is_committed: bool = False
    """Whether it must be switched on to give any. The other fields apply only then."""
    was_on: bool = False
    cost_per_hour: float = 0.0
    cost_per_switch: float = 0.0
    unplanned_start_cost: float = math.inf
    """What it costs, beyond a planned start, to start by itself once a step's net load is known."""
