"""A Mamdani scheduler for an island with several stores (Nair's thesis, 6.3.3).

Its inputs are the imbalance and the stores' charges, and its outputs the set-points of the further
stores and the generators. The battery is left to balance, so it is used first; bulk stores follow
when it is nearly full or empty, and generators when those are nearly empty too. A buffer is led
back to its target. The thesis does not print its rules, so these are written from its text.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wattahead.mpc.assets.generator import Generator
from wattahead.mpc.assets.storage import StorageAsset
from wattahead.mpc.assets.store import Store
from wattahead.mpc.controllers.base import (
    EMPTY_BRIEF,
    Brief,
    Controller,
    Decision,
    Needs,
    self_consumption,
)
from wattahead.mpc.controllers.islands import require_island
from wattahead.mpc.instruction import OFF, SetPoint
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.system import System

BUFFER_HOURS = 0.25
"""A store that its rating empties within this time is a buffer, like a supercapacitor."""

# Seven triangular sets of power over a rating, from full charge to full discharge. The universe
# runs on past the outer peaks, so that a centroid can reach them.
_PEAKS, _WIDTH, _ZERO = np.linspace(-1, 1, 7), 1 / 3, 3
_UNIVERSE = np.linspace(-4 / 3, 4 / 3, 161)
_SETS = np.maximum(1 - np.abs(_UNIVERSE - _PEAKS[:, None]) / _WIDTH, 0)
_BULK_BAND = 0.05


def infer(share: float, giving: float, taking: float) -> float:
    """The output for a need of `share` of a rating, by minimum, maximum and centroid.

    For each set of the need there are two rules: if the need is that and the unit should work in
    that direction, the output is that set; if it should not, the output is zero. `giving` and
    `taking` are the truth of "it should", for a positive and for a negative need.
    """
    need = np.maximum(1 - np.abs(min(max(share, -1), 1) - _PEAKS) / _WIDTH, 0)
    should = np.where(_PEAKS > 0, giving, taking)
    fired = np.minimum(need, should)
    fired[_ZERO] = max(need[_ZERO], np.minimum(need, 1 - should).max())
    shape = np.minimum(_SETS, fired[:, None]).max(axis=0)
    return round(float(shape @ _UNIVERSE / shape.sum()), 9)


def _nearly_empty_and_full(
    store: StorageAsset, soc: float, low_band: float, high_band: float
) -> tuple[float, float]:
    """The truth of "nearly empty" and of "nearly full": 1 over the outer half of each band."""
    floor = store.lowest_soc
    level = (soc - floor) / (store.max_soc - floor)
    low, high = 2 - 2 * level / low_band, 2 - 2 * (1 - level) / high_band
    return min(max(low, 0), 1), min(max(high, 0), 1)


@dataclass(frozen=True)
class Fuzzy(Controller):
    """Schedules an island's stores and generators from the first step's forecast alone."""

    name = "fuzzy"
    needs = Needs()

    fuzzy_low_band: float = 0.1
    """The share of the battery's range that counts as nearly empty."""
    fuzzy_high_band: float = 0.1
    """The share of the battery's range that counts as nearly full."""

    def bind(self, system: System) -> Self:
        require_island(system, self.name)
        return super().bind(system)

    def decide(self, outlook: Outlook, soc: float, brief: Brief = EMPTY_BRIEF) -> Decision:
        system, state = self.system, self._whole_state(soc, brief)
        battery, hours, need_kw = system.battery, system.step_hours, float(outlook.net_kw[0])
        rule = self_consumption(system, outlook)
        if not np.isfinite(need_kw + soc):
            return Decision(rule, fallback="A forecast is not a number; using self-consumption.")
        empty, full = _nearly_empty_and_full(
            battery, soc, self.fuzzy_low_band, self.fuzzy_high_band
        )
        setpoints: dict[str, SetPoint] = {}
        uncovered_kw = need_kw - battery.power_range_kw(soc, hours)[1]
        for store in (each for each in system.all_of(Store) if each.rating_kw):
            own_soc, rating_kw = state[store.soc_key], store.rating_kw
            least_kw, most_kw = store.power_range_kw(own_soc, hours)
            if store.capacity_kwh < rating_kw * BUFFER_HOURS:
                power_kw = _restoring_kw(store, own_soc, hours)
                setpoints[store.name] = store.free_setpoint(min(max(power_kw, least_kw), most_kw))
                continue
            low, high = _nearly_empty_and_full(store, own_soc, _BULK_BAND, _BULK_BAND)
            share = infer(need_kw / rating_kw, min(empty, 1 - low), min(full, 1 - high))
            power_kw = min(max(rating_kw * share, least_kw), most_kw)
            setpoints[store.name] = store.free_setpoint(power_kw)
            need_kw, uncovered_kw = need_kw - power_kw, uncovered_kw - most_kw
            empty, full = min(empty, low), min(full, high)
        for generator in system.all_of(Generator):
            # As in the thesis, what the stores cannot give is added outside the inference.
            share = infer(need_kw / generator.max_kw, empty, 0)
            power_kw = max(generator.max_kw * share, uncovered_kw)
            if power_kw <= generator.min_kw / 2 and uncovered_kw <= 0:
                setpoints[generator.name] = OFF
                continue
            power_kw = min(max(power_kw, generator.min_kw), generator.max_kw)
            setpoints[generator.name] = generator.free_setpoint(power_kw)
            need_kw, uncovered_kw = need_kw - power_kw, uncovered_kw - power_kw
        return Decision(replace(rule, setpoints=setpoints))


def _restoring_kw(buffer: Store, soc: float, hours: float) -> float:
    """The power that leads a buffer back to its target over about two steps."""
    target_soc = buffer.target_soc or (buffer.min_soc + buffer.max_soc) / 2
    half_range = (buffer.max_soc - buffer.min_soc) / 2
    share = infer((soc - target_soc) / half_range, 1, 1)
    return share * half_range * buffer.capacity_kwh / hours / 2
