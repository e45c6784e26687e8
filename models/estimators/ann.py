"""The feed-forward network of Nair's thesis (5.3 and 5.4)."""

from typing import TYPE_CHECKING

import numpy as np

from wattahead.features.predictors import baseline_kw, departure_kw, weather_anomaly_kw
from wattahead.features.windows import View
from wattahead.models.estimators.network import Network

if TYPE_CHECKING:
    from torch import nn


class Ann(Network):
    """Two ReLU layers of 300 units map the lag window to the whole horizon.

    With weather, they also read the weather model's forecast, and correct the baseline.
    """

    reads_weather = True

    def inputs(self, view: View) -> list[np.ndarray]:
        target = view.target
        past = view.past(target.lag_days * target.day_steps)
        inputs_kw = past.filled_kw - target.mean_kw
        if target.weather:
            departures_kw = np.nan_to_num(departure_kw(view, past))
            inputs_kw = np.hstack([departures_kw, weather_anomaly_kw(view)])
        return [inputs_kw / target.scale_kw]

    def offset_kw(self, view: View) -> np.ndarray | float:
        return baseline_kw(view) if view.target.weather else view.target.mean_kw

    def build(self, input_size: int, horizon_steps: int, dropout: float) -> "nn.Module":
        from wattahead.models.estimators.modules import feed_forward

        return feed_forward(input_size, horizon_steps, dropout)

    def output(self, inputs: list[np.ndarray]) -> np.ndarray:
        # A layer's name is its position in the module.
        hidden = np.maximum(self.linear("0", inputs[0]), 0)
        return self.linear("6", np.maximum(self.linear("3", hidden), 0))


class ThesisAnn(Ann):
    """The same with no weather and no following of level shifts, as in the thesis."""

    reads_weather = False
    follows_level_shifts = False
