"""Store a driver's frequent readings as one row a minute."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import asdict
from statistics import fmean

import pandas as pd
from pydantic import ValidationError

from wattahead.errors import InputError, StoreError
from wattahead.pipelines.drivers.base import MeterReading
from wattahead.service.refusals import explain
from wattahead.service.runtime.live_site import LiveSite
from wattahead.service.schemas import Measurement


class MeterLog:
    def __init__(self, live: LiveSite) -> None:
        self._live = live
        self._since: pd.Timestamp | None = None
        self._powers: defaultdict[str, list[float]] = defaultdict(list)

    def add(self, reading: MeterReading, now: pd.Timestamp) -> None:
        """A minute's first reading stores its state of charge, and the last minute's means."""
        values = {name: value for name, value in asdict(reading).items() if value is not None}
        soc = values.pop("soc", None)
        if self._since is None or now.floor("min") != self._since.floor("min"):
            means = {name: fmean(each) for name, each in self._powers.items()}
            rows = [{"time": self._since or now, **means}, {"time": now, "soc": soc}]
            self._since, self._powers = now, defaultdict(list)
            # The site itself reports a store that fails.
            with suppress(StoreError):
                self._store(rows)
        for name, value in values.items():
            self._powers[name].append(value)

    def _store(self, rows: list[dict[str, object]]) -> None:
        fault = None
        try:
            self._live.add_measurements([Measurement.model_validate(row) for row in rows])
        except (InputError, ValidationError) as error:
            cause = explain(error.errors()) if isinstance(error, ValidationError) else error
            fault = f"The inverter's readings are impossible, and are left out. {cause}"
        self._live.report("driver meters", fault)
