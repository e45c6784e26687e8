"""A trained model at work on a series, with bounds that adapt to the errors known so far."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wattahead.features.clock import DAY, HOUR
from wattahead.features.windows import ADAPTATION_DAYS, Context, Timeline, View
from wattahead.models.metrics import LEVELS
from wattahead.models.trained import TrainedModel, possible
from wattahead.models.uncertainty.calibration import Bounds, ErrorRows

_PROBES_A_DAY = 8
# With fewer whole horizons of errors than this, the stretch is applied only in part.
_ENOUGH_ERRORS = 4 * _PROBES_A_DAY
_FACTOR_RANGE = (0.5, 5.0)
_MOST_ROWS = 3000
# The pull of the stored weights, as a number of days of errors.
_STORED_DAYS = 5.0


def _chance_of_working(view: View) -> np.ndarray:
    """By origin and lead. An array that is off is as likely as not to stay off as long again."""
    hours = np.arange(1, view.target.horizon_steps + 1) * view.target.step_hours
    return hours / (hours + view.outage_hours)


@dataclass(frozen=True)
class _Probe:
    """A day's forecasts, with their errors and when each became known."""

    view: View
    origins_s: np.ndarray
    mean_kw: np.ndarray
    errors_kw: np.ndarray
    known_s: np.ndarray


@dataclass(frozen=True)
class Adapted:
    bounds: Bounds
    stretch: np.ndarray
    """The factors on the band below and above."""


class AdaptiveForecaster:
    """Once a day, the band is fitted again to the last two weeks' errors, and then stretched
    until it would have held them. Those errors also join the stored paths.

    This depends on the series alone, so a backtest and a single forecast agree.
    """

    def __init__(
        self,
        model: TrainedModel,
        power_kw: pd.Series,
        origins: pd.DatetimeIndex,
        context: Context | None = None,
    ) -> None:
        self.model = model
        self.line = Timeline(model.target, power_kw, origins, context)
        self._probes: dict[pd.Timestamp, _Probe | None] = {}
        self._adapted: dict[pd.Timestamp, Adapted] = {}

    def mean_kw(self, origins: pd.DatetimeIndex) -> np.ndarray:
        view = self.line.view(origins)
        return possible(view, self.model.forecaster.predict(view)) * _chance_of_working(view)

    def quantiles_kw(self, origins: pd.DatetimeIndex, mean_kw: np.ndarray) -> np.ndarray:
        found, days = np.empty((len(LEVELS), *mean_kw.shape)), origins.floor("D")
        for day in days.unique():
            rows, adapted = days == day, self._adapted_on(day)
            view, (below, above) = self.line.view(origins[rows]), adapted.stretch
            chance = _chance_of_working(view)
            quantiles = adapted.bounds.quantiles_kw(view, mean_kw[rows] / chance)
            offsets = quantiles - quantiles[1]
            quantiles = possible(view, quantiles[1] + offsets * np.where(offsets < 0, below, above))
            quantiles[0] *= chance > 1 - LEVELS["q05"]
            quantiles[1] *= chance > 1 - LEVELS["q50"]
            found[:, rows] = quantiles
        return found

    def recent_paths(self, day: pd.Timestamp) -> tuple[np.ndarray, np.ndarray]:
        """The whole relative errors that were known at the start of `day`, and their origins."""
        paths = [np.empty((0, self.model.target.horizon_steps), np.float32)]
        origins = [np.empty(0, np.int64)]
        for probe in self._recent(day):
            whole = probe.known_s[:, -1] <= day.timestamp()
            whole &= np.isnan(probe.errors_kw).mean(axis=1) <= 0.2
            paths.append(np.nan_to_num(probe.errors_kw / probe.view.unit_kw)[whole])
            origins.append(probe.origins_s[whole])
        return np.concatenate(paths, dtype=np.float32), np.concatenate(origins)

    def _recent(self, day: pd.Timestamp) -> list[_Probe]:
        probes = (self._probe(day - age * DAY) for age in range(1, ADAPTATION_DAYS + 1))
        return [probe for probe in probes if probe]

    def _adapted_on(self, day: pd.Timestamp) -> Adapted:
        if day not in self._adapted:
            self._adapted[day] = self._adapt(day)
        return self._adapted[day]

    def _adapt(self, day: pd.Timestamp) -> Adapted:
        bounds, probes = self.model.bounds, self._recent(day)
        usable = [
            each.view.active & ~np.isnan(each.errors_kw) & (each.known_s <= day.timestamp())
            for each in probes
        ]
        total = sum(int(rows.sum()) for rows in usable)
        if not total:
            return Adapted(bounds, np.ones(2))
        count, pairs = (
            total / self.model.target.horizon_steps,
            list(zip(probes, usable, strict=True)),
        )
        if bounds.quantile_weights.size:
            rows = ErrorRows.sampled(
                [(p.view, p.mean_kw, np.where(rows, p.errors_kw, np.nan)) for p, rows in pairs],
                _MOST_ROWS,
            )
            weights = rows.fitted(bounds.quantile_weights, _STORED_DAYS / len(probes), rounds=12)
            bounds = replace(bounds, quantile_weights=weights)
        scores = []
        for probe, seen in pairs:
            low, middle, high = bounds.quantiles_kw(probe.view, probe.mean_kw)
            miss = probe.mean_kw + probe.errors_kw - middle
            widths = np.maximum([middle - low, high - middle], 1e-3 * probe.view.unit_kw)
            scores.append((np.stack([-miss, miss]) / widths)[:, seen])
        # The conformal correction: few errors call for a higher quantile of them.
        level = min(LEVELS["q95"] * (1 + 1 / count), 0.99)
        found = np.clip(np.quantile(np.hstack(scores), level, axis=1), *_FACTOR_RANGE)
        return Adapted(bounds, 1 + (found - 1) * min(1, count / _ENOUGH_ERRORS))

    def _probe(self, day: pd.Timestamp) -> _Probe | None:
        if day not in self._probes:
            origins = pd.date_range(day, periods=_PROBES_A_DAY, freq=24 // _PROBES_A_DAY * HOUR)
            # Errors on the model's own training data would be too small.
            origins = origins[origins >= self.model.data_end]
            if len(origins) and self.model.target.weather:
                origins = origins[self.line.view(origins).has_weather]
            self._probes[day] = None
            if len(origins):
                line, view = self.line, self.line.view(origins)
                mean_kw = possible(view, self.model.forecaster.predict(view))
                view.memo.clear()
                began_s, errors_kw = origins.as_unit("s").asi8, line.taught(view) - mean_kw
                self._probes[day] = _Probe(view, began_s, mean_kw, errors_kw, line.known_s(view))
        return self._probes[day]
