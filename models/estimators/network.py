"""What the networks that forecast a mean share: fitting, refitting and their stored form."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor, nn

from wattahead.features.windows import Examples, View
from wattahead.models.estimators.base import Forecaster, Settings
from wattahead.models.estimators.training import train_network


class Network(Forecaster):
    """A torch module whose output, times the target's scale, is added to `offset_kw`."""

    @abstractmethod
    def inputs(self, view: View) -> list[np.ndarray]:
        """The arguments of the module, each with a row for each origin."""

    @abstractmethod
    def build(self, input_size: int, horizon_steps: int, dropout: float) -> nn.Module:
        """An untrained module. `input_size` is the length of the first input's last axis."""

    @abstractmethod
    def offset_kw(self, view: View) -> np.ndarray | float:
        """The forecast that the module corrects."""

    def fit(self, train: Examples, validation: Examples, settings: Settings) -> dict[str, list]:
        curves = self._train(train, self._tensors(validation), settings)
        self.params["epochs"] = int(np.argmin(curves["validation_loss"])) + 1
        return curves

    def refit(self, everything: Examples, settings: Settings) -> None:
        self._train(everything, None, replace(settings, max_epochs=self.params["epochs"]))

    def update(self, everything: Examples, settings: Settings) -> None:
        gentle = replace(
            settings,
            max_epochs=-(-self.params["epochs"] // 3),
            learning_rate=settings.learning_rate / 3,
        )
        self._train(everything, None, gentle, warm=True)

    def _train(
        self,
        train: Examples,
        validation: list[Tensor] | None,
        settings: Settings,
        warm: bool = False,
    ) -> dict[str, list]:
        data = self._tensors(train)
        self.params["sizes"] = [data[0].shape[-1], data[-1].shape[-1]]
        with torch.random.fork_rng():
            torch.manual_seed(settings.seed)
            module = self._built(settings.dropout)
            if warm:
                module.load_state_dict(self._module.state_dict())
            curves = train_network(module, data, validation, settings)
        self.arrays = {name: value.numpy() for name, value in module.state_dict().items()}
        self.__dict__.pop("_module", None)
        return curves

    def predict(self, view: View) -> np.ndarray:
        with torch.no_grad():
            output = self._module(*map(_tensor, self.inputs(view))).numpy()
        return self.offset_kw(view) + output * view.target.scale_kw

    def _built(self, dropout: float) -> nn.Module:
        input_size, horizon_steps = self.params["sizes"]
        return self.build(input_size, horizon_steps, dropout)

    @cached_property
    def _module(self) -> nn.Module:
        module = self._built(dropout=0.0)
        module.load_state_dict({name: _tensor(value) for name, value in self.arrays.items()})
        return module.eval()

    def _tensors(self, examples: Examples) -> list[Tensor]:
        view = examples.view
        wanted = (examples.actual_kw - self.offset_kw(view)) / view.target.scale_kw
        return [_tensor(values) for values in (*self.inputs(view), wanted)]


def _tensor(values: np.ndarray) -> Tensor:
    return torch.from_numpy(np.ascontiguousarray(values, dtype=np.float32))
