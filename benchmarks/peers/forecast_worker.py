"""Fit one peer forecaster and forecast from each origin. It runs in the peer's own environment.

Usage: python forecast_worker.py NAME FOLDER
"""

import json
import logging
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

Predict = Callable[[pd.Series, pd.DataFrame], np.ndarray]
"""From the power before an origin, and the weather up to the end of its horizon."""


def statsforecast(train: pd.Series, weather: pd.DataFrame, day: int, _: dict) -> Predict:
    """MSTL with daily and weekly seasons on the last five weeks.

    MSTL reads no weather but in its trend, so it models what a linear regression on it leaves.
    """
    from statsforecast.models import MSTL

    weights = np.linalg.lstsq(weather.assign(constant=1.0).loc[train.index], train)[0]

    def predict(past: pd.Series, weather: pd.DataFrame) -> np.ndarray:
        explained = weather.assign(constant=1.0) @ weights
        rest = (past - explained[past.index]).to_numpy()[-35 * day :]
        return model.forward(rest, h=day)["mean"] + explained.to_numpy()[-day:]

    rest = train - weather.assign(constant=1.0).loc[train.index] @ weights
    model = MSTL(season_length=[day, 7 * day]).fit(rest.to_numpy()[-35 * day :])
    return predict


def darts(train: pd.Series, weather: pd.DataFrame, day: int, _: dict) -> Predict:
    """A direct linear model on a week of lags, the clock and the horizon's weather."""
    from darts.models import LinearRegressionModel

    # darts counts covariates' lags from the horizon's start, so this gives it all of the horizon.
    model = LinearRegressionModel(
        lags=7 * day, lags_future_covariates=(0, day), output_chunk_length=day
    )
    return _fitted_in_darts(model, train, weather, day)


def tide(train: pd.Series, weather: pd.DataFrame, day: int, _: dict) -> Predict:
    """darts' TiDE network on three days of lags, for 10 epochs."""
    from darts.models import TiDEModel

    logging.disable(logging.INFO)
    quiet = {"enable_progress_bar": False, "enable_model_summary": False, "logger": False}
    model = TiDEModel(
        3 * day, day, n_epochs=10, batch_size=128, random_state=0, pl_trainer_kwargs=quiet
    )
    return _fitted_in_darts(model, train, weather, day)


def _fitted_in_darts(model: Any, train: pd.Series, weather: pd.DataFrame, day: int) -> Predict:
    from darts import TimeSeries

    centre, spread, scale_kw = weather.mean(), weather.std(), train.std()

    def power(values: pd.Series) -> TimeSeries:
        return TimeSeries.from_series((values / scale_kw).tz_localize(None).astype("float32"))

    def covariates(values: pd.DataFrame) -> TimeSeries:
        angles = {"hour": values.index.hour / 24, "weekday": values.index.dayofweek / 7}
        clock = {
            f"{name}_{wave.__name__}": wave(2 * np.pi * angle)
            for name, angle in angles.items()
            for wave in (np.sin, np.cos)
        }
        table = ((values - centre) / spread).assign(**clock)
        return TimeSeries.from_dataframe(table.tz_localize(None).astype("float32"))

    def predict(past: pd.Series, weather: pd.DataFrame) -> np.ndarray:
        found = model.predict(day, power(past[-8 * day :]), future_covariates=covariates(weather))
        return scale_kw * found.values().ravel()

    model.fit(power(train), future_covariates=covariates(weather))
    return predict


def openstef(train: pd.Series, weather: pd.DataFrame, day: int, place: dict) -> Predict:
    """Its preset LightGBM workflow for a day ahead."""
    from openstef_core.datasets import TimeSeriesDataset
    from openstef_core.types import LeadTime
    from openstef_models.presets import ForecastingWorkflowConfig, create_forecasting_workflow

    step = (pd.Timedelta("1D") / day).to_pytimedelta()
    names = {
        "ghi_w_m2": "radiation",
        "wind_speed_m_s": "windspeed",
        "pressure_hpa": "pressure",
        "temp_c": "temperature",
        "humidity_pct": "relative_humidity",
    }

    def dataset(values: pd.Series, weather: pd.DataFrame) -> TimeSeriesDataset:
        table = values.to_frame("load").join(weather.rename(columns=names))
        absent = {name: np.nan for name in names.values() if name not in table}
        return TimeSeriesDataset(table.assign(**absent), step)

    config = ForecastingWorkflowConfig(
        model_id="peer",
        model="lgbm",
        sample_interval=step,
        horizons=[LeadTime.from_string("PT24H")],
        location=place,
        mlflow_storage=None,
        completeness_threshold=0,
        flatliner_threshold=7 * day * step,
    )
    workflow = create_forecasting_workflow(config)
    workflow.fit(dataset(train, weather))

    def predict(past: pd.Series, weather: pd.DataFrame) -> np.ndarray:
        times = pd.date_range(end=past.index[-1] + day * step, periods=16 * day, freq=step)
        found = workflow.predict(dataset(past.reindex(times), weather), times[-day])
        return found.median_series.reindex(times[-day:]).to_numpy()

    return predict


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    name, folder = sys.argv[1], Path(sys.argv[2])
    task = json.loads((folder / "task.json").read_text())
    power = pd.read_parquet(folder / "power.parquet")["kw"].asfreq(task["step"])
    origins = pd.to_datetime(task["origins"])
    issues = pd.read_parquet(folder / "weather.parquet").sort_values("issued_at")

    def weather_at(origin: pd.Timestamp, steps_ahead: int) -> pd.DataFrame:
        """The newest forecast of each step, as it stood at that step or else at `origin`."""
        times = power.index[: power.index.get_loc(origin) + steps_ahead]
        if issues.empty:
            return pd.DataFrame(index=times)
        known = issues[~(issues["issued_at"] > issues["time"].clip(upper=origin))]
        newest = known.drop(columns="issued_at").groupby("time").last()
        return newest.reindex(times, method="ffill").ffill().bfill()

    day, began = task["day"], time.process_time()
    train = power[power.index < origins[0]]
    predict = globals()[name](train, weather_at(origins[0], 0), day, task["place"])
    seconds = time.process_time() - began
    means = [predict(power[power.index < origin], weather_at(origin, day)) for origin in origins]
    np.savez(folder / "answer.npz", means=means, seconds=seconds)
