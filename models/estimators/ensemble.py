"""A weighted mean of the best estimators."""

from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from wattahead.features.windows import Examples, View
from wattahead.models.estimators.base import Forecaster, Settings
from wattahead.models.estimators.catalogue import forecaster_class
from wattahead.models.metrics import rmse

_MEMBERS = 3
_SIMPLE_ESTIMATORS = ("arima", "profile")
# With this many days of history, the simple estimator gets half of the weight.
_HALF_WEIGHT_DAYS = 35


def blend_weights(errors_kw: Mapping[str, np.ndarray]) -> dict[str, float]:
    """Weights for the estimators with the smallest validation errors.

    They lie halfway between the least-squares weights and equal ones, since a few weeks of
    validation say little about which member will do best in the next season.
    """
    names = sorted(errors_kw, key=lambda name: rmse(errors_kw[name]))[:_MEMBERS]
    errors = np.nan_to_num(np.stack([errors_kw[name].ravel() for name in names], axis=1))
    errors /= np.linalg.norm(errors) + 1e-12
    # The extra row keeps the weights from all being zero; dividing by their sum does the rest.
    best = nnls(np.vstack([errors, np.ones(len(names))]), np.r_[np.zeros(len(errors)), 1])[0]
    return dict(zip(names, ((best / best.sum() + 1 / len(names)) / 2).tolist(), strict=True))


def shrunk_to_simple(
    weights: dict[str, float], fitted: Collection[str], days: float
) -> dict[str, float]:
    """The weights, shifted to a simple estimator while the history is short.

    What a model learns from a few weeks is mostly their weather, which validation cannot show.
    """
    simple = next((name for name in _SIMPLE_ESTIMATORS if name in fitted), None)
    if simple is None:
        return weights
    share = 1 / (1 + (days / _HALF_WEIGHT_DAYS) ** 2)
    shifted = {name: (1 - share) * weight for name, weight in weights.items()}
    return shifted | {simple: shifted.get(simple, 0) + share}


class Ensemble(Forecaster):
    """A weighted mean that is built from fitted members, and stores a copy of each."""

    @classmethod
    def of(cls, fitted: Mapping[str, Forecaster], weights: dict[str, float]) -> "Ensemble":
        params = {"weights": weights, "members": {name: fitted[name].params for name in weights}}
        arrays = {f"{n}:{key}": value for n in weights for key, value in fitted[n].arrays.items()}
        return cls(params, arrays)

    def update(self, everything: Examples, settings: Settings) -> None:
        for member in self._members.values():
            member.update(everything, settings)
        updated = self.of(self._members, self.params["weights"])
        self.params, self.arrays = updated.params, updated.arrays

    def predict(self, view: View) -> np.ndarray:
        weights = self.params["weights"]
        return np.sum([weights[n] * member.predict(view) for n, member in self._members.items()], 0)

    @cached_property
    def _members(self) -> dict[str, Forecaster]:
        def arrays(prefix: str) -> dict[str, np.ndarray]:
            return {
                k.removeprefix(prefix): v for k, v in self.arrays.items() if k.startswith(prefix)
            }

        members = self.params["members"].items()
        return {name: forecaster_class(name)(own, arrays(f"{name}:")) for name, own in members}
