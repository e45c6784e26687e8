"""What a forecaster may see from an origin: measurements before it, and the calendar and sun."""

import copy
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from wattahead.errors import InputError
from wattahead.features import cleaning, clock
from wattahead.features.conditions import Conditions, WeatherModel
from wattahead.features.covariates import WINDOW_HOURS
from wattahead.features.curtailment import available_kw, confirmed
from wattahead.features.spikes import without_spikes
from wattahead.features.target import Target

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
    away: Sequence[tuple[pd.Timestamp, pd.Timestamp]] = ()
    """The start and end of each period in which the site is unoccupied."""

    def is_away(self, times: pd.DatetimeIndex) -> np.ndarray:
        within = [(times >= start) & (times < end) for start, end in self.away]
        return np.any([np.zeros(len(times), bool), *within], axis=0)


class Timeline(Conditions):
    """A target's series on a grid that covers `origins`, their history and their horizons."""

    def __init__(
        self,
        target: Target,
        power_kw: pd.Series,
        origins: pd.DatetimeIndex,
        context: Context | None = None,
        weather_model: WeatherModel | None = None,
    ) -> None:
        context = context or Context()
        # The weather is read for some hours past the last horizon.
        end = origins.max() + target.horizon_steps * target.step + (WINDOW_HOURS + 1) * clock.HOUR
        times = pd.date_range(origins.min() - HISTORY_DAYS * clock.DAY, end, freq=target.step)
        super().__init__(target, times, context.weather)
        self._step_s = 60 * target.step_minutes
        self.weather_model = weather_model if target.weather else None
        if target.solar:
            # The sun ignores clock changes; people follow them.
            self.previous = np.maximum(np.arange(len(times)) - target.day_steps, 0)
        else:
            self.previous = np.maximum(clock.previous_day(times, target.timezone), 0)
        self._read(power_kw, context)

    def updated(self, power_kw: pd.Series, context: Context) -> "Timeline":
        """The same times and weather with a newer series.

        It keeps the calendar, the sun and the weather model's forecasts, and computes the profiles
        only from the first step that differs.
        """
        later = copy.copy(self)
        later._read(power_kw, context)
        differs = np.zeros(len(self.times), bool)
        for name in ("known_from", "measured_kw", "power_kw", "input_kw", "outage_hours", "away"):
            old, new = getattr(self, name), getattr(later, name)
            differs |= (old != new) & ~(np.isnan(old) & np.isnan(new))
        later.unchanged_steps = int(differs.argmax()) if differs.any() else len(differs)
        later._earlier_tables = dict(self._tables)
        later._changed_days_back = later._days_back(later.unchanged_steps, PROFILE_DAYS)
        return later

    def _read(self, power_kw: pd.Series, context: Context) -> None:
        """Set all that depends on the series."""
        target, times = self.target, self.times
        self.known_from = np.arange(1, len(times) + 1)
        if context.known_at is not None:
            known_s = self._at_steps(context.known_at, np.datetime64("NaT", "s")).view(np.int64)
            # A blank is the lowest number, and so counts as known in time.
            late = -((self.seconds[0] - np.maximum(known_s, self.seconds[0])) // self._step_s)
            self.known_from = np.maximum.accumulate(np.maximum(self.known_from, late))
        self.unchanged_steps = 0
        """How many of the first steps are as in the timeline that this one was `updated` from."""
        self._tables: dict[Hashable, np.ndarray] = {}
        self._earlier_tables: dict[Hashable, np.ndarray] = {}
        self._changed_days_back = np.empty((PROFILE_DAYS, 0), int)
        self.cache: dict[str, np.ndarray] = {}
        """Series that are derived from this one, for all views to share."""
        cleaned_kw = self._clean(self._at_steps(power_kw, np.float32("nan")), context.curtailed)
        self.away = context.is_away(times)
        self.power_kw = self.input_kw = np.where(self.away, np.nan, cleaned_kw)
        """Estimators are fitted to `power_kw`, and read the past from `input_kw`."""
        if target.usual_max_kw:
            self.input_kw = without_spikes(self.power_kw, self.seconds, target.usual_max_kw)

    def _at_steps(self, series: pd.Series, blank: np.generic) -> np.ndarray:
        """A series at the timeline's steps, in the type of `blank`. It is a quicker `reindex`."""
        values = np.full(len(self.times), blank)
        if len(series):
            since_s = clock.unix_seconds(series.index) - self.seconds[0]
            steps = since_s // self._step_s
            kept = (steps >= 0) & (steps < len(values)) & (steps * self._step_s == since_s)
            values[steps[kept]] = series.to_numpy(values.dtype)[kept]
        return values

    def _clean(self, measured_kw: np.ndarray, curtailed: pd.Series | None) -> np.ndarray:
        """Set `measured_kw`, which forecasts are scored on, and return what they learn from."""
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
                held = self._at_steps(curtailed, np.False_)
                power_kw = available_kw(power_kw, held, self)
                measured_kw = np.where(confirmed(held), np.nan, measured_kw)
        self.measured_kw = measured_kw
        count = np.arange(1, len(power_kw) + 1)
        self.measured_until = np.maximum.accumulate(count * ~np.isnan(measured_kw))
        return power_kw

    def view(self, origins: pd.DatetimeIndex) -> "View":
        return View(self, (clock.unix_seconds(origins) - self.seconds[0]) // self._step_s)

    def actual(self, view: "View") -> np.ndarray:
        """What was measured over each horizon. It is for scoring alone."""
        return self.measured_kw[view.steps]

    def cleaned(self, view: "View") -> np.ndarray:
        """What `actual` gives, with outages and curtailment taken out. It is for fitting alone."""
        return self.power_kw[view.steps]

    def known_s(self, view: "View") -> np.ndarray:
        """The Unix time at which each value of `actual` had been measured."""
        return self.seconds[0] + self.known_from[view.steps] * self._step_s

    def profile(self, days: int, day_off: bool | None, relative: bool) -> np.ndarray:
        """At each step, the mean of this time of day over the `days` that end with it.

        `day_off` keeps only days off or only working days. With `relative`, the mean is a share of
        `reference_kw`.
        """

        def means(at: np.ndarray) -> np.ndarray:
            seen = self._counts(self.input_kw, at, day_off)
            return _weighted_mean(self.input_kw[at], seen, self.reference_kw(at) if relative else 1)

        return self._statistic(("mean", day_off, relative), days, means)

    def profile_quantiles(self, day_off: bool | None) -> np.ndarray:
        """The low, median and high of each time of day over four weeks, over `reference_kw`."""

        def quantiles(at: np.ndarray) -> np.ndarray:
            seen = self._counts(self.input_kw, at, day_off)
            shares = np.where(seen, self.input_kw[at] / self.reference_kw(at), np.nan)
            last = np.maximum(seen.sum(axis=0) - 1, 0)
            ranks = np.rint(last * np.array([[0.08], [0.5], [0.92]])).astype(int)
            return np.take_along_axis(np.sort(shares, axis=0), ranks, axis=0)

        return self._statistic(("quantiles", day_off), PROFILE_DAYS, quantiles)

    def daily_mean(self, values: np.ndarray, days: int = PROFILE_DAYS) -> np.ndarray:
        """At each step, the mean of `values` at this time of day over the `days` ending with it."""
        at = self._days_back(0, days)
        return _weighted_mean(values[at], self._counts(values, at, None), 1)

    def _statistic(
        self, name: Hashable, days: int, statistic: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """A statistic of `_days_back` with a last axis by step, which is computed once."""
        if (key := (name, days)) not in self._tables:
            earlier, first = self._earlier_tables.pop(key, None), self.unchanged_steps
            if earlier is None:
                self._tables[key] = statistic(self._days_back(0, days))
            else:
                rest = statistic(self._changed_days_back[:days])
                self._tables[key] = np.concatenate([earlier[..., :first], rest], axis=-1)
        return self._tables[key]

    def _days_back(self, first: int, days: int) -> np.ndarray:
        """By age in days and step from `first` on, the position of the same time of day."""
        at = [np.arange(first, len(self.times))]
        for _ in range(days - 1):
            at.append(self.previous[at[-1]])
        return np.array(at)

    def _counts(self, values: np.ndarray, at: np.ndarray, day_off: bool | None) -> np.ndarray:
        """Which positions have a value on the wanted type of day. The first stands for none."""
        seen = ~np.isnan(values[at]) & (at > 0)
        return seen if day_off is None else seen & (self.day_off[at] == day_off)

    @cached_property
    def weather_kw(self) -> np.ndarray:
        """The weather model's mean at each step, from the weather as forecast by that step."""
        assert self.weather_model
        return self.weather_model.band_kw(self, np.arange(len(self.times)), self.seconds)[0]


def _weighted_mean(values: np.ndarray, seen: np.ndarray, weights: np.ndarray | int) -> np.ndarray:
    """Along the first axis, the sum of the values that are `seen` over the sum of their weights."""
    total = np.where(seen, values, 0).sum(axis=0, dtype=np.float32)
    weight = (seen * weights).sum(axis=0, dtype=np.float32)
    return total / np.where(weight > 0, weight, np.nan)


def _require_short_lookback(days: float) -> None:
    """Refuse a longer look back, with which a backtest would see more than a live forecast."""
    if days > PROFILE_DAYS:
        raise InputError(f"A forecaster may look back {PROFILE_DAYS} days, not {days:g}.")


class View:
    """What is known at each of many origins.

    Each array has a row for each origin, and depends on no measurement from that origin onward.
    """

    def __init__(self, timeline: Timeline, origins: np.ndarray) -> None:
        self.timeline, self.origins = timeline, origins
        self.target = timeline.target
        self.steps = origins[:, None] + np.arange(self.target.horizon_steps)
        self.known = np.searchsorted(timeline.known_from, origins, side="right")[:, None]
        """For each origin, the number of the timeline's steps that had been measured by then."""
        self.latest = self.steps
        """For each lead, the latest measured step at the same time of day."""
        while (unseen := self.latest >= self.known).any():
            self.latest = np.where(unseen, timeline.previous[self.latest], self.latest)
        self.hour, self.day_off = timeline.hour[self.steps], timeline.day_off[self.steps]
        self.elevation_deg = timeline.elevation_deg[self.steps]
        self.active, self.reference_kw = (
            timeline.active[self.steps],
            timeline.reference_kw(self.steps),
        )
        self.cache: dict[str, np.ndarray] = {}
        """Inputs that several forecasters share."""

    def __len__(self) -> int:
        return len(self.origins)

    @property
    def stale_hours(self) -> np.ndarray:
        """How long before each origin the last known measurement ended."""
        until = self.timeline.measured_until[self.known - 1]
        return (self.origins[:, None] - until) * self.target.step_hours

    @property
    def outage_hours(self) -> np.ndarray:
        """How long the array had been off at each origin."""
        return self.timeline.outage_hours[self.known - 1]

    @cached_property
    def weather(self) -> dict[str, np.ndarray]:
        """Each variable's newest forecast at the origin. A gap takes the nearest lead's value."""
        return {
            name: pd.DataFrame(self._issued(name)).ffill(axis=1).bfill(axis=1).fillna(0).to_numpy()
            for name in self.target.weather
        }

    def _issued(self, name: str) -> np.ndarray:
        timeline = self.timeline
        origins_s = timeline.seconds[self.origins, None]
        return timeline.issued(name).at(timeline.weather_hours[self.steps], origins_s)

    @cached_property
    def weather_band_kw(self) -> np.ndarray:
        """The weather model's mean and its 5%, 50% and 95% quantiles, each by origin and lead."""
        timeline = self.timeline
        assert timeline.weather_model
        # Origins between two issues of the weather share each step's forecast.
        origins_s, count = timeline.seconds[self.origins], len(timeline.times)
        issues = np.searchsorted(timeline.issue_times_s, origins_s, side="right")
        keys, first, cell = np.unique(issues[:, None] * count + self.steps, True, True)
        known_s = origins_s[first // self.target.horizon_steps]
        band_kw = timeline.weather_model.band_kw(timeline, keys % count, known_s)
        return band_kw[:, cell.reshape(self.steps.shape)]

    @cached_property
    def has_weather(self) -> np.ndarray:
        """Whether the weather that the forecaster reads is there, by origin and lead."""
        if self.timeline.weather_model:
            return ~np.isnan(self.weather_band_kw[0])
        gaps = [np.isnan(self._issued(name)) for name in self.target.weather]
        missing = np.any([np.zeros(self.steps.shape, bool), *gaps], axis=0)
        # A model without a weather model is of an earlier format, and needs whole horizons.
        return ~np.broadcast_to(missing.any(axis=1, keepdims=True), missing.shape)

    def rows(self, kept: np.ndarray) -> "View":
        """The view from some of the origins."""
        if kept.dtype == bool and kept.all():
            return self
        view = View(self.timeline, self.origins[kept])
        if "weather_band_kw" in vars(self):
            view.weather_band_kw = self.weather_band_kw[:, kept]
        return view

    def smoothed(self, values: np.ndarray) -> np.ndarray:
        """Average over about an hour of leads: a spike seldom comes back at the same minute."""
        width = 2 * (30 // self.target.step_minutes) + 1
        return uniform_filter1d(values, width, axis=1, mode="nearest") if width > 3 else values

    def _or_mean(self, values: np.ndarray, at: np.ndarray) -> np.ndarray:
        """Fill what no recent day has measured: half the clear sky, or the training mean."""
        target = self.target
        guess = 0.5 * self.timeline.clear_sky_kw[at] if target.solar else np.float32(target.mean_kw)
        return np.where(np.isnan(values), guess, values)

    def _scaled(
        self, latest: np.ndarray, at: np.ndarray, days: int, off: bool | None
    ) -> np.ndarray:
        return self.timeline.profile(days, off, True)[latest] * self.timeline.reference_kw(at)

    def profile_kw(self) -> np.ndarray:
        """The four-week profile, which for PV follows the clear sky through the seasons."""
        return self._or_mean(self._scaled(self.latest, self.steps, PROFILE_DAYS, None), self.steps)

    def day_type_profile_kw(self) -> np.ndarray:
        """The four-week profile of working days on working days, and of days off on those."""
        off, on = (self._scaled(self.latest, self.steps, PROFILE_DAYS, k) for k in (True, False))
        chosen = np.where(self.day_off, off, on)
        return np.where(np.isnan(chosen), self.profile_kw(), chosen)

    def profile_quantiles(self) -> np.ndarray:
        """The low, median and high of four weeks at each lead's time of day, over `reference_kw`.

        For load, those of days of the same type come first, and then those of all days.
        """
        timeline, usual = self.timeline, self.profile_kw() / self.reference_kw
        every = timeline.profile_quantiles(None)[:, self.latest]
        every = np.where(np.isnan(every), usual, every)
        if self.target.name != "load":
            return every
        off, on = (timeline.profile_quantiles(kind)[:, self.latest] for kind in (True, False))
        alike = np.where(self.day_off, off, on)
        return np.concatenate([np.where(np.isnan(alike), every, alike), every])

    def mean_of_days(self, days: int) -> np.ndarray:
        """Each step's time of day, averaged over the latest `days` that are known."""
        _require_short_lookback(days)
        mean = self.timeline.profile(days, None, False)[self.latest]
        return np.where(np.isnan(mean), self.profile_kw(), mean)

    def last_week(self) -> np.ndarray:
        at = self.steps
        for _ in range(7):
            at = self.timeline.previous[at]
        value = np.where(at < self.known, self.timeline.input_kw[at], np.nan)
        return np.where(np.isnan(value), self.profile_kw(), value)

    def past(self, steps: int) -> "Past":
        """The last `steps` before each origin."""
        _require_short_lookback(steps / self.target.day_steps)
        return self.long_past(steps)

    def long_past(self, steps: int) -> "Past":
        """Like `past`, for fitting, where the whole history is there."""
        timeline = self.timeline
        at = self.origins[:, None] + np.arange(-steps, 0)
        measured = np.where(at < self.known, timeline.input_kw[at], np.nan)
        usual = self._or_mean(self._scaled(timeline.previous[at], at, PROFILE_DAYS, None), at)
        return Past(measured, usual, timeline.reference_kw(at), at)


@dataclass(frozen=True)
class Past:
    """The steps before each origin, by origin and step."""

    measured_kw: np.ndarray
    profile_kw: np.ndarray
    """The profile as it stood a day before each step."""
    reference_kw: np.ndarray
    steps: np.ndarray
    """The positions on the timeline."""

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
        return self.view.timeline.times[self.view.origins]

    def where(self, kept: np.ndarray) -> "Examples":
        return Examples(self.view.rows(kept), self.actual_kw[kept])

    def with_weather(self) -> "Examples":
        """Only the leads that have the weather which the forecaster reads."""
        has_weather = self.view.has_weather
        if has_weather.all():
            return self
        masked = Examples(self.view, np.where(has_weather, self.actual_kw, np.nan))
        return masked.where((has_weather & self.view.active).sum(axis=1) > 0)
