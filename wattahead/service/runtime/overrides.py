"""The owner's pause or forced charge, which takes the place of the plan for a while."""

from datetime import timedelta

import pandas as pd

from wattahead.features.clock import DAY, HOUR
from wattahead.mpc.controllers.base import Controller
from wattahead.mpc.controllers.manual import ForcedCharge, Pause
from wattahead.pipelines.storage.measurement_store import MeasurementStore
from wattahead.service.refusals import FieldError
from wattahead.service.schemas import Override, OverrideRequest

_LONGEST = {"pause": 366 * DAY, "charge": DAY}


class Overrides:
    """An override is on the disk before it is confirmed, so that it outlives a restart."""

    def __init__(self, store: MeasurementStore, step: timedelta) -> None:
        self._store, self._step = store, step
        self._ends_s: dict[str, int] | None = None

    def current(self, now: pd.Timestamp) -> Override | None:
        if self._ends_s is None:
            self._ends_s = {mode: self._store.mark(f"{mode} until") or 0 for mode in _LONGEST}
        for mode, end_s in self._ends_s.items():
            if now.timestamp() < end_s:
                until = pd.Timestamp(end_s, unit="s", tz="UTC")
                return Override.model_validate({"mode": mode, "until": until})
        return None

    def controller(self, now: pd.Timestamp, origin: pd.Timestamp) -> Controller | None:
        """What decides a step in the place of the site's controller, if it lies in an override."""
        override = self.current(max(now, origin))
        if override is None or origin <= now - self._step:
            return None
        return Pause() if override.mode == "pause" else ForcedCharge(override.until.timestamp())

    def set(self, request: OverrideRequest, now: pd.Timestamp) -> None:
        ends_s = dict.fromkeys(_LONGEST, 0)
        if request.mode != "auto":
            longest_hours = _LONGEST[request.mode] / HOUR
            if request.hours is None or request.hours > longest_hours:
                raise FieldError("hours", f"Say how long it lasts, up to {longest_hours:,.0f}.")
            ends_s[request.mode] = int((now + request.hours * HOUR).timestamp())
        self._store.set_marks({f"{mode} until": end_s for mode, end_s in ends_s.items()})
        self._ends_s = ends_s
