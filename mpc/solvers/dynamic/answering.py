"""Let the other assets answer the meter in the first step, each where that pays.

At the grid's set-point its price jumps. An asset takes a surplus if that is worth more to it than
the price below, and gives way to a deficit if that costs it less than the price above. The battery
moves first. On an island its bounds stop it where one of them is the better choice. On a grid they
do not, since the grid would then take what that asset cannot, at a worse price than either.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wattahead.mpc.compiling import Record
from wattahead.mpc.instruction import Response, SetPoint
from wattahead.mpc.reduced_models import Offer
from wattahead.mpc.solvers.dynamic.response import ZERO_KW, best_power
from wattahead.mpc.solvers.dynamic.stage import marginal_price

_NEAR_KW = 1e-3


class SupplyCosts(NamedTuple):
    """Rising powers that an asset could supply in the step, and its cost per hour at each."""

    powers_kw: np.ndarray
    costs: np.ndarray

    @classmethod
    def of(cls, offers: tuple[Offer, ...], top_price: float) -> "SupplyCosts":
        least_kw, most_kw, prices = np.array(sorted(offers, key=lambda offer: offer.price)).T
        widths_kw = np.append(0.0, most_kw - least_kw)
        costs = np.cumsum(widths_kw * np.append(0.0, prices)) / top_price
        return cls(least_kw.sum() + np.cumsum(widths_kw), costs)

    def move(self, planned_kw: float, direction: int, price: float) -> tuple[float, float] | None:
        """How far it pays to move one way at a price, and its own price for the first kW."""
        distances_kw = direction * (self.powers_kw - planned_kw)
        # A store does not go from taking to giving before the battery has done all that it can.
        ahead = (distances_kw > _NEAR_KW) & (self.powers_kw * planned_kw >= -ZERO_KW)
        if not ahead.any():
            return None
        powers_kw = self.powers_kw[ahead]
        extra = self.costs[ahead] - np.interp(planned_kw, self.powers_kw, self.costs)
        losses = extra - price * (powers_kw - planned_kw)
        if losses.min() >= 0:
            return None
        nearest = distances_kw[ahead].argmin()
        own_price = extra[nearest] / (powers_kw[nearest] - planned_kw)
        return float(powers_kw[losses.argmin()]), float(own_price)


def answering(
    step: Record,
    store: Record,
    cost_to_go: np.ndarray,
    response: Response,
    battery_kw: float,
    assets: Mapping[str, tuple[SetPoint, SupplyCosts]],
) -> tuple[Response, dict[str, SetPoint]]:
    """The battery's response, and the set-points with bounds. `step` has all planned demand."""
    point_kw, low_kw, high_kw = response
    residual_kw, found = step["net_kw"] - battery_kw, {}
    below = marginal_price(step, store, point_kw - ZERO_KW)
    above = marginal_price(step, store, point_kw + ZERO_KW)
    is_island = step["max_import_kw"] == 0

    def best_kw(price: float, side: int) -> float:
        return best_power(step, store, cost_to_go, price, side)

    for name, (setpoint, costs) in assets.items():
        least_kw = most_kw = planned_kw = setpoint.setpoint_kw
        # On the forecast, nothing may move from the plan.
        if residual_kw >= point_kw - _NEAR_KW and (less := costs.move(planned_kw, -1, below)):
            least_kw, own_price = less
            if is_island:
                low_kw = max(low_kw, min(best_kw(own_price, 1), battery_kw))
        if residual_kw <= point_kw + _NEAR_KW and (more := costs.move(planned_kw, 1, above)):
            most_kw, own_price = more
            if is_island:
                high_kw = min(high_kw, max(best_kw(own_price, 0), battery_kw))
        runs = setpoint.running or least_kw < most_kw
        found[name] = replace(setpoint, min_kw=least_kw, max_kw=most_kw, running=runs)
    return Response(point_kw, min(low_kw, high_kw), high_kw), found
