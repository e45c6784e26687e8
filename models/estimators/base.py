"""The interface of every estimator. Plug-ins know it as `wattahead.extend.Forecaster`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from wattahead.features.windows import Examples, View


@dataclass(frozen=True)
class Settings:
    """How networks and trees are trained.

    Parameters
    ----------
    seed
        The seed of the random numbers.
    max_epochs, patience
        The most epochs of training, and the number without improvement after which it stops.
    dropout, weight_decay, learning_rate
        The networks' regularisation, and their optimiser's step size.
    leaves, rows_per_leaf
        The most leaves in a tree, and the fewest examples in a leaf.
    """

    seed: int = 0
    max_epochs: int = 150
    patience: int = 8
    dropout: float = 0.0
    weight_decay: float = 0.0
    learning_rate: float = 1e-3
    leaves: int = 15
    rows_per_leaf: int = 300


@dataclass
class Forecaster(ABC):
    """A method that forecasts mean power.

    It keeps all that it learns in `params` (JSON) and `arrays`, since only those are stored.
    """

    reads_weather: ClassVar[bool] = False
    follows_level_shifts: ClassVar[bool] = True
    """Whether its forecasts give way to the last days' after a sudden change of level."""

    params: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)

    def fit(self, train: Examples, validation: Examples, settings: Settings) -> dict[str, list]:
        """Learn from `train`, stop or choose by `validation`, and return any loss curves."""
        return {}

    def refit(self, everything: Examples, settings: Settings) -> None:  # noqa: B027
        """Learn again from the whole history, keeping the choices that `fit` made."""

    def update(self, everything: Examples, settings: Settings) -> None:
        """Learn from a longer history, starting from what is already learned where that helps."""
        self.refit(everything, settings)

    @abstractmethod
    def predict(self, view: View) -> np.ndarray:
        """Mean power in kW, by origin and lead."""
