"""A simple forecast with wide bounds, for a history too short to fit or measure anything."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wattahead.features import cleaning
from wattahead.features.target import Target
from wattahead.models.estimators.baselines import Profile
from wattahead.models.trained import TrainedModel
from wattahead.models.uncertainty.calibration import default_bounds

# Mean power over a year as a share of the rating, roughly right in most places.
_CAPACITY_FACTORS = {"pv": 0.15, "wind": 0.25}


def cold_start_model(target: Target, power_kw: pd.Series, guess_kw: float) -> TrainedModel:
    """A model that forecasts the mean profile of the days measured so far.

    At a time of day that was never measured, PV is half the clear sky. The other targets take
    their mean, or else a share of their rating, or else `guess_kw`.
    """
    measured, rating_kw = power_kw.dropna(), target.rating_kw
    max_kw = cleaning.most_plausible_kw(measured, rating_kw)
    plausible = pd.Series(cleaning.plausible(measured.to_numpy(float), max_kw, rating_kw)).dropna()
    plant: tuple[float, ...] = ()
    if rating_kw:
        mean_kw = _CAPACITY_FACTORS[target.name] * rating_kw
        scale_kw = 1.6 * mean_kw
        plant = tuple(target.stated_plant_kw().tolist()) if target.solar else ()
    elif len(plausible):
        mean_kw, scale_kw = (
            float(plausible.mean()),
            max(float(np.sqrt((plausible**2).mean())), 1e-3),
        )
    else:
        mean_kw = scale_kw = guess_kw
    # Without a rating, a few quiet hours are no guide to what is implausible.
    limit = max_kw if rating_kw or len(measured) >= target.day_steps else None
    signed = target.name == "load" and cleaning.is_net_load(plausible.to_numpy())
    target = replace(
        target,
        signed=signed,
        mean_kw=mean_kw,
        scale_kw=scale_kw,
        plant_kw=plant,
        max_plausible_kw=limit,
    )
    # With no data, the end is a local midnight long ago, since it also fixes the grid of steps.
    no_data = pd.Timestamp("2000-01-01", tz=target.timezone).tz_convert("UTC")
    data_end = measured.index[-1] + target.step if len(measured) else no_data
    return TrainedModel("profile", target, Profile(), default_bounds(target), data_end)
