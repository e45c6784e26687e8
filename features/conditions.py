"""What is known of a span of time without a measurement: the calendar, the sun and the weather."""

from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd

from wattahead.features import clock
from wattahead.features.sun import sunlight
from wattahead.features.target import Target
from wattahead.features.weather import ISSUED_AT, IssuedForecasts


class Conditions:
    """Each array has a value for each of `times`, which are the target's steps in a row."""

    def __init__(
        self, target: Target, times: pd.DatetimeIndex, weather: pd.DataFrame | None = None
    ) -> None:
        self.target, self.times, self._table = target, times, weather
        self.seconds = clock.unix_seconds(times)
        self.hour = clock.hour_of_day(times, target.timezone).astype(np.float32)
        weekday = clock.wall_clock(times, target.timezone).day_of_week.to_numpy()
        self.day_off = (weekday >= 5) | clock.is_holiday(times, target.timezone, target.holidays)
        self.sun = sun = sunlight(times, target.step, target.latitude, target.longitude)
        self.elevation_deg = sun.elevation_deg.astype(np.float32)
        self.active = np.ones(len(times), dtype=bool)
        """The steps at which there can be power: for PV, daylight."""
        self.clear_sky_kw = np.full(len(times), target.scale_kw, dtype=np.float32)
        if target.solar:
            self.active = sun.daylight
            clear = np.minimum(sun.planes_kw_m2 @ target.plant_kw, target.rating_kw or np.inf)
            self.clear_sky_kw = clear.astype(np.float32)
        self._reference_kw = self.clear_sky_kw + np.float32(0.05 * target.scale_kw)
        self.weather_hours = (self.seconds + 30 * target.step_minutes) // 3600
        """The hour since 1970 that the middle of each step lies in."""
        self._issued: dict[str, IssuedForecasts] = {}

    def reference_kw(self, at: np.ndarray) -> np.ndarray:
        """What values and errors are shares of: clear-sky power for PV, else a constant."""
        return self._reference_kw[at]

    def issued(self, name: str) -> IssuedForecasts:
        if name not in self._issued:
            self._issued[name] = IssuedForecasts(self._table, name, self.times)
        return self._issued[name]

    @cached_property
    def issue_times_s(self) -> np.ndarray:
        """The Unix times at which any weather was issued, in order."""
        if self._table is None:
            return np.empty(0, np.int64)
        issued_at = pd.DatetimeIndex(self._table[ISSUED_AT].dropna())
        return np.unique(clock.unix_seconds(issued_at))

    @cached_property
    def hourly_clear_ghi(self) -> np.ndarray:
        """Clear-sky irradiance in W/m2 over the hour of weather that each step lies in."""
        return self._hourly_means(1000 * self.sun.planes_kw_m2[:, 0])

    @cached_property
    def hourly_clear_kw(self) -> np.ndarray:
        """Clear-sky power over the hour of weather that each step lies in."""
        return self._hourly_means(self.clear_sky_kw)

    def _hourly_means(self, values: np.ndarray) -> np.ndarray:
        return pd.Series(values).groupby(self.weather_hours).transform("mean").to_numpy()


class WeatherModel(Protocol):
    """A model of power from the conditions alone."""

    @property
    def daily_error(self) -> float:
        """The typical relative error of a day's energy."""

    def band_kw(self, conditions: Conditions, steps: np.ndarray, known_s: np.ndarray) -> np.ndarray:
        """The mean and the 5%, 50% and 95% quantiles, each by step. NaN where there is no weather.

        Each step reads the weather as it had been forecast by its Unix time in `known_s`.
        """
