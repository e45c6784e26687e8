"""Replay regular retraining over a past period. Nothing is registered or promoted."""

import logging
from dataclasses import replace

import pandas as pd

from wattahead.errors import InputError
from wattahead.models.trained import TrainedModel
from wattahead.pipelines.config import Site
from wattahead.pipelines.config.section import parse_duration
from wattahead.pipelines.forecast import Models
from wattahead.pipelines.series import known_by
from wattahead.pipelines.times import local
from wattahead.pipelines.weather import site_weather

log = logging.getLogger(__name__)


class Lifecycle:
    def __init__(
        self, site: Site, data: pd.DataFrame, steps: pd.DatetimeIndex, every: str | None
    ) -> None:
        self._site, self._data, self._times = site, data, steps[:0]
        self.notes: list[str] = []
        if every is not None:
            try:
                interval = parse_duration(f"{every}d" if str(every).isdigit() else every)
            except ValueError as error:
                raise InputError(f"Retraining every '{every}' is not possible. {error}.") from None
            self._times = pd.date_range(steps[0], steps[-1], freq=interval)[1:]

    def of(self, models: Models) -> Models:
        """`models`, with those that `retrain` would have promoted in their place."""
        if self._times.empty:
            return models
        from wattahead.pipelines.retraining.challenge import Challenge

        site, current = self._site, models
        weather = site_weather(site, self._data.index[0], self._times[-1])
        promotions: dict[str, list[tuple[pd.Timestamp, TrainedModel]]] = {}
        tried = {target: model.data_end for target, model in models.by_target.items()}
        for time in self._times:
            known = known_by(self._data, time)
            for target in site.targets:
                verdict = Challenge(site, known, weather, current).verdict(target, tried[target])
                if verdict.challenger is None:
                    continue
                tried[target] = time
                log.info("%s, %s: %s", local(site, time), target, verdict.reason)
                if verdict.won:
                    current = current.with_model(target, verdict.challenger.model)
                    promotions.setdefault(target, []).append((time, verdict.challenger.model))
        count = sum(map(len, promotions.values()))
        self.notes.append(f"{len(self._times)} retrainings were replayed, with {count} promotions.")
        return replace(models, promotions=promotions)
