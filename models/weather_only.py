"""Forecast any span from the weather alone."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features.clock import HOUR
from wattahead.features.conditions import Conditions
from wattahead.features.covariates import WINDOW_HOURS
from wattahead.models.metrics import quantile_name
from wattahead.models.stand_ins import weather_models
from wattahead.models.trained import TrainedModel


def forecast_from_weather(
    model: TrainedModel,
    weather: pd.DataFrame | None,
    times: pd.DatetimeIndex,
    origin: pd.Timestamp,
    levels: Sequence[float],
) -> pd.DataFrame:
    """The mean and the quantiles at `times`, which are the model's steps in a row.

    A step reads the weather that was issued by `origin`. If none of that reaches so far, it reads
    the newest that was issued before the step itself.
    """
    target, sources = model.target, weather_models(model, weather)
    if weather is None or not sources:
        needs = "ghi_w_m2 or pv_forecast_kw, or " if target.solar else ""
        raise InputError(
            f"A forecast up to `until` needs `weather`, with {needs}the columns that `fit` had for "
            "a week or more. Give that, or leave out `until` for one horizon from the history."
        )
    margin = (WINDOW_HOURS + 1) * HOUR
    grid = pd.date_range(times[0] - margin, times[-1] + margin, freq=target.step)
    conditions, steps = Conditions(target, grid, weather), grid.get_indexer(times)
    values = np.full((1 + len(levels), len(steps)), np.nan)
    for known_s in (np.full(len(steps), int(origin.timestamp())), conditions.seconds[steps]):
        for source in reversed(sources):
            if (open_ := np.isnan(values[0])).any():
                found = source.forecast_kw(conditions, steps[open_], known_s[open_], levels)
                values[:, open_] = found * source.last_level
    if (missing := np.isnan(values[0])).any():
        raise InputError(
            f"weather has none of {', '.join(sources[-1].variables)} for {missing.sum()} steps, "
            f"first at {times[missing][0]}. Add those rows, or forecast a span that it covers."
        )
    values = np.clip(values, target.min_kw, target.rating_kw)
    return pd.DataFrame(values.T, times.rename("time"), ["mean", *map(quantile_name, levels)])
