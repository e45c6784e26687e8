"""A fitted estimator together with its scaling and its error bounds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from wattahead.features.target import Target
from wattahead.features.windows import Timeline, View
from wattahead.models.estimators.base import Forecaster
from wattahead.models.uncertainty.calibration import Bounds
from wattahead.models.uncertainty.scenarios import ErrorPaths


def clip_to_feasible(view: View, power_kw: np.ndarray) -> np.ndarray:
    """Keep power to what can occur: not negative, within the rating, and no PV at night."""
    return np.clip(power_kw.astype(float), 0, view.target.rating_kw) * view.active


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
            max_kw=max_kw.astype(np.float32),
        )
