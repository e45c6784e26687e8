"""Send each forecast of one target to the newest model that has the inputs it needs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from wattahead.features.windows import Context
from wattahead.models.adaptive import AdaptiveForecaster
from wattahead.models.metrics import LEVELS, Assessment, quantile_name
from wattahead.models.trained import TrainedModel
from wattahead.models.uncertainty.scenarios import PathsByOrigin

Promotions = Sequence[tuple[pd.Timestamp, TrainedModel]]
"""Later models in order, each with the time from which it is used."""

_BAND = tuple(LEVELS.values())


class ModelRouter:
    """One target's forecasts from any time in the span of `origins`.

    A model that reads weather yields to its fallback where there is none, and each of `promotions`
    takes over at its time. The library, the commands and the service all forecast through this.
    """

    def __init__(
        self,
        model: TrainedModel,
        power_kw: pd.Series,
        origins: pd.DatetimeIndex,
        context: Context | None = None,
        promotions: Promotions = (),
    ) -> None:
        self.model = model
        self._forecasters = [
            (since, AdaptiveForecaster(each, power_kw, origins, context))
            for since, newest in [(None, model), *promotions]
            for each in (newest.fallback, newest)
            if each
        ]
        self.timeline = self._forecasters[0][1].timeline

    def lacks_weather(self, origins: pd.DatetimeIndex) -> np.ndarray:
        """Whether a fallback forecasts from each origin, for want of weather."""
        models = [forecaster.model for _, forecaster in self._forecasters]
        is_fallback = [any(model is each.fallback for each in models) for model in models]
        return np.array(is_fallback)[self._chosen(origins)]

    def mean_kw(self, origins: pd.DatetimeIndex) -> np.ndarray:
        """The mean power by origin and lead."""
        mean = np.empty((len(origins), self.model.target.horizon_steps))
        for forecaster, rows in self._routed(origins):
            mean[rows] = forecaster.mean_kw(origins[rows])
        return mean

    def quantiles_kw(
        self, origins: pd.DatetimeIndex, mean_kw: np.ndarray, levels: Sequence[float] = _BAND
    ) -> np.ndarray:
        """The quantiles around `mean_kw`, by level, origin and lead."""
        quantiles = np.empty((len(levels), *mean_kw.shape))
        for forecaster, rows in self._routed(origins):
            quantiles[:, rows] = forecaster.quantiles_kw(origins[rows], mean_kw[rows], levels)
        return quantiles

    def error_paths(self, origins: pd.DatetimeIndex) -> PathsByOrigin:
        chosen, days = self._chosen(origins), origins.floor("D")
        which, pairs = pd.MultiIndex.from_arrays([chosen, days]).factorize()
        used = {number: self._forecasters[number][1] for number in np.unique(chosen)}
        stored = {n: each.model.error_paths(each.timeline) for n, each in used.items()}
        sources = [replace(stored[n], recent=used[n].recent_paths(day)) for n, day in pairs]
        return PathsByOrigin(sources, which)

    def forecast(self, origin: pd.Timestamp, levels: Sequence[float] = _BAND) -> pd.DataFrame:
        """One horizon, with the columns `time`, `mean` and one for each quantile."""
        origins, target = pd.DatetimeIndex([origin]), self.model.target
        mean = self.mean_kw(origins)
        quantiles = self.quantiles_kw(origins, mean, levels)[:, 0]
        columns = dict(zip(map(quantile_name, levels), quantiles, strict=True))
        times = pd.date_range(origin, periods=target.horizon_steps, freq=target.step)
        return pd.DataFrame({"time": times, "mean": mean[0], **columns})

    def assess(
        self, origins: pd.DatetimeIndex, mean_kw: np.ndarray, levels: Sequence[float] = _BAND
    ) -> Assessment:
        """The forecasts whose means are `mean_kw`, beside what was measured."""
        view = self.timeline.view(origins)
        return Assessment(
            forecaster=self.model.name,
            origins=origins,
            step_hours=self.model.target.step_hours,
            actual_kw=self.timeline.actual(view),
            mean_kw=mean_kw,
            quantiles_kw=self.quantiles_kw(origins, mean_kw, levels),
            active=view.active,
            levels=tuple(levels),
        )

    def _chosen(self, origins: pd.DatetimeIndex) -> np.ndarray:
        """For each origin, the position of the forecaster that answers."""
        chosen = np.zeros(len(origins), dtype=int)
        for number, (since, forecaster) in enumerate(self._forecasters[1:], 1):
            ready = np.ones(len(origins), bool) if since is None else origins >= since
            if forecaster.model.target.weather:
                ready[ready] = forecaster.timeline.view(origins[ready]).has_weather
            chosen[ready] = number
        return chosen

    def _routed(self, origins: pd.DatetimeIndex) -> Iterator[tuple[AdaptiveForecaster, np.ndarray]]:
        chosen = self._chosen(origins)
        for number in np.unique(chosen):
            yield self._forecasters[number][1], chosen == number
