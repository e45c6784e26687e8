"""One target's models in turn: each origin gets the newest one that has what it needs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from wattahead.features.windows import Context
from wattahead.models.adaptive import AdaptiveForecaster
from wattahead.models.metrics import LEVELS
from wattahead.models.trained import TrainedModel
from wattahead.models.uncertainty.scenarios import ErrorPaths, PathsByOrigin

Succession = Sequence[tuple[pd.Timestamp, TrainedModel]]
"""Later models in order, each with the time from which it is used."""


class ModelRouter:
    def __init__(
        self,
        model: TrainedModel,
        power_kw: pd.Series,
        origins: pd.DatetimeIndex,
        context: Context | None = None,
        successors: Succession = (),
    ) -> None:
        self.model = model
        self._runners = [
            (since, AdaptiveForecaster(each, power_kw, origins, context))
            for since, newest in [(None, model), *successors]
            for each in (newest.fallback, newest)
            if each
        ]
        self.line = self._runners[0][1].line

    def _chosen(self, origins: pd.DatetimeIndex) -> np.ndarray:
        chosen = np.zeros(len(origins), dtype=int)
        for number, (since, runner) in enumerate(self._runners[1:], 1):
            ready = np.ones(len(origins), bool) if since is None else origins >= since
            if runner.model.target.weather:
                ready[ready] = runner.line.view(origins[ready]).has_weather
            chosen[ready] = number
        return chosen

    def _shares(self, origins: pd.DatetimeIndex) -> Iterator[tuple[AdaptiveForecaster, np.ndarray]]:
        chosen = self._chosen(origins)
        for number in np.unique(chosen):
            yield self._runners[number][1], chosen == number

    def lacks_weather(self, origins: pd.DatetimeIndex) -> np.ndarray:
        """Where a fallback stands in."""
        fallbacks = [runner.model.fallback for _, runner in self._runners]
        stands_in = [any(r.model is each for each in fallbacks) for _, r in self._runners]
        return np.array(stands_in)[self._chosen(origins)]

    def mean_kw(self, origins: pd.DatetimeIndex) -> np.ndarray:
        mean = np.empty((len(origins), self.model.target.horizon_steps))
        for runner, rows in self._shares(origins):
            mean[rows] = runner.mean_kw(origins[rows])
        return mean

    def quantiles_kw(self, origins: pd.DatetimeIndex, mean_kw: np.ndarray) -> np.ndarray:
        quantiles = np.empty((len(LEVELS), *mean_kw.shape))
        for runner, rows in self._shares(origins):
            quantiles[:, rows] = runner.quantiles_kw(origins[rows], mean_kw[rows])
        return quantiles

    def spread(self, origins: pd.DatetimeIndex) -> PathsByOrigin:
        chosen, days = self._chosen(origins), origins.floor("D")
        which, pairs = pd.MultiIndex.from_arrays([chosen, days]).factorize()
        runners = {number: self._runners[number][1] for number in np.unique(chosen)}
        stored = {n: ErrorPaths.of(each.model.bounds, each.line) for n, each in runners.items()}
        sources = [replace(stored[n], recent=runners[n].recent_paths(day)) for n, day in pairs]
        return PathsByOrigin(sources, which)

    def forecast(self, origin: pd.Timestamp) -> pd.DataFrame:
        """One horizon, with the columns `time`, `mean` and the quantiles."""
        origins, target = pd.DatetimeIndex([origin]), self.model.target
        mean = self.mean_kw(origins)
        quantiles = dict(zip(LEVELS, self.quantiles_kw(origins, mean)[:, 0], strict=True))
        times = pd.date_range(origin, periods=target.horizon_steps, freq=target.step)
        return pd.DataFrame({"time": times, "mean": mean[0], **quantiles})
