"""Use weather that a model was not trained with, until a training has had enough of it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wattahead.features.predictors import LOW_PREDICTOR
from wattahead.features.weather import GHI, OWN_FORECAST, variables_of
from wattahead.models.estimators.baselines import WeatherBaseline
from wattahead.models.metrics import LEVELS
from wattahead.models.trained import TrainedModel
from wattahead.models.weather.base import QuantileModel
from wattahead.models.weather.physical import OwnForecast, PhysicalModel


def weather_models(model: TrainedModel, weather: pd.DataFrame | None) -> list[QuantileModel]:
    """What can forecast the model's target from `weather` alone, from the worst to the best."""
    given, learned = variables_of(weather) if model.target.solar else [], model.weather_model
    models: list[QuantileModel] = [PhysicalModel()] if GHI in given else []
    models += [learned] if learned else []
    if OWN_FORECAST in given and not (learned and OWN_FORECAST in learned.variables):
        models.append(OwnForecast())
    return models


def stand_ins(model: TrainedModel, weather: pd.DataFrame | None) -> list[TrainedModel]:
    """The models that forecast in place of `model` where they have their weather.

    If training has compared the model with and without weather, its verdict stands, and only an
    own forecast that it never saw takes over.
    """
    if model.target.name == "load":
        return []
    models = weather_models(model, weather)
    if model.weather_compared:
        models = [each for each in models if isinstance(each, OwnForecast)]
    base = model.fallback or model
    # The band is the weather model's own, until recent errors have corrected it.
    weights = np.vstack([np.zeros((LOW_PREDICTOR, len(LEVELS))), np.eye(len(LEVELS))])
    bounds = replace(base.bounds, quantile_weights=weights)
    return [
        replace(
            base,
            target=replace(base.target, weather=each.variables, inputs_version=2),
            forecaster=WeatherBaseline(),
            bounds=bounds,
            weather_model=each,
        )
        for each in models
    ]
