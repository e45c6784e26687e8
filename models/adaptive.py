"""A trained model at work on a series, with bounds that adapt to the errors known so far."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wattahead.features.absence import BAND_SHARES, away_kw, while_away
from wattahead.features.clock import DAY, HOUR, unix_seconds
from wattahead.features.predictors import error_widths
from wattahead.features.windows import ADAPTATION_DAYS, Context, Timeline, View
from wattahead.models.metrics import LEVELS
from wattahead.models.trained import TrainedModel, clip_to_feasible, with_level_shifts
from wattahead.models.uncertainty.calibration import Bounds
from wattahead.models.uncertainty.quantiles import ErrorSample, at_levels
from wattahead.models.uncertainty.scenarios import ErrorPaths

_HINDCASTS_A_DAY = 8
# With fewer whole horizons of errors than this, the band's width is corrected only in part.
_ENOUGH_HORIZONS = 4 * _HINDCASTS_A_DAY
_WIDTH_FACTOR_RANGE = (0.5, 5.0)
_MAX_ROWS = 3000
# The stored weights of the quantile regression weigh as much as this many days of new errors.
_STORED_DAYS = 5.0
# With fewer days of new errors than this, the weights move only part of the way to their new fit.
_REFIT_DAYS = 10


def _chance_of_working(view: View) -> np.ndarray:
    """The chance that the plant works, by origin and lead.

    An array that has been off for some hours is as likely as not to stay off for as long again.
    """
    hours = np.arange(1, view.target.horizon_steps + 1) * view.target.step_hours
    return hours / (hours + view.outage_hours)


@dataclass(frozen=True)
class _Hindcast:
    """The forecasts from one past day, with their errors and the time when each became known."""

    view: View
    origins_s: np.ndarray
    mean_kw: np.ndarray
    errors_kw: np.ndarray
    known_s: np.ndarray
    path_scale_kw: np.ndarray
    """What an error is divided by when it becomes part of a path."""


@dataclass(frozen=True)
class _AdaptedBounds:
    bounds: Bounds
    width_factors: np.ndarray
    """The factors on the band's width below and above the median."""


