"""A fitted estimator together with its scaling and its error bounds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from wattahead.features.level_shifts import follow_level_shifts
from wattahead.features.target import Target
from wattahead.features.windows import Timeline, View
from wattahead.models.estimators.base import Forecaster
from wattahead.models.estimators.catalogue import ENSEMBLE
from wattahead.models.uncertainty.calibration import Bounds
from wattahead.models.uncertainty.scenarios import ErrorPaths
from wattahead.models.weather.base import QuantileModel


def clip_to_feasible(view: View, power_kw: np.ndarray) -> np.ndarray:
    """Keep power to what can occur: within the target's limits, and no PV at night."""
    return np.clip(power_kw.astype(float), view.target.min_kw, view.target.rating_kw) * view.active


def with_level_shifts(forecaster: Forecaster, view: View, mean_kw: np.ndarray) -> np.ndarray:
    """An estimator's forecasts, moved to the new level at origins that follow a sudden change."""
    if view.target.inputs_version == 1 or not forecaster.follows_level_shifts:
        return mean_kw
    return clip_to_feasible(view, follow_level_shifts(view, mean_kw))


@dataclass(frozen=True)
class TrainedModel:
    """All that training learns about one target, which is what the model store keeps."""

    name: str
    """The estimator's name in the catalogue."""
    target: Target
    forecaster: Forecaster
    bounds: Bounds
    data_end: pd.Timestamp
    """Nothing from this time on went into the model."""
    fallback: "TrainedModel | None" = None
    """The model that forecasts in place of one that reads weather, when there is no weather."""
    weather_model: QuantileModel | None = None
    """The model of power from weather alone, if training had weather."""
    weather_compared: bool = False
    """Whether training had enough weather to compare the estimators with and without it."""

    @property
    def estimators(self) -> list[str]:
        """The names of its estimator, of an ensemble's members, and of its fallback's."""
        members = self.forecaster.params["members"] if self.name == ENSEMBLE else ()
        return [self.name, *members, *(self.fallback.estimators if self.fallback else ())]

    @property
    def is_cold_start(self) -> bool:
        """Whether there was too little history to measure the model's errors."""
        return bool(np.isnan(self.bounds.mae_by_lead_kw).all())

    def error_paths(self, timeline: Timeline) -> ErrorPaths:
        """The errors on the held-out days, ready to apply at any step of `timeline`."""
        target, reference_kw = self.target, timeline.reference_kw(np.arange(len(timeline.times)))
        max_kw = 1.1 * reference_kw if target.solar else np.inf
        max_kw = np.where(timeline.active, np.minimum(max_kw, target.rating_kw or np.inf), 0)
        return ErrorPaths(
            relative_paths=self.bounds.relative_paths,
            path_origins_s=self.bounds.path_origins_s,
            data_end_s=self.data_end.timestamp(),
            seconds=timeline.seconds,
            reference_kw=reference_kw,
            min_kw=target.min_kw,
            max_kw=max_kw.astype(np.float32),
        )
