"""Forecasts that need no fitting, which any model has to beat."""

import numpy as np

from wattahead.features.windows import View
from wattahead.models.estimators.base import Forecaster


class Yesterday(Forecaster):
    def predict(self, view: View) -> np.ndarray:
        return view.mean_of_days(1)


class LastWeek(Forecaster):
    def predict(self, view: View) -> np.ndarray:
        return view.last_week()


class Profile(Forecaster):
    def predict(self, view: View) -> np.ndarray:
        return view.mean_of_days(14)
