"""Forecasts that need no fitting, which any model has to beat."""

import numpy as np

from wattahead.features.predictors import baseline_kw, departure_kw
from wattahead.features.windows import View
from wattahead.models.estimators.base import Forecaster


class Yesterday(Forecaster):
    follows_level_shifts = False

    def predict(self, view: View) -> np.ndarray:
        return view.mean_of_days(1)


class LastWeek(Forecaster):
    follows_level_shifts = False

    def predict(self, view: View) -> np.ndarray:
        return view.last_week()


class Profile(Forecaster):
    def predict(self, view: View) -> np.ndarray:
        return view.mean_of_days(14)


class WeatherBaseline(Forecaster):
    """The weather model's forecast. The last hour's departure from it fades over some hours."""

    def predict(self, view: View) -> np.ndarray:
        past = view.past(view.target.day_steps // 24)
        share = np.nansum(departure_kw(view, past), axis=1) / past.reference_kw.sum(axis=1)
        hours = (np.arange(view.target.horizon_steps) + 1) * view.target.step_hours
        return baseline_kw(view) + share[:, None] * view.reference_kw * np.exp(-hours / 2)
