"""Choose the state of charge from which to plan a step, among those that a site was sent."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from wattahead.features.clock import HOUR, MINUTE
from wattahead.features.screening import reachable_soc
from wattahead.pipelines import times
from wattahead.pipelines.config import Site
from wattahead.pipelines.storage.measurement_store import MeasurementStore

_LOOK_BACK = 3 * HOUR
_MOST_READINGS = 400


@dataclass(frozen=True)
class StartSoc:
    value: float | None
    """None if no believable reading lies near the step's start."""
    warning: str = ""


class SocReadings:
    """Holds measured and posted states of charge against each other."""

    def __init__(self, site: Site, store: MeasurementStore) -> None:
        self._site, self._store = site, store
        self.reach = max(site.step, 15 * MINUTE)
        """How far from a step's start a reading may lie and still stand for it."""
        self._posted: dict[int, float] = {}

    def measured(self, origin: pd.Timestamp) -> StartSoc:
        """The believable measurement that is nearest to the step's start.

        The planner takes it for the charge at the step's start. With the latest reading instead, it
        would count the step's charging twice, and stop short of its goal.
        """
        start_s = int(origin.timestamp())
        seconds, soc, is_measured = self._readings(start_s)
        believed = self._believed(seconds, soc)
        near = self._by_distance(seconds, start_s, is_measured)
        value = next((float(soc[index]) for index in near if believed[index]), None)
        if not near or believed[near[0]]:
            return StartSoc(value)
        return StartSoc(value, self._warning(soc[near[0]], seconds[near[0]], value))

    def posted(self, soc: float, origin: pd.Timestamp, now: pd.Timestamp) -> StartSoc:
        """A caller's state of charge, unless several readings near the step's start refute it."""
        start_s = int(origin.timestamp())
        seconds, others, _ = self._readings(start_s)
        recent = {s: v for s, v in self._posted.items() if s > start_s - _LOOK_BACK.seconds}
        self._posted = recent | {start_s: soc}
        # Callers send the charge at the step's start, or the charge now.
        value = self._checked(soc, start_s, seconds, others)
        if value in (soc, None) or self._checked(soc, int(now.timestamp()), seconds, others) == soc:
            return StartSoc(soc)
        return StartSoc(value, self._warning(soc, start_s, value))

    def believable(self, soc: float, now: pd.Timestamp) -> float | None:
        """A reading of this moment, or if several refute it, a believable one within reach."""
        now_s = int(now.timestamp())
        return self._checked(soc, now_s, *self._readings(now_s)[:2])

    def _checked(
        self, soc: float, time_s: int, seconds: np.ndarray, others: np.ndarray
    ) -> float | None:
        place = np.searchsorted(seconds, time_s, side="right")
        seconds, values = np.insert(seconds, place, time_s), np.insert(others, place, soc)
        if (believed := self._believed(seconds, values))[place] or believed.sum() < 2:
            return soc
        return next((float(values[i]) for i in self._by_distance(seconds, time_s, believed)), None)

    def _readings(self, start_s: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The times and values around a step's start, and which were measured and not posted."""
        span = start_s - _LOOK_BACK.seconds, start_s + int(self.reach.total_seconds())
        stored = self._store.series("soc", *span)
        # A meter that reports every second would make the comparison of all pairs slow.
        stored = stored[np.sort(np.argsort(np.abs(stored["time"] - start_s))[:_MOST_READINGS])]
        posted = [(s, soc) for s, soc in self._posted.items() if span[0] <= s < start_s]
        rows = np.concatenate([stored, np.array(posted, stored.dtype)])
        order = np.argsort(rows["time"], kind="stable")
        return rows["time"][order], rows["value"][order], order < len(stored)

    def _believed(self, seconds: np.ndarray, soc: np.ndarray) -> np.ndarray:
        if (battery := self._site.battery) is None:
            return np.ones(len(soc), bool)
        limits_kw = battery.max_charge_kw, battery.max_discharge_kw
        return reachable_soc(seconds, soc, *(kw / battery.capacity_kwh for kw in limits_kw))

    def _by_distance(self, seconds: np.ndarray, start_s: int, eligible: np.ndarray) -> list[int]:
        """The eligible readings within reach, nearest first, and of two as near, the later."""
        distance = np.abs(seconds - start_s)
        order = np.lexsort((-seconds, distance))
        return order[(eligible & (distance <= self.reach.total_seconds()))[order]].tolist()

    def _warning(self, soc: float, time_s: int, used: float | None) -> str:
        when = times.local(self._site, pd.Timestamp(time_s, unit="s", tz="UTC"))
        outcome = "there is no other" if used is None else f"the plan starts from {used:.0%}"
        return (
            f"The state of charge of {soc:.0%} at {when} is set aside, since the battery's power "
            f"could not have reached it; {outcome}. If that recurs, check the sensor and [battery]."
        )
