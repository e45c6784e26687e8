"""An LSTM that corrects the baseline."""

from typing import TYPE_CHECKING

import numpy as np

from wattahead.features.predictors import baseline_kw, departure_kw, step_predictors
from wattahead.features.windows import View
from wattahead.models.estimators.network import Network

if TYPE_CHECKING:
    from torch import nn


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

    def build(self, input_size: int, horizon_steps: int, dropout: float) -> "nn.Module":
        from wattahead.models.estimators.modules import EncoderHead

        return EncoderHead(input_size, dropout)

    def output(self, inputs: list[np.ndarray]) -> np.ndarray:
        predictors, past = inputs
        hidden = self.linear("mix", predictors) + self._encoded(past)[:, None]
        return self.linear("head.2", np.maximum(hidden, 0))[..., 0]

    def _encoded(self, past: np.ndarray) -> np.ndarray:
        """The LSTM's last hidden state. Its gates are stored as input, forget, cell and output."""
        from_input, from_state, *biases = (
            self.arrays[f"encoder.{name}_l0"]
            for name in ("weight_ih", "weight_hh", "bias_ih", "bias_hh")
        )
        bias, width = sum(biases), from_state.shape[1]
        state, cell = np.zeros((2, len(past), width), np.float32)
        # The logistic function is (1 + tanh(x / 2)) / 2, so one call of tanh serves all four gates.
        halves = np.repeat(np.array([0.5, 0.5, 1, 0.5], np.float32), width)
        from_past = (past @ from_input.T + bias).swapaxes(0, 1) * halves
        from_state, offsets = from_state.T * halves, 1 - halves
        for given in from_past:
            gates = np.tanh(given + state @ from_state) * halves + offsets
            admit, keep, new, emit = gates.reshape(-1, 4, width).swapaxes(0, 1)
            cell = keep * cell + admit * new
            state = emit * np.tanh(cell)
        return state