class AdaptiveForecaster:
    """Forecasts with one model, and keeps its uncertainty true to the last two weeks' errors.

    Once a day the quantile regression is fitted again to those errors, and the band is scaled
    until it would have held them. The errors also join the stored error paths. All of this depends
    on the series alone, so a backtest and a single forecast agree.
    """

    def __init__(
        self,
        model: TrainedModel,
        power_kw: pd.Series,
        origins: pd.DatetimeIndex,
        context: Context | None = None,
    ) -> None:
        self.model = model
        self.timeline = Timeline(model.target, power_kw, origins, context, model.weather_model)
        self._hindcasts: dict[pd.Timestamp, _Hindcast | None] = {}
        self._adapted: dict[pd.Timestamp, _AdaptedBounds] = {}
        self._recent_paths: dict[pd.Timestamp, tuple[np.ndarray, np.ndarray]] = {}

    def updated(self, power_kw: pd.Series, context: Context) -> "AdaptiveForecaster":
        """The same on a newer series. A day's adaptation stays if nothing before it has changed."""
        later = copy.copy(self)
        later.timeline = timeline = self.timeline.updated(power_kw, context)
        changed_from = timeline.times[0] + timeline.unchanged_steps * timeline.target.step
        later._hindcasts = {}
        later._adapted = {d: each for d, each in self._adapted.items() if d <= changed_from}
        later._recent_paths = {d: e for d, e in self._recent_paths.items() if d <= changed_from}
        return later

    def mean_kw(self, view: View) -> np.ndarray:
        mean_kw = self._working_kw(view) * _chance_of_working(view)
        away = while_away(view)
        return np.where(away, away_kw(view), mean_kw) if away.any() else mean_kw

    def quantiles_kw(self, view: View, mean_kw: np.ndarray, levels: Sequence[float]) -> np.ndarray:
        """The quantiles around `mean_kw`, by level, origin and lead."""
        result = np.empty((len(levels), *mean_kw.shape))
        days, level = self.timeline.seconds[view.origins] // 86400, np.array(levels)[:, None, None]
        for day in np.unique(days):
            rows, adapted = days == day, self._adapted_on(pd.Timestamp(day, unit="D", tz="UTC"))
            part, (below, above) = view.rows(rows), adapted.width_factors
            chance = _chance_of_working(part)
            working_kw = mean_kw[rows] / chance
            band = adapted.bounds.band_kw(part, working_kw)
            offsets = band - band[1]
            band = band[1] + offsets * np.where(offsets < 0, below, above)
            if part.target.inputs_version > 1:
                band[0], band[2] = np.minimum(band[0], working_kw), np.maximum(band[2], working_kw)
            band = np.where(while_away(part), BAND_SHARES[:, None, None] * working_kw, band)
            quantiles = at_levels(band, adapted.bounds.quantile_shape, levels)
            # A lower quantile is zero where an outage is at least as likely as its level.
            survives = (chance > 1 - level) | (level > 0.5)
            result[:, rows] = clip_to_feasible(part, quantiles) * survives
        return result

    def stored_paths(self) -> ErrorPaths:
        """The errors on the held-out days, each over the width of the band that it arose under."""
        paths, widths = self.model.error_paths(self.timeline), self.model.bounds.path_widths
        return (
            replace(paths, relative_paths=paths.relative_paths / widths) if widths.size else paths
        )

    def path_widths(self, view: View) -> np.ndarray:
        """The factor on the error paths, by origin and lead."""
        if self.model.bounds.path_widths.size:
            return error_widths(view)
        widths, away = np.ones(view.steps.shape, np.float32), while_away(view)
        if away.any():
            widths = np.where(away, np.minimum(away_kw(view) / view.target.scale_kw, 1), widths)
        return widths

    def recent_paths(self, day: pd.Timestamp) -> tuple[np.ndarray, np.ndarray]:
        """The whole horizons of relative error known at the start of `day`, and their origins."""
        if day not in self._recent_paths:
            self._recent_paths[day] = self._paths_known_on(day)
        return self._recent_paths[day]

    def _paths_known_on(self, day: pd.Timestamp) -> tuple[np.ndarray, np.ndarray]:
        paths = [np.empty((0, self.model.target.horizon_steps), np.float32)]
        origins = [np.empty(0, np.int64)]
        for each in self._recent(day):
            complete = each.known_s[:, -1] <= day.timestamp()
            complete &= np.isnan(each.errors_kw).mean(axis=1) <= 0.2
            paths.append(np.nan_to_num(each.errors_kw / each.path_scale_kw)[complete])
            origins.append(each.origins_s[complete])
        return np.concatenate(paths, dtype=np.float32), np.concatenate(origins)

    def _working_kw(self, view: View) -> np.ndarray:
        """The mean power if the plant works."""
        forecaster = self.model.forecaster
        return with_level_shifts(forecaster, view, clip_to_feasible(view, forecaster.predict(view)))

    def _recent(self, day: pd.Timestamp) -> list[_Hindcast]:
        days = (day - age * DAY for age in range(1, ADAPTATION_DAYS + 1))
        return [each for each in map(self._hindcast_of, days) if each]

    def _adapted_on(self, day: pd.Timestamp) -> _AdaptedBounds:
        if day not in self._adapted:
            self._adapted[day] = self._adapt(day)
        return self._adapted[day]

    def _adapt(self, day: pd.Timestamp) -> _AdaptedBounds:
        bounds, known = self.model.bounds, []
        for each in self._recent(day):
            usable = each.view.active & (each.known_s <= day.timestamp())
            known.append((each.view, each.mean_kw, np.where(usable, each.errors_kw, np.nan)))
        count = sum(np.sum(~np.isnan(errors_kw)) for *_, errors_kw in known)
        if not count:
            return _AdaptedBounds(bounds, np.ones(2))
        if (stored := bounds.quantile_weights).size:
            sample, penalty = ErrorSample.drawn(known, _MAX_ROWS), _STORED_DAYS / len(known)
            weights = sample.regression(stored, penalty, rounds=12)
            # The errors of one day share their weather, so a band fitted to them is too narrow.
            days = sum(not np.isnan(errors_kw).all() for *_, errors_kw in known)
            share = min(1, days / _REFIT_DAYS) if self.model.target.inputs_version > 1 else 1
            bounds = replace(bounds, quantile_weights=stored + share * (weights - stored))
        scores = []
        for view, mean_kw, errors_kw in known:
            low, median, high = bounds.band_kw(view, mean_kw)
            above_median = mean_kw + errors_kw - median
            widths = np.maximum([median - low, high - median], 1e-3 * view.reference_kw)
            scores.append(
                (np.stack([-above_median, above_median]) / widths)[:, ~np.isnan(errors_kw)]
            )
        # The conformal correction: few errors call for a higher quantile of them.
        horizons = count / self.model.target.horizon_steps
        level = min(LEVELS["q95"] * (1 + 1 / horizons), 0.99)
        factors = np.clip(np.quantile(np.hstack(scores), level, axis=1), *_WIDTH_FACTOR_RANGE)
        return _AdaptedBounds(bounds, 1 + (factors - 1) * min(1, horizons / _ENOUGH_HORIZONS))

    def _hindcast_of(self, day: pd.Timestamp) -> _Hindcast | None:
        if day not in self._hindcasts:
            self._hindcasts[day] = self._hindcast(day)
        return self._hindcasts[day]

    def _hindcast(self, day: pd.Timestamp) -> _Hindcast | None:
        timeline = self.timeline
        origins = pd.date_range(day, periods=_HINDCASTS_A_DAY, freq=24 // _HINDCASTS_A_DAY * HOUR)
        # Errors on the model's own training data would be too small.
        origins = origins[origins >= self.model.data_end]
        if origins.empty:
            return None
        view = timeline.view(origins)
        if self.model.target.weather:
            kept = (view.has_weather & view.active).sum(axis=1) > 0
            if not kept.any():
                return None
            view, origins = view.rows(kept), origins[kept]
        mean_kw = self._working_kw(view)
        scale_kw = view.reference_kw * self.path_widths(view)
        view.cache.clear()
        errors_kw = np.where(view.has_weather, timeline.cleaned(view) - mean_kw, np.nan)
        origins_s = unix_seconds(origins)
        return _Hindcast(view, origins_s, mean_kw, errors_kw, timeline.known_s(view), scale_kw)
