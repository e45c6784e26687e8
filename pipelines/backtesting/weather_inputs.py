"""The weather that assets read: as it turned out, and as it was expected at any step."""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features import clock
from wattahead.features.weather import IssuedForecasts
from wattahead.pipelines.prices import Calendar

log = logging.getLogger(__name__)

# A measurement stands in for a forecast for this long, and for no longer.
_LOOK_BACK = 7 * clock.DAY


@dataclass(frozen=True)
class WeatherInput:
    """One variable over a period, such as the outdoor temperature."""

    name: str
    forecasts: IssuedForecasts
    seconds: np.ndarray
    """Each step's start, up to the last horizon's end."""
    measured: np.ndarray
    """By step, from `_LOOK_BACK` before the period. It is NaN where nothing was measured."""
    day_steps: int

    @classmethod
    def of(
        cls,
        name: str,
        calendar: Calendar,
        data: pd.DataFrame,
        weather: pd.DataFrame | None,
        times: pd.DatetimeIndex,
    ) -> "WeatherInput":
        """`times` runs to the end of the last step's horizon."""
        wider = pd.date_range(times[0] - _LOOK_BACK, times[-1], freq=calendar.step)
        measured = data.reindex(wider, columns=[name])[name].to_numpy(float)
        forecasts = IssuedForecasts(weather, name, times)
        return cls(name, forecasts, clock.unix_seconds(times), measured, clock.DAY // calendar.step)

    def is_forecast(self, step: int, count: int) -> bool:
        """Whether a forecast that was issued by `step` covers most of `count` steps from it."""
        return bool(np.isfinite(self._issued(step, count)).mean() > 0.5)

    def ahead(self, step: int, count: int) -> np.ndarray:
        """What is expected at `step`, for `count` steps.

        Where no forecast was issued by then, it is the latest measurement at that time of day. What
        is still blank takes the nearest earlier value.
        """
        values = self._issued(step, count)
        if not np.isnan(values).any():
            return values
        now = step + len(self.measured) - len(self.seconds)
        past = self.measured[now - _LOOK_BACK.days * self.day_steps : now]
        for day in past.reshape(-1, self.day_steps)[::-1]:
            values = np.where(np.isnan(values), np.resize(day, count), values)
        # With no history, the thermometer's reading in this step is all that there is.
        latest = np.r_[self.measured[now], past[~np.isnan(past)]][-1]
        filled = pd.Series(np.r_[latest, values]).ffill().bfill().to_numpy()[1:]
        if np.isnan(filled[0]):
            raise self._unknown(step)
        return filled

    def actual(self, count: int) -> np.ndarray:
        """The first `count` steps as measured. A blank takes its newest forecast if it has one."""
        values = self.measured[-len(self.seconds) :][:count]
        if not (blank := np.isnan(values)).any():
            return values
        filled = pd.Series(np.where(blank, self.forecasts.at(self.seconds[:count] // 3600), values))
        if filled.isna().all():
            raise self._unknown(0)
        note = "%s is not measured in %d steps; its forecast or the values around it stand in."
        log.warning(note, self.name, blank.sum())
        return filled.interpolate(limit_direction="both").to_numpy()

    def _issued(self, step: int, count: int) -> np.ndarray:
        seconds = self.seconds[step : step + count]
        return self.forecasts.at(seconds // 3600, seconds[0]).astype(float)

    def _unknown(self, step: int) -> InputError:
        time = pd.Timestamp(self.seconds[step], unit="s")
        return InputError(
            f"{self.name} is neither measured nor forecast at {time:{clock.ISO_UTC}}, and the "
            f"heating needs it. Add a column {self.name} to the data, or weather forecasts."
        )
