"""A linear correction to the recent profile."""

import numpy as np

from wattahead.features.predictors import baseline_kw, step_predictors
from wattahead.features.windows import Examples, View
from wattahead.models.estimators.base import Forecaster, Settings

_PENALTIES_PER_ROW = (1e-4, 1e-3, 1e-2, 1e-1, 1.0)


class Ridge(Forecaster):
    reads_weather = True

    def fit(self, train: Examples, validation: Examples, settings: Settings) -> dict[str, list]:
        inputs, wanted = _rows(train)
        fits = {penalty: _weights(inputs, wanted, penalty) for penalty in _PENALTIES_PER_ROW}
        inputs, wanted = _rows(validation)
        best = min(fits, key=lambda penalty: np.mean((inputs @ fits[penalty] - wanted) ** 2))
        self.params, self.arrays = {"penalty": best}, {"weights": fits[best]}
        return {}

    def refit(self, everything: Examples, settings: Settings) -> None:
        self.arrays = {"weights": _weights(*_rows(everything), self.params["penalty"])}

    def predict(self, view: View) -> np.ndarray:
        correction = step_predictors(view) @ self.arrays["weights"]
        return baseline_kw(view) + correction * view.target.scale_kw


def _weights(inputs: np.ndarray, wanted: np.ndarray, penalty: float) -> np.ndarray:
    from sklearn import linear_model

    return linear_model.Ridge(penalty * len(wanted), fit_intercept=False).fit(inputs, wanted).coef_


def _rows(examples: Examples) -> tuple[np.ndarray, np.ndarray]:
    view = examples.view
    wanted = (examples.actual_kw - baseline_kw(view)) / view.target.scale_kw
    seen = ~np.isnan(wanted)
    return step_predictors(view)[seen], wanted[seen]
