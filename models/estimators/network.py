"""What the networks that forecast a mean share: fitting, refitting and their stored form.

A forecast runs the stored arrays with NumPy, and so needs no torch.
"""

import threading
from abc import abstractmethod
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from wattahead.features.windows import Examples, View
from wattahead.models.estimators.base import Forecaster, Settings

if TYPE_CHECKING:
    from torch import nn

# Torch draws first weights and dropout from one generator, which all threads share.
_generator = threading.Lock()


class Network(Forecaster):
    """A network whose output, times the target's scale, is added to `offset_kw`."""

    @abstractmethod
    def inputs(self, view: View) -> list[np.ndarray]:
        """The arguments of the network, each with a row for each origin."""

    @abstractmethod
    def build(self, input_size: int, horizon_steps: int, dropout: float) -> "nn.Module":
        """An untrained module. `input_size` is the length of the first input's last axis."""

    @abstractmethod
    def output(self, inputs: list[np.ndarray]) -> np.ndarray:
        """What the trained module gives for `inputs`, computed from `arrays`."""

    @abstractmethod
    def offset_kw(self, view: View) -> np.ndarray | float:
        """The forecast that the network corrects."""

    def fit(self, train: Examples, validation: Examples, settings: Settings) -> dict[str, list]:
        curves = self._train(train, self._data(validation), settings)
        self.params["epochs"] = int(np.argmin(curves["validation_loss"])) + 1
        return curves

    def refit(self, everything: Examples, settings: Settings) -> None:
        # Going on from the fitted weights is as accurate as starting afresh, in half the epochs.
        shorter = replace(settings, max_epochs=-(-self.params["epochs"] // 2))
        self._train(everything, None, shorter, warm=True)

    def update(self, everything: Examples, settings: Settings) -> None:
        gentle = replace(
            settings,
            max_epochs=-(-self.params["epochs"] // 3),
            learning_rate=settings.learning_rate / 3,
        )
        self._train(everything, None, gentle, warm=True)

    def predict(self, view: View) -> np.ndarray:
        inputs = [np.ascontiguousarray(each, np.float32) for each in self.inputs(view)]
        return self.offset_kw(view) + self.output(inputs) * view.target.scale_kw

    def linear(self, layer: str, values: np.ndarray) -> np.ndarray:
        """Apply the stored linear layer of that name."""
        return values @ self.arrays[f"{layer}.weight"].T + self.arrays[f"{layer}.bias"]

    def _train(
        self,
        train: Examples,
        validation: list[np.ndarray] | None,
        settings: Settings,
        warm: bool = False,
    ) -> dict[str, list]:
        import torch

        from wattahead.models.estimators.training import train_network

        def tensors(arrays: list[np.ndarray]) -> list[torch.Tensor]:
            return [torch.from_numpy(np.ascontiguousarray(each, np.float32)) for each in arrays]

        data = self._data(train)
        input_size, horizon_steps = data[0].shape[-1], data[-1].shape[-1]
        self.params["sizes"] = [input_size, horizon_steps]
        with ExitStack() as seeded:
            seeded.enter_context(_generator)
            seeded.enter_context(torch.random.fork_rng())
            torch.manual_seed(settings.seed)
            module = self.build(input_size, horizon_steps, settings.dropout)
            if not settings.dropout:
                seeded.close()
            if warm:
                module.load_state_dict({k: torch.tensor(v) for k, v in self.arrays.items()})
            held_out = tensors(validation) if validation else None
            curves = train_network(module, tensors(data), held_out, settings)
        self.arrays = {name: value.numpy() for name, value in module.state_dict().items()}
        return curves

    def _data(self, examples: Examples) -> list[np.ndarray]:
        view = examples.view
        wanted = (examples.actual_kw - self.offset_kw(view)) / view.target.scale_kw
        return [*self.inputs(view), wanted]
