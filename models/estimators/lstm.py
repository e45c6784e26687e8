"""An LSTM that corrects the baseline."""

import numpy as np
from torch import Tensor, nn

from wattahead.features.predictors import baseline_kw, departure_kw, step_predictors
from wattahead.features.windows import View
from wattahead.models.estimators.network import Network


class Lstm(Network):
    """An LSTM reads the lag window in two-hour means; a small head corrects the baseline."""

    reads_weather = True

    def inputs(self, view: View) -> list[np.ndarray]:
        target = view.target
        past = view.past(target.lag_days * target.day_steps)
        channels = np.stack([np.nan_to_num(departure_kw(view, past)), past.profile_kw], axis=-1)
        pooled = channels.reshape(len(view), -1, target.day_steps // 12, 2).mean(axis=2)
        return [step_predictors(view), pooled / target.scale_kw]

    def offset_kw(self, view: View) -> np.ndarray:
        return baseline_kw(view)

    def build(self, input_size: int, horizon_steps: int, dropout: float) -> nn.Module:
        return _EncoderHead(input_size, dropout)


class _EncoderHead(nn.Module):
    def __init__(self, predictors: int, dropout: float, width: int = 32) -> None:
        super().__init__()
        self.encoder = nn.LSTM(2, width, batch_first=True)
        self.mix = nn.Linear(predictors, width)
        self.head = nn.Sequential(nn.ReLU(), nn.Dropout(dropout), nn.Linear(width, 1))

    def forward(self, predictors: Tensor, past: Tensor) -> Tensor:
        _, (state, _) = self.encoder(past)
        return self.head(self.mix(predictors) + state[0][:, None]).squeeze(-1)
