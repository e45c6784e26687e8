"""The feed-forward network of Nair's thesis (5.3 and 5.4)."""

import numpy as np
from torch import nn

from wattahead.features.windows import View
from wattahead.models.estimators.network import Network


class Ann(Network):
    """Two ReLU layers of 300 units map the lag window to the whole horizon."""

    def inputs(self, view: View) -> list[np.ndarray]:
        target = view.target
        window = view.past(target.lag_days * target.day_steps).filled_kw
        return [(window - target.mean_kw) / target.scale_kw]

    def build(self, input_size: int, horizon_steps: int, dropout: float) -> nn.Module:
        return nn.Sequential(
            *(nn.Linear(input_size, 300), nn.ReLU(), nn.Dropout(dropout)),
            *(nn.Linear(300, 300), nn.ReLU(), nn.Dropout(dropout)),
            nn.Linear(300, horizon_steps),
        )
