"""A simple forecast with wide bounds, for a history too short to fit or measure anything."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wattahead.features import cleaning
from wattahead.features.sun import nominal_plant
from wattahead.features.target import Target
from wattahead.models.estimators.baselines import Profile
from wattahead.models.trained import TrainedModel
from wattahead.models.uncertainty.calibration import guessed

# Rough shares of the rating over a year, anywhere.
_CAPACITY_FACTORS = {"pv": 0.15, "wind": 0.25}
_NO_DATA = pd.Timestamp(0, tz="UTC")


def cold_start_model(target: Target, power_kw: pd.Series, load_guess_kw: float) -> TrainedModel:
    """The mean of the days that there are. A time of day that none has gets half the clear sky
    for PV, and the mean or else a guess for the other targets."""
    seen, rating_kw = power_kw.dropna(), target.rating_kw
    most_kw = cleaning.most_plausible_kw(seen, rating_kw)
    sound = pd.Series(cleaning.plausible(seen.to_numpy(float), most_kw, rating_kw)).dropna()
    plant: tuple[float, ...] = ()
    if rating_kw:
        mean_kw = _CAPACITY_FACTORS[target.name] * rating_kw
        scale_kw = 1.6 * mean_kw
        plant = tuple(nominal_plant(rating_kw, target.latitude).tolist()) if target.solar else ()
    elif len(sound):
        mean_kw, scale_kw = float(sound.mean()), max(float(np.sqrt((sound**2).mean())), 1e-3)
    else:
        mean_kw = scale_kw = load_guess_kw
    # Without a rating, a few quiet hours are no guide to what is implausible.
    limit = most_kw if rating_kw or len(seen) >= target.day_steps else None
    target = replace(target, mean_kw=mean_kw, scale_kw=scale_kw, plant_kw=plant, most_kw=limit)
    data_end = seen.index[-1] + target.step if len(seen) else _NO_DATA
    return TrainedModel("profile", target, Profile(), guessed(target), data_end)
