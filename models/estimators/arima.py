"""ARIMA on what is left after the daily and weekly profiles, or after the weather model.

A seasonal ARIMA at 5 minutes would carry 2016 lags in its state. Taking the profiles out first
leaves a small stationary model, whose Kalman state is brought up to each origin without refitting.
"""

import warnings
from functools import lru_cache
from itertools import product

import numpy as np

from wattahead.features.predictors import (
    baseline_kw,
    departure_kw,
    follows_weather,
    weather_anomaly_kw,
)
from wattahead.features.windows import Examples, View
from wattahead.models.estimators.base import Forecaster, Settings

_FIT_STEPS = 3000
_FILTER_DAYS = 2


class Arima(Forecaster):
    reads_weather = True

    def fit(self, train: Examples, validation: Examples, settings: Settings) -> dict[str, list]:
        from statsmodels.tsa.arima.model import ARIMA

        view = train.view
        last = view.rows(np.array([-1]))
        past = last.long_past(min(_FIT_STEPS, int(view.origins[-1] - view.origins[0])))
        series = departure_kw(last, past)[0].astype(float) / view.target.scale_kw
        fits = []
        with warnings.catch_warnings():
            # An order that converges badly has a poor AIC and drops out by itself.
            warnings.simplefilter("ignore")
            for order in product((1, 2, 3), (0,), (0, 1)):
                try:
                    model = ARIMA(series, order=order, trend="n", concentrate_scale=True)
                    fits.append(model.fit(cov_type="none", low_memory=True))
                except np.linalg.LinAlgError:
                    continue
        best = min(fits, key=lambda fit: np.nan_to_num(fit.aic, nan=np.inf))
        self.params = {"order": list(best.model.order)}
        residual_kw = train.actual_kw - baseline_kw(view)
        for name, regressor_kw in _regressors_kw(view).items():
            share = np.nansum(regressor_kw * residual_kw) / (np.sum(regressor_kw**2) + 1e-9)
            self.params[name] = float(np.clip(share, 0, 1))
            residual_kw = residual_kw - self.params[name] * regressor_kw
        self.arrays = {"ar": np.nan_to_num(best.arparams), "ma": np.nan_to_num(best.maparams)}
        return {}

    def predict(self, view: View) -> np.ndarray:
        past_kw = departure_kw(view, view.past(_FILTER_DAYS * view.target.day_steps))
        ar, ma = self.arrays["ar"], self.arrays["ma"]
        terms_kw = (self.params[name] * kw for name, kw in _regressors_kw(view).items())
        return (
            baseline_kw(view)
            + sum(terms_kw)
            + continue_arma(past_kw, ar, ma, view.target.horizon_steps)
        )


class ThesisArima(Arima):
    """The same with no weather and no following of level shifts, as in Nair's thesis."""

    reads_weather = False
    follows_level_shifts = False


def _regressors_kw(view: View) -> dict[str, np.ndarray]:
    """What is added to a profile, each in a fitted share: the type of day, and the weather."""
    if follows_weather(view):
        return {}
    weekly = {"weekly": view.smoothed(view.day_type_profile_kw() - view.profile_kw())}
    return weekly | ({"weather": weather_anomaly_kw(view)} if view.target.weather else {})


def continue_arma(past: np.ndarray, ar: np.ndarray, ma: np.ndarray, steps: int) -> np.ndarray:
    """Forecast each row of `past` with the steady-state Kalman filter. A blank updates nothing."""
    orders = tuple(ar), tuple(ma)
    to_state, from_state = _responses(*orders, past.shape[1], steps)
    # Without blanks the filter is linear, which spares a pass through every step.
    state, has_blanks = past @ to_state, np.isnan(past).any(axis=1)
    if has_blanks.any():
        state[has_blanks] = _filtered(past[has_blanks], *_state_space(*orders))
    return state @ from_state


def _state_space(ar: tuple[float, ...], ma: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The transition matrix and the filter's gain."""
    size = max(len(ar), len(ma) + 1)
    transition = np.eye(size, k=1)
    transition[: len(ar), 0] = ar
    return transition, np.concatenate([[1.0], ma, np.zeros(size - len(ma) - 1)])


def _filtered(past: np.ndarray, transition: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """The state that is expected for the step after each row of `past`."""
    state = np.zeros((len(past), len(gain)))
    for value in past.T:
        error = value - state[:, 0]
        state = (state + np.where(np.isnan(error), 0, error)[:, None] * gain) @ transition.T
    return state


@lru_cache(maxsize=1024)
def _responses(
    ar: tuple[float, ...], ma: tuple[float, ...], past_steps: int, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """What each past value adds to the state, and what each part of that adds to each lead."""
    transition, gain = _state_space(ar, ma)
    ahead = [np.eye(len(gain))[0]]
    for _ in range(steps - 1):
        ahead.append(ahead[-1] @ transition)
    return _filtered(np.eye(past_steps), transition, gain), np.array(ahead).T
