"""What a forecaster may see from an origin: measurements before it, and the calendar and sun."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features import cleaning, clock
from wattahead.features.sun import sunlight
from wattahead.features.target import Target
from wattahead.features.weather import IssuedForecasts

PROFILE_DAYS = 28
ADAPTATION_DAYS = 14
HISTORY_DAYS = PROFILE_DAYS + ADAPTATION_DAYS + 11
"""A forecast depends on no measurement older than this."""


@dataclass(frozen=True)
class Context:
    """What else is known about a series. Each part is optional."""

    known_at: pd.Series | None = None
    """When each step had been measured, where that is later than its end."""
    curtailed: pd.Series | None = None
    """Whether the plant was held below what it could make, at each step."""
    weather: pd.DataFrame | None = None


class Timeline:
    """A target's series on a grid that covers `origins`, their history and their horizons."""

    def __init__(
        self,
        target: Target,
        power_kw: pd.Series,
        origins: pd.DatetimeIndex,
        context: Context | None = None,
    ) -> None:
        self.target, context = target, context or Context()
        end = origins.max() + target.horizon_steps * target.step
        times = pd.date_range(origins.min() - HISTORY_DAYS * clock.DAY, end, freq=target.step)
        self.times = times
        self.seconds = times.as_unit("s").asi8
        self.known_from = np.arange(1, len(times) + 1)
        if context.known_at is not None:
            late = ((context.known_at.reindex(times) - times[0]) / target.step).fillna(0).to_numpy()
            self.known_from = np.maximum.accumulate(np.maximum(self.known_from, np.ceil(late)))

        self.hour = clock.hour_of_day(times, target.timezone).astype(np.float32)
        weekday = clock.wall_clock(times, target.timezone).day_of_week.to_numpy()
        self.day_off = (weekday >= 5) | clock.is_holiday(times, target.timezone, target.holidays)
        sun = sunlight(times, target.step, target.latitude, target.longitude)
        self.elevation_deg = sun.elevation_deg.astype(np.float32)
        if target.solar:
            self.active = sun.daylight
            clear = np.minimum(sun.planes_kw_m2 @ target.plant_kw, target.rating_kw or np.inf)
            self.clear_sky_kw = clear.astype(np.float32)
            # The sun ignores clock changes; people follow them.
            self.previous = np.maximum(np.arange(len(times)) - target.day_steps, 0)
        else:
            self.active = np.ones(len(times), dtype=bool)
            self.clear_sky_kw = np.full(len(times), target.scale_kw, dtype=np.float32)
            self.previous = np.maximum(clock.previous_day(times, target.timezone), 0)
        self._profiles: dict[tuple[int, bool | None, bool], np.ndarray] = {}
        self._quantiles: dict[bool | None, np.ndarray] = {}
        self._clean(power_kw.reindex(times).to_numpy(dtype=np.float32), context.curtailed)
        self.weather = {
            name: IssuedForecasts(context.weather, name, times) for name in target.weather
        }
        self.weather_hours = (self.seconds + 30 * target.step_minutes) // 3600
        self._clear_ghi = 1000 * sun.planes_kw_m2[:, 0]

    def _clean(self, measured_kw: np.ndarray, curtailed: pd.Series | None) -> None:
        """`measured_kw` is what forecasts are scored on, and `power_kw` what they learn from."""
        target, rating_kw = self.target, self.target.rating_kw
        self.outage_hours = np.zeros(len(measured_kw))
        power_kw = measured_kw
        if target.max_plausible_kw is not None:
            power_kw = measured_kw = cleaning.plausible(
                measured_kw, target.max_plausible_kw, rating_kw
            )
        if target.name == "wind":
            power_kw = measured_kw = np.maximum(measured_kw, 0)
        if target.max_plausible_kw is not None and target.solar and rating_kw:
            self.outage_hours = cleaning.outage_hours(
                measured_kw, self.clear_sky_kw, rating_kw, target.step_hours
            )
            power_kw = np.where(self.outage_hours > 0, np.nan, measured_kw)
            if curtailed is not None:
                held = curtailed.reindex(self.times, fill_value=False).to_numpy()
                power_kw = np.where(
                    held, cleaning.uncurtailed(power_kw, self.clear_sky_kw), power_kw
                )
                measured_kw = np.where(held, np.nan, measured_kw)
        self.measured_kw, self.power_kw = measured_kw, power_kw
        count = np.arange(1, len(power_kw) + 1)
        self.measured_until = np.maximum.accumulate(count * ~np.isnan(measured_kw))

    def view(self, origins: pd.DatetimeIndex) -> "View":
        return View(self, np.asarray((origins - self.times[0]) // self.target.step))

    def actual(self, view: "View") -> np.ndarray:
        """What was measured over each horizon. It is for scoring alone."""
        return self.measured_kw[view.steps]

    def cleaned(self, view: "View") -> np.ndarray:
        """What `actual` gives, with outages and curtailment taken out. It is for fitting alone."""
        return self.power_kw[view.steps]

    def known_s(self, view: "View") -> np.ndarray:
        """The Unix time at which each value of `actual` had been measured."""
        step_s = self.target.step.total_seconds()
        return self.times[0].timestamp() + self.known_from[view.steps] * step_s

    def profile(self, days: int, day_off: bool | None, relative: bool) -> np.ndarray:
        """At each step, the mean of this time of day over the `days` that end with it.

        `day_off` keeps only days off or only working days. With `relative`, the mean is a share of
        `reference_kw`.
        """
        key = (days, day_off, relative)
        if key not in self._profiles:
            total, weight = np.zeros((2, len(self.times)), dtype=np.float32)
            at = np.arange(len(self.times))
            for _ in range(days):
                seen = ~np.isnan(self.power_kw[at]) & (at > 0)
                if day_off is not None:
                    seen &= self.day_off[at] == day_off
                total += np.where(seen, self.power_kw[at], 0)
                weight += seen * (self.reference_kw(at) if relative else 1)
                at = self.previous[at]
            self._profiles[key] = total / np.where(weight > 0, weight, np.nan)
        return self._profiles[key]

    def profile_quantiles(self, day_off: bool | None) -> np.ndarray:
        """The low, median and high of each time of day over four weeks, over `reference_kw`."""
        if day_off not in self._quantiles:
            at = np.arange(len(self.times))
            shares = np.where(at > 0, self.power_kw / self.reference_kw(at), np.nan)
            if day_off is not None:
                shares[self.day_off != day_off] = np.nan
            days = np.empty((len(at), PROFILE_DAYS), dtype=np.float32)
            for day in range(PROFILE_DAYS):
                days[:, day], at = shares[at], self.previous[at]
            last = np.maximum(np.sum(~np.isnan(days), axis=1, keepdims=True) - 1, 0)
            ranks = np.rint(last * np.array([0.08, 0.5, 0.92])).astype(int)
            self._quantiles[day_off] = np.take_along_axis(np.sort(days), ranks, axis=1).T
        return self._quantiles[day_off]

    @cached_property
    def hourly_clear_ghi(self) -> np.ndarray:
        """Clear-sky irradiance over the hour of weather that each step lies in."""
        return pd.Series(self._clear_ghi).groupby(self.weather_hours).transform("mean").to_numpy()

    @cached_property
    def recent_weather(self) -> dict[tuple[str, int], np.ndarray]:
        """By variable and number of days, the mean of the newest forecasts up to each step."""
        return {
            (name, days): pd.Series(issues.at(self.weather_hours))
            .rolling(days * self.target.day_steps, min_periods=1)
            .mean()
            .to_numpy(np.float32)
            for name, issues in self.weather.items()
            for days in (1, PROFILE_DAYS)
        }

    def reference_kw(self, at: np.ndarray) -> np.ndarray:
        """What values and errors are shares of: clear-sky power for PV, else a constant."""
        return self.clear_sky_kw[at] + np.float32(0.05 * self.target.scale_kw)


def _require_short_lookback(days: float) -> None:
    """Refuse a longer look back, with which a backtest would see more than a live forecast."""
    if days > PROFILE_DAYS:
        raise InputError(f"A forecaster may look back {PROFILE_DAYS} days, not {days:g}.")


class View:
    """What is known at each of many origins.

    Each array has a row for each origin, and depends on no measurement from that origin onward.
    """

    def __init__(self, timeline: Timeline, origins: np.ndarray) -> None:
        self._timeline, self._origins = timeline, origins
        self.target = timeline.target
        self.steps = origins[:, None] + np.arange(self.target.horizon_steps)
        self._known = np.searchsorted(timeline.known_from, origins, side="right")[:, None]
        self._latest = self.steps
        while (unseen := self._latest >= self._known).any():
            self._latest = np.where(unseen, timeline.previous[self._latest], self._latest)
        self.hour, self.day_off = timeline.hour[self.steps], timeline.day_off[self.steps]
        self.elevation_deg = timeline.elevation_deg[self.steps]
        self.active, self.reference_kw = (
            timeline.active[self.steps],
            timeline.reference_kw(self.steps),
        )
        self.cache: dict[str, np.ndarray] = {}
        """Inputs that several forecasters share."""

    def __len__(self) -> int:
        return len(self._origins)

    @property
    def stale_hours(self) -> np.ndarray:
        """How long before each origin the last known measurement ended."""
        until = self._timeline.measured_until[self._known - 1]
        return (self._origins[:, None] - until) * self.target.step_hours

    @property
    def outage_hours(self) -> np.ndarray:
        """How long the array had been off at each origin."""
        return self._timeline.outage_hours[self._known - 1]

    @cached_property
    def weather(self) -> dict[str, np.ndarray]:
        """Each variable's newest forecast at the origin; NaN where there was none."""
        timeline = self._timeline
        hours, known_s = timeline.weather_hours[self.steps], timeline.seconds[self._origins, None]
        return {name: issues.at(hours, known_s) for name, issues in timeline.weather.items()}

    @property
    def has_weather(self) -> np.ndarray:
        """Whether each origin has all the weather that the target's forecaster reads."""
        gaps = [np.isnan(values).any(axis=1) for values in self.weather.values()]
        return np.sum([np.zeros(len(self)), *gaps], axis=0) == 0

    @property
    def clear_ghi(self) -> np.ndarray:
        return self._timeline.hourly_clear_ghi[self.steps]

    def recent_weather(self, name: str, days: int) -> np.ndarray:
        # An hour back, since a forecast for the origin's own hour may yet be issued.
        at = self._origins[:, None] - self.target.day_steps // 24 - 1
        return self._timeline.recent_weather[name, days][at]

    def _or_mean(self, values: np.ndarray, at: np.ndarray) -> np.ndarray:
        """Fill what no recent day has measured: half the clear sky, or the training mean."""
        target = self.target
        guess = (
            0.5 * self._timeline.clear_sky_kw[at] if target.solar else np.float32(target.mean_kw)
        )
        return np.where(np.isnan(values), guess, values)

    def _scaled(
        self, latest: np.ndarray, at: np.ndarray, days: int, off: bool | None
    ) -> np.ndarray:
        return self._timeline.profile(days, off, True)[latest] * self._timeline.reference_kw(at)

    def profile_kw(self) -> np.ndarray:
        """The four-week profile, which for PV follows the clear sky through the seasons."""
        return self._or_mean(self._scaled(self._latest, self.steps, PROFILE_DAYS, None), self.steps)

    def day_type_profile_kw(self) -> np.ndarray:
        """The four-week profile of working days on working days, and of days off on those."""
        off, on = (self._scaled(self._latest, self.steps, PROFILE_DAYS, k) for k in (True, False))
        chosen = np.where(self.day_off, off, on)
        return np.where(np.isnan(chosen), self.profile_kw(), chosen)

    def profile_quantiles(self) -> np.ndarray:
        """The low, median and high of four weeks at each lead's time of day, over `reference_kw`.

        For load, those of days of the same type come first, and then those of all days.
        """
        timeline, usual = self._timeline, self.profile_kw() / self.reference_kw
        every = timeline.profile_quantiles(None)[:, self._latest]
        every = np.where(np.isnan(every), usual, every)
        if self.target.name != "load":
            return every
        off, on = (timeline.profile_quantiles(kind)[:, self._latest] for kind in (True, False))
        alike = np.where(self.day_off, off, on)
        return np.concatenate([np.where(np.isnan(alike), every, alike), every])

    def mean_of_days(self, days: int) -> np.ndarray:
        """Each step's time of day, averaged over the latest `days` that are known."""
        _require_short_lookback(days)
        mean = self._timeline.profile(days, None, False)[self._latest]
        return np.where(np.isnan(mean), self.profile_kw(), mean)

    def last_week(self) -> np.ndarray:
        at = self.steps
        for _ in range(7):
            at = self._timeline.previous[at]
        value = np.where(at < self._known, self._timeline.power_kw[at], np.nan)
        return np.where(np.isnan(value), self.profile_kw(), value)

    def past(self, steps: int) -> "Past":
        """The last `steps` before each origin."""
        _require_short_lookback(steps / self.target.day_steps)
        return self._past(steps)

    def _past(self, steps: int) -> "Past":
        timeline = self._timeline
        at = self._origins[:, None] + np.arange(-steps, 0)
        measured = np.where(at < self._known, timeline.power_kw[at], np.nan)
        usual = self._or_mean(self._scaled(timeline.previous[at], at, PROFILE_DAYS, None), at)
        return Past(measured, usual, timeline.reference_kw(at))


@dataclass(frozen=True)
class Past:
    """The steps before each origin, by origin and step."""

    measured_kw: np.ndarray
    profile_kw: np.ndarray
    """The profile as it stood a day before each step."""
    reference_kw: np.ndarray

    @property
    def filled_kw(self) -> np.ndarray:
        return np.where(np.isnan(self.measured_kw), self.profile_kw, self.measured_kw)


@dataclass(frozen=True)
class Examples:
    """Origins with what followed them. NaN marks a step that is blank or past the split's end."""

    view: View
    actual_kw: np.ndarray

    @property
    def origins(self) -> pd.DatetimeIndex:
        return self.view._timeline.times[self.view._origins]

    def where(self, kept: np.ndarray) -> "Examples":
        return Examples(View(self.view._timeline, self.view._origins[kept]), self.actual_kw[kept])

    def history(self, steps: int) -> Past:
        """Up to `steps` of the unbroken series before the last origin, as one row."""
        origins = self.view._origins
        span = int(origins[-1] - origins[0])
        return View(self.view._timeline, origins[-1:])._past(min(steps, span))
