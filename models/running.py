"""A trained model at work on a series, with bounds that adapt to the errors known so far."""

import numpy as np
import pandas as pd

from wattahead.features.clock import DAY, HOUR
from wattahead.features.windows import ADAPTATION_DAYS, Timeline
from wattahead.models.bounds import LEVELS
from wattahead.models.trained import TrainedModel, possible

_PROBES_A_DAY = 8
# With fewer whole horizons of errors than this, the stretch is applied only in part.
_ENOUGH_ERRORS = 4 * _PROBES_A_DAY
_FACTOR_RANGE = (0.5, 5.0)


class RunningModel:
    """Once a day, each side of the band is stretched to fit the last two weeks' errors.

    The stretch depends on the series alone, so a backtest and a single forecast agree.
    """

    def __init__(
        self,
        model: TrainedModel,
        power_kw: pd.Series,
        origins: pd.DatetimeIndex,
        known_at: pd.Series | None = None,
    ) -> None:
        self.model = model
        self.line = Timeline(model.target, power_kw, origins, known_at)
        self._probes: dict[pd.Timestamp, tuple[np.ndarray, np.ndarray]] = {}
        self._factors: dict[pd.Timestamp, np.ndarray] = {}

    def mean_kw(self, origins: pd.DatetimeIndex) -> np.ndarray:
        view = self.line.view(origins)
        return possible(view, self.model.forecaster.predict(view))

    def quantiles_kw(self, origins: pd.DatetimeIndex, mean_kw: np.ndarray) -> np.ndarray:
        view = self.line.view(origins)
        quantiles = self.model.bounds.quantiles_kw(view, mean_kw)
        return possible(view, quantiles[1] + self._stretch(origins, quantiles - quantiles[1]))

    def error_paths_kw(self, origin: pd.Timestamp, rows: np.ndarray) -> np.ndarray:
        """The stored paths in `rows`, as errors that the forecast from `origin` could have."""
        origins = pd.DatetimeIndex([origin])
        view, mean = self.line.view(origins), self.mean_kw(origins)
        errors = self._stretch(origins, self.model.bounds.relative_paths[rows] * view.unit_kw)
        return possible(view, mean + errors) - mean

    def forecast(self, origin: pd.Timestamp) -> pd.DataFrame:
        """One horizon, with the columns `time`, `mean` and the quantiles."""
        origins, target = pd.DatetimeIndex([origin]), self.model.target
        mean = self.mean_kw(origins)
        quantiles = dict(zip(LEVELS, self.quantiles_kw(origins, mean)[:, 0], strict=True))
        times = pd.date_range(origin, periods=target.horizon_steps, freq=target.step)
        return pd.DataFrame({"time": times, "mean": mean[0], **quantiles})

    def _stretch(self, origins: pd.DatetimeIndex, errors: np.ndarray) -> np.ndarray:
        below, above = np.array([self._factors_on(day) for day in origins.floor("D")]).T[..., None]
        return errors * np.where(errors < 0, below, above)

    def _factors_on(self, day: pd.Timestamp) -> np.ndarray:
        if day not in self._factors:
            probes = [self._probe(day - age * DAY) for age in range(1, ADAPTATION_DAYS + 1)]
            scores = np.concatenate([scores for scores, _ in probes], axis=1)
            known = np.concatenate([known for _, known in probes]) <= day.timestamp()
            scores = scores[:, known]
            factors = np.ones(2)
            if scores.size:
                count = scores.shape[1] / self.model.target.horizon_steps
                # The conformal correction: few errors call for a higher quantile of them.
                level = min(LEVELS["q95"] * (1 + 1 / count), 0.99)
                found = np.clip(np.quantile(scores, level, axis=1), *_FACTOR_RANGE)
                factors += (found - 1) * min(1, count / _ENOUGH_ERRORS)
            self._factors[day] = factors
        return self._factors[day]

    def _probe(self, day: pd.Timestamp) -> tuple[np.ndarray, np.ndarray]:
        """A day's errors as shares of the band below and above, and when each became known."""
        if day not in self._probes:
            origins = pd.date_range(day, periods=_PROBES_A_DAY, freq=24 // _PROBES_A_DAY * HOUR)
            # Errors on the model's own training data would be too small.
            origins = origins[origins >= self.model.data_end]
            self._probes[day] = np.empty((2, 0)), np.empty(0)
            if len(origins):
                view = self.line.view(origins)
                low, middle, high = self.model.bounds.quantiles_kw(view, self.mean_kw(origins))
                miss = self.line.actual(view) - middle
                widths = np.maximum([middle - low, high - middle], 1e-3 * view.unit_kw)
                usable = view.active & ~np.isnan(miss)
                scores = np.stack([-miss, miss]) / widths
                self._probes[day] = scores[:, usable], self.line.known_s(view)[usable]
        return self._probes[day]
