"""ARIMA on what is left after the daily and weekly profiles.

A seasonal ARIMA at 5 minutes would carry 2016 lags in its state. Taking the profiles out first
leaves a small stationary model, whose Kalman state is brought up to each origin without refitting.
"""

import warnings
from itertools import product

import numpy as np

from wattahead.features.predictors import baseline_kw, smooth
from wattahead.features.windows import Examples, View
from wattahead.models.estimators.base import Forecaster, Settings

_FIT_STEPS = 3000
_FILTER_DAYS = 2


class Arima(Forecaster):
    def fit(self, train: Examples, validation: Examples, settings: Settings) -> dict[str, list]:
        from statsmodels.tsa.arima.model import ARIMA

        view = train.view
        past = train.history(_FIT_STEPS)
        series = (past.measured_kw - past.profile_kw)[0].astype(float) / view.target.scale_kw
        fits = []
        with warnings.catch_warnings():
            # An order that converges badly has a poor AIC and drops out by itself.
            warnings.simplefilter("ignore")
            for order in product((1, 2, 3), (0,), (0, 1)):
                try:
                    fits.append(ARIMA(series, order=order, trend="n").fit(cov_type="none"))
                except np.linalg.LinAlgError:
                    continue
        best = min(fits, key=lambda fit: np.nan_to_num(fit.aic, nan=np.inf))
        weekly, residual_kw = _weekly_kw(view), train.actual_kw - baseline_kw(view)
        share = np.nansum(weekly * residual_kw) / (np.sum(weekly**2) + 1e-9)
        self.params = {"order": list(best.model.order), "weekly": float(np.clip(share, 0, 1))}
        self.arrays = {"ar": np.nan_to_num(best.arparams), "ma": np.nan_to_num(best.maparams)}
        return {}

    def predict(self, view: View) -> np.ndarray:
        past = view.past(_FILTER_DAYS * view.target.day_steps)
        residual_kw = continue_arma(
            past.measured_kw - past.profile_kw,
            self.arrays["ar"],
            self.arrays["ma"],
            view.target.horizon_steps,
        )
        return baseline_kw(view) + self.params["weekly"] * _weekly_kw(view) + residual_kw


def _weekly_kw(view: View) -> np.ndarray:
    """How far the profile of working days, or of days off, lies from that of all days."""
    return smooth(view.day_type_profile_kw() - view.profile_kw(), view)


def continue_arma(past: np.ndarray, ar: np.ndarray, ma: np.ndarray, steps: int) -> np.ndarray:
    """Forecast each row of `past` with the steady-state Kalman filter. A blank updates nothing."""
    size = max(len(ar), len(ma) + 1)
    transition = np.eye(size, k=1)
    transition[: len(ar), 0] = ar
    gain = np.concatenate([[1.0], ma, np.zeros(size - len(ma) - 1)])
    state = np.zeros((len(past), size))
    for value in past.T:
        state = (state + np.nan_to_num(value - state[:, 0])[:, None] * gain) @ transition.T
    ahead = np.empty((len(past), steps))
    for lead in range(steps):
        ahead[:, lead] = state[:, 0]
        state = state @ transition.T
    return ahead
