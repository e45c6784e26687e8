"""List the ways to run a step: each set of running generators, in each mode of the battery."""

from collections.abc import Mapping
from itertools import product

import numpy as np

from wattahead.mpc.instruction import CHARGE, DISCHARGE, NORMAL
from wattahead.mpc.reduced_models import Offer, UnitModel
from wattahead.mpc.solvers.dynamic.merit_order import ANY_MODE, COMMITMENT
from wattahead.mpc.solvers.dynamic.policy import Commitments

MOST_COMMITTED = 3
"""Each further generator that is switched doubles the tables."""


class Units:
    """The assets that make offers. A cost on changes of mode adds the battery's three modes."""

    def __init__(
        self,
        models: Mapping[str, UnitModel],
        top_price: float,
        mode_change_price: float = 0.0,
        mode: float = NORMAL,
    ) -> None:
        self.models = models
        switched = [name for name, model in models.items() if model.is_committed]
        modes = (NORMAL, CHARGE, DISCHARGE) if mode_change_price else (ANY_MODE,)
        choices = list(product(modes, *[(False, True)] * len(switched)))
        kinds = np.zeros(len(choices), COMMITMENT)
        self.running: list[set[str]] = []
        """By commitment, the units that are on."""
        self._owners: list[list[str]] = []
        kinds["mode"] = [choice[0] for choice in choices]
        for kind, (_, *is_on) in zip(kinds, choices, strict=True):
            off = {name for name, on in zip(switched, is_on, strict=True) if not on}
            running = models.keys() - off
            offers = [
                (offer, name) for name in models if name in running for offer in models[name].offers
            ]
            offers.sort(key=lambda pair: pair[0].price)
            kind["cost_per_hour"] = sum(models[name].cost_per_hour for name in running) / top_price
            _put_offers(kind, [offer for offer, _ in offers], top_price)
            self.running.append(running)
            self._owners.append([name for _, name in offers])
        prices = [mode_change_price, *(models[name].cost_per_switch for name in switched)]
        table = np.array(choices, float)
        switch_costs = (table[:, None] != table) @ np.array(prices) / top_price
        present = (
            int(mode) if mode_change_price else ANY_MODE,
            *(models[n].was_on for n in switched),
        )
        unplanned_costs = switch_costs + self._unplanned_starts(kinds) / top_price
        self.commitments = Commitments(kinds, switch_costs, unplanned_costs, choices.index(present))

    def _unplanned_starts(self, kinds: np.ndarray) -> np.ndarray:
        """By the planned commitment and another, what it costs to get there by unplanned starts."""
        costs = np.full((len(kinds), len(kinds)), np.inf)
        for (m, planned), (n, final) in product(enumerate(self.running), repeat=2):
            if planned <= final and kinds[m]["mode"] == kinds[n]["mode"]:
                costs[m, n] = sum(self.models[x].unplanned_start_cost for x in final - planned)
        return costs

    def power_kw(self, name: str, commitments: np.ndarray, offers_kw: np.ndarray) -> np.ndarray:
        """One unit's power by step, from each step's commitment and the powers of its offers."""
        is_own = np.zeros((len(self._owners), offers_kw.shape[1]))
        for row, owners in zip(is_own, self._owners, strict=True):
            row[: len(owners)] = [owner == name for owner in owners]
        return (is_own[commitments] * offers_kw).sum(axis=1)


def _put_offers(kind: np.void, offers: list[Offer], top_price: float) -> None:
    kind["offers"] = len(offers)
    for place, (least_kw, most_kw, price) in enumerate(offers):
        kind["least_kw"][place], kind["width_kw"][place] = least_kw, most_kw - least_kw
        kind["price"][place] = price / top_price


NO_UNITS = Units({}, 1.0)
