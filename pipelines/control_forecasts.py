"""Turn the library's fitted forecasters into what controllers read."""

import logging
from collections.abc import Mapping

import pandas as pd

from wattahead.errors import InputError
from wattahead.features import frames
from wattahead.features.resample import KNOWN_AT
from wattahead.models.forecaster_base import (
    PowerForecaster,
    at_steps_of,
    fitted_model,
    library_context,
)
from wattahead.models.router import ModelRouter
from wattahead.pipelines.backtesting.forecasts import Forecasts
from wattahead.pipelines.joint_forecaster import JointForecaster

log = logging.getLogger(__name__)


def control_forecasts(
    forecasters: Mapping[str, PowerForecaster],
    data: pd.DataFrame,
    steps: pd.DatetimeIndex,
    weather: pd.DataFrame | None = None,
    scenarios: bool = True,
) -> Forecasts:
    """What fitted forecasters expect from each of `steps`, in the form that controllers read.

    `data` has a column `<target>_kw` for each key of `forecasters`. Each forecast reads only the
    rows before its own step, and before the first row the series that its forecaster was fitted on.
    """
    if not forecasters:
        raise InputError("forecasters is empty. Give at least one, such as {'load': model}.")
    steps, routers = frames.utc_times(steps, "steps"), {}
    for name, forecaster in forecasters.items():
        _require_usable(name, forecaster, data, steps)
        power_kw, known_at = at_steps_of(
            fitted_model(forecaster), data[f"{name}_kw"], f"data['{name}_kw']"
        )
        if KNOWN_AT in data:
            known_at = data[KNOWN_AT].reindex(known_at.index).fillna(known_at)
        earlier_kw = forecaster.series_[forecaster.series_.index < power_kw.index.min()]
        power_kw = pd.concat([earlier_kw, power_kw])
        routers[name] = ModelRouter(
            fitted_model(forecaster),
            power_kw,
            steps,
            library_context(forecaster, known_at, weather),
        )
    joint = JointForecaster(routers)
    if len({model.target.horizon_steps for model in joint.models.values()}) > 1:
        raise InputError("The forecasters' horizons differ. Give each the same `horizon`.")
    if steps[0] < (data_end := max(model.data_end for model in joint.models.values())):
        log.warning(
            "The forecasters were fitted on data up to %s, so results before then flatter them. "
            "Fit them on the data before %s.",
            *(data_end, steps[0]),
        )
    return joint.for_control(steps, scenarios)


def _require_usable(
    name: str, forecaster: PowerForecaster, data: pd.DataFrame, steps: pd.DatetimeIndex
) -> None:
    if not isinstance(forecaster, PowerForecaster) or forecaster.target_name != name:
        raise InputError(
            f"forecasters['{name}'] is a {type(forecaster).__name__}. Give a PVForecaster as 'pv', "
            "a LoadForecaster as 'load' and a WindForecaster as 'wind'."
        )
    if f"{name}_kw" not in data:
        raise InputError(f"data has no column '{name}_kw'. Add it, or leave out its forecaster.")
    model = fitted_model(forecaster)
    step = model.target.step
    if ((steps - model.data_end) % step).any() or (
        len(steps) > 1 and frames.step_of(steps) != step
    ):
        raise InputError(
            f"The {name} forecaster has other steps than the data, of {model.target.step_minutes} "
            "minutes. Fit it at the data's step."
        )
