"""Send each forecast of one target to the newest model that has the inputs it needs."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from wattahead.features.clock import unix_seconds
from wattahead.features.windows import Context, View
from wattahead.models.adaptive import AdaptiveForecaster
from wattahead.models.metrics import LEVELS, Assessment, quantile_name
from wattahead.models.stand_ins import stand_ins
from wattahead.models.trained import TrainedModel
from wattahead.models.uncertainty.scenarios import PathsByOrigin

Promotions = Sequence[tuple[pd.Timestamp, TrainedModel]]
"""Later models in order, each with the time from which it is used."""

_BAND = tuple(LEVELS.values())
_BATCH_VALUES = 200_000


@dataclass(frozen=True)
class _Route:
    """The part of some origins' forecasts that one forecaster makes."""

    forecaster: AdaptiveForecaster
    rows: np.ndarray
    """The positions of its origins among all."""
    view: View
    leads: np.ndarray
    """By its origins and lead, whether it is the one that forecasts."""

    @cached_property
    def mean_kw(self) -> np.ndarray:
        return self.forecaster.mean_kw(self.view)


class ModelRouter:
    """One target's forecasts from any time in the span of `origins`.

    Each lead is forecast by the best model that has its weather, and otherwise by the one that
    needs none. Each of `promotions` takes over at its time. The library, the commands and the
    service all forecast through this.
    """

    def __init__(
        self,
        model: TrainedModel,
        power_kw: pd.Series,
        origins: pd.DatetimeIndex,
        context: Context | None = None,
        promotions: Promotions = (),
    ) -> None:
        weather = context.weather if context else None

        def best_first(newest: TrainedModel) -> list[AdaptiveForecaster]:
            models = (newest.fallback, newest, *stand_ins(newest, weather))
            return [AdaptiveForecaster(m, power_kw, origins, context) for m in models[::-1] if m]

        self.model, self._promoted_s = model, [since.timestamp() for since, _ in promotions]
        self._models = [model, *(each for _, each in promotions)]
        self._forecasters = [best_first(each) for each in self._models]
        self.timeline = self._forecasters[0][-1].timeline
        self._single: tuple[int, list[_Route]] | None = None

    def updated(self, power_kw: pd.Series, context: Context) -> "ModelRouter":
        """The same on a newer series, with the same weather. It is much quicker than a new one."""
        later = copy.copy(self)
        later._forecasters = [
            [each.updated(power_kw, context) for each in ranked] for ranked in self._forecasters
        ]
        later.timeline, later._single = later._forecasters[0][-1].timeline, None
        timelines = (each.timeline for ranked in later._forecasters for each in ranked)
        # Each target's meter may report by itself.
        return self if all(t.unchanged_steps == len(t.times) for t in timelines) else later

    def lacks_weather(self, origins: pd.DatetimeIndex) -> np.ndarray:
        """Whether a fallback forecasts any lead from each origin, for want of weather."""
        lacking = np.zeros(len(origins), bool)
        if fallbacks := [each.fallback for each in self._models if each.fallback]:
            for route in self._routes(origins):
                lacking[route.rows] |= any(route.forecaster.model is each for each in fallbacks)
        return lacking

    def mean_kw(self, origins: pd.DatetimeIndex) -> np.ndarray:
        """The mean power by origin and lead."""
        mean = np.zeros((len(origins), self.model.target.horizon_steps))
        for route in self._routes(origins):
            mean[route.rows] += np.where(route.leads, route.mean_kw, 0)
        return mean

    def quantiles_kw(
        self, origins: pd.DatetimeIndex, mean_kw: np.ndarray, levels: Sequence[float] = _BAND
    ) -> np.ndarray:
        """The quantiles around `mean_kw`, by level, origin and lead."""
        quantiles = np.zeros((len(levels), *mean_kw.shape))
        for route in self._routes(origins):
            found = route.forecaster.quantiles_kw(route.view, mean_kw[route.rows], levels)
            quantiles[:, route.rows] += np.where(route.leads, found, 0)
        return quantiles

    def error_paths(self, origins: pd.DatetimeIndex) -> PathsByOrigin:
        """Each origin gets the paths of the forecaster that makes most of its leads."""
        forecasters = [each for ranked in self._forecasters for each in ranked]
        last_of_generation = np.cumsum([len(ranked) for ranked in self._forecasters]) - 1
        chosen, widths = last_of_generation[self._generations(origins)], None
        if len(forecasters) > len(self._models) or self.timeline.away.any():
            widths = np.ones((len(origins), self.model.target.horizon_steps), np.float32)
            most_leads = np.zeros(len(origins), int)
            for route in self._routes(origins):
                leads = route.leads.sum(axis=1)
                wins = leads > most_leads[route.rows]
                rows = route.rows[wins]
                chosen[rows], most_leads[rows] = forecasters.index(route.forecaster), leads[wins]
                widths[rows] = route.forecaster.path_widths(route.view)[wins]
        days = unix_seconds(origins) // 86400
        pairs, which = np.unique(days * len(forecasters) + chosen, return_inverse=True)
        stored = {number: forecasters[number].stored_paths() for number in set(chosen.tolist())}
        sources = [
            replace(
                stored[n], recent=forecasters[n].recent_paths(pd.Timestamp(day, unit="D", tz="UTC"))
            )
            for day, n in zip(*np.divmod(pairs, len(forecasters)), strict=True)
        ]
        return PathsByOrigin(sources, which, widths)

    def forecast(self, origin: pd.Timestamp, levels: Sequence[float] = _BAND) -> pd.DataFrame:
        """One horizon, with the columns `time`, `mean` and one for each quantile."""
        target = self.model.target
        times = pd.date_range(origin, periods=target.horizon_steps, freq=target.step)
        return pd.DataFrame({"time": times, **self.columns_kw(origin, levels)})

    def columns_kw(
        self, origin: pd.Timestamp, levels: Sequence[float] = _BAND
    ) -> dict[str, np.ndarray]:
        """One horizon's `mean` and each of its quantiles, by name."""
        mean = self.mean_kw(origins := pd.DatetimeIndex([origin]))
        quantiles = self.quantiles_kw(origins, mean, levels)[:, 0]
        return {"mean": mean[0], **dict(zip(map(quantile_name, levels), quantiles, strict=True))}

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

    def _generations(self, origins: pd.DatetimeIndex) -> np.ndarray:
        """For each origin, the number of promotions that have taken place."""
        return np.searchsorted(self._promoted_s, unix_seconds(origins), side="right")

    def _routes(self, origins: pd.DatetimeIndex) -> Iterable[_Route]:
        """A live forecast asks for one origin several times, so the last single one is kept."""
        if len(origins) != 1:
            return self._new_routes(origins)
        origin_s = unix_seconds(origins)[0]
        if (single := self._single) is None or single[0] != origin_s:
            single = self._single = origin_s, list(self._new_routes(origins))
        return single[1]

    def _new_routes(self, origins: pd.DatetimeIndex) -> Iterator[_Route]:
        """Share out every lead at which there can be power, a batch of origins at a time."""
        generations = self._generations(origins)
        batch = max(1, _BATCH_VALUES // self.model.target.horizon_steps)
        for generation in np.unique(generations):
            own = np.flatnonzero(generations == generation)
            for first in range(0, len(own), batch):
                rows = own[first : first + batch]
                yield from _shared_out(self._forecasters[generation], origins[rows], rows)


def _shared_out(
    best_first: list[AdaptiveForecaster], origins: pd.DatetimeIndex, rows: np.ndarray
) -> Iterator[_Route]:
    taken = np.zeros((len(rows), best_first[0].model.target.horizon_steps), bool)
    for forecaster in best_first:
        view = forecaster.timeline.view(origins)
        leads = view.active & view.has_weather & ~taken
        taken |= leads
        if (used := leads.any(axis=1)).any():
            yield _Route(forecaster, rows[used], view.rows(used), leads[used])
        if (taken | ~view.active).all():
            return
