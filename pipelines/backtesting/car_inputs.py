"""A car's arrivals as series: as they turned out, and as they were expected at any step."""

from dataclasses import dataclass

import numpy as np

from wattahead.features.clock import HOUR
from wattahead.mpc.assets.flexible_load import FlexibleLoad
from wattahead.mpc.assets.sessions import SessionLog, utc_offsets_s
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.system import System
from wattahead.pipelines.prices import Calendar


@dataclass(frozen=True)
class CarInput:
    load: FlexibleLoad
    log: SessionLog
    timezone: str

    @classmethod
    def all_of(cls, system: System, calendar: Calendar) -> tuple["CarInput", ...]:
        """One for each flexible load that has sessions."""
        hours, zone = calendar.step / HOUR, calendar.timezone
        cars = (each for each in system.all_of(FlexibleLoad) if each.sessions)
        return tuple(cls(car, SessionLog(car.sessions, car.max_kw, hours), zone) for car in cars)

    def actual(self, period: Outlook) -> dict[str, np.ndarray]:
        return dict(zip(self.load.arrival_keys, self.log.actual(period), strict=True))

    def ahead(self, horizon: Outlook) -> dict[str, np.ndarray]:
        expected = self.log.expected(horizon, utc_offsets_s(horizon.start_s, self.timezone))
        return dict(zip(self.load.arrival_keys, expected, strict=True))
