"""What the public forecasters share: fitting, forecasting, cross-validation and storage."""

import json
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import date
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError

from wattahead.errors import InputError, StoreError, explained
from wattahead.features import frames
from wattahead.features.clock import DAY, HOUR, MINUTE, unix_seconds
from wattahead.features.frames import Duration, When
from wattahead.features.target import Target
from wattahead.features.windows import HISTORY_DAYS, Context
from wattahead.models import parameters, splits, storage
from wattahead.models.estimators.base import Settings
from wattahead.models.fitting import Candidate, fit_candidates, most_accurate
from wattahead.models.observer import Observer
from wattahead.models.router import ModelRouter
from wattahead.models.trained import TrainedModel
from wattahead.models.weather_only import forecast_from_weather

_LIBRARY_FILE, _HISTORY_FILE = "library.json", "history.npz"


class UnfittedError(InputError, NotFittedError):
    """A forecaster was used before `fit`. It is also the error that scikit-learn expects."""


@dataclass(frozen=True)
class CrossValidation:
    """Forecasts of days that their models were not fitted on."""

    forecasts: pd.DataFrame
    """A row for each origin and lead: `fold`, `origin`, `time`, `mean`, the quantiles, `actual`."""
    metrics: pd.DataFrame
    """A row for each fold, with the metrics of `wattahead evaluate`."""


class PowerForecaster(BaseEstimator, ABC):
    """The base of `PVForecaster`, `LoadForecaster` and `WindForecaster`."""

    target_name: ClassVar[str]
    away: Sequence[tuple[When, When]] | None = None

    timezone: str
    step: Duration | None
    horizon: Duration
    quantiles: Sequence[float]
    model: str | Sequence[str] | None
    settings: Settings | Mapping[str, Settings] | None

    def fit(
        self,
        power_kw: pd.Series,
        weather: pd.DataFrame | None = None,
        *,
        known_at: pd.Series | None = None,
        curtailed: pd.Series | None = None,
        observer: Observer | None = None,
    ) -> Self:
        """Fit the estimators, calibrate their quantiles, and keep the most accurate.

        Parameters
        ----------
        power_kw : Series
            Mean power in kW over each step, indexed by the step's start with a time zone. NaN is a
            missing value. Under 7 days give a simple forecast with wide, guessed quantiles.
        weather : DataFrame, optional
            Weather forecasts indexed by time, with any numeric columns. With an `issued_at`
            column, each row is used only from that time on, and a time may have several rows.
        known_at : Series, optional
            When each step had been measured, if that is later than the step's end.
        curtailed : Series of bool, optional
            The steps at which the plant was held below what it could make.
        observer : optional
            For Wattahead's own commands, which show progress and log losses as they come.

        Returns
        -------
        self

        Examples
        --------
        >>> import wattahead
        >>> load_kw = wattahead.sample_data()["load_kw"]["2023-06-01":"2023-06-20"]
        >>> model = wattahead.LoadForecaster(timezone="America/New_York", model="ridge")
        >>> model.fit(load_kw).scores_.index.tolist()
        ['ridge']
        """
        parameters.quantile_levels(self.quantiles)
        estimators = parameters.estimators(self.model, self.settings)
        power_kw = frames.power_series(power_kw, "power_kw")
        target = self._target(power_kw.index)
        power_kw, measured_at = self._on_own_grid(power_kw, target)
        if curtailed is not None:
            flags = frames.power_series(curtailed, "curtailed")
            curtailed = self._on_own_grid(flags, target)[0].reindex(power_kw.index) > 0
        if known_at is not None:
            measured_at = known_at.reindex(power_kw.index).fillna(measured_at)
        context = library_context(self, measured_at, weather, curtailed)
        self.candidates_ = fit_candidates(
            target, power_kw, context, estimators, self._guess_kw(), observer
        )
        self.model_ = most_accurate(self.candidates_).model
        self.series_: pd.Series = power_kw
        return self

    def predict(
        self,
        history: pd.Series | None = None,
        weather: pd.DataFrame | None = None,
        at: When | None = None,
        until: When | None = None,
    ) -> pd.DataFrame:
        """Forecast one horizon, or with `until` any span.

        Parameters
        ----------
        history : Series, optional
            Measured power in kW. Only the 53 days before `at` are read. The default is the series
            that was fitted.
        weather : DataFrame, optional
            Weather forecasts, as for `fit`.
        at : str or datetime, optional
            The start of the forecast. Without an offset it is on the clock of `timezone`. The
            default is the step after the last row of `history`.
        until : str or datetime, optional
            The end of the forecast, which is excluded. The forecast is then made from `weather`
            alone, apart from its first horizon if `history` is given. Where the weather that was
            issued by `at` ends, later issues are read.

        Returns
        -------
        DataFrame
            Power in kW, indexed by UTC time, with `mean` and then a column for each quantile.

        Examples
        --------
        >>> import wattahead
        >>> load_kw = wattahead.sample_data()["load_kw"]["2023-06-01":"2023-06-30"]
        >>> model = wattahead.LoadForecaster(timezone="America/New_York", model="profile")
        >>> forecast = model.fit(load_kw[:"2023-06-20"]).predict(load_kw, at="2023-06-25")
        >>> forecast.columns.tolist(), len(forecast)
        (['mean', 'q05', 'q50', 'q95'], 48)
        """
        model, levels = fitted_model(self), parameters.quantile_levels(self.quantiles)
        origin, parts = self._origin(history, at), []
        if until is None or history is not None:
            parts = [
                self._router(history, weather, origin).forecast(origin, levels).set_index("time")
            ]
        if until is None:
            return parts[0]
        end = frames.instant(until, self.timezone)
        if end <= origin:
            raise InputError(f"until={until} is not after the start, {origin}. Give a later time.")
        times = pd.date_range(origin, end, freq=model.target.step, inclusive="left")
        if len(later := times[sum(map(len, parts)) :]):
            table = frames.weather_table(weather)
            parts.append(forecast_from_weather(model, table, later, origin, levels))
        return pd.concat(parts).head(len(times))

    def error_paths(
        self,
        history: pd.Series | None = None,
        weather: pd.DataFrame | None = None,
        at: When | None = None,
    ) -> pd.DataFrame:
        """Equally likely paths of the forecast's error, from errors that the model really made.

        Unlike quantiles, a path shows how errors last from step to step, which a battery feels.

        Parameters
        ----------
        history, weather, at
            As for `predict`.

        Returns
        -------
        DataFrame
            Actual minus forecast power in kW, indexed by UTC time, with a column for each path.
            Adding the forecast's `mean` to each column gives scenarios.

        Examples
        --------
        >>> import wattahead
        >>> load_kw = wattahead.sample_data()["load_kw"]["2023-06-01":"2023-06-30"]
        >>> model = wattahead.LoadForecaster(timezone="UTC", model="profile").fit(load_kw)
        >>> scenarios_kw = model.error_paths().add(model.predict()["mean"], axis=0)
        >>> len(scenarios_kw), scenarios_kw.shape[1] > 10
        (48, True)
        """
        target, origin = fitted_model(self).target, self._origin(history, at)
        router, origins = self._router(history, weather, origin), pd.DatetimeIndex([origin])
        paths, origin_s = router.error_paths(origins), int(origin.timestamp())
        relative, _ = paths.at(0).similar_to(origin_s // 3600 * 3600)
        errors_kw = paths.errors_kw(0, relative, origin_s, router.mean_kw(origins)[0])
        times = pd.date_range(origin, periods=target.horizon_steps, freq=target.step, name="time")
        return pd.DataFrame(errors_kw.T, times, dtype=float).rename_axis(columns="path")

    def cross_validate(
        self,
        power_kw: pd.Series,
        weather: pd.DataFrame | None = None,
        *,
        folds: int = 3,
        test_days: int = 14,
    ) -> CrossValidation:
        """Measure this forecaster's settings by rolling-origin cross-validation.

        The end of the series is cut into folds. For each, a clone is fitted on all that comes
        before it, and forecasts from every full hour in it. This forecaster is left unchanged.

        Parameters
        ----------
        power_kw, weather
            As for `fit`.
        folds : int
            The number of folds.
        test_days : int
            The length of each fold in days.

        Returns
        -------
        CrossValidation
            Its `forecasts` has every forecast beside the measurement in kW, and its `metrics` a row
            for each fold. Coverage is between the lowest and the highest quantile.

        Examples
        --------
        >>> import wattahead
        >>> load_kw = wattahead.sample_data()["load_kw"]["2023-06-01":"2023-06-30"]
        >>> model = wattahead.LoadForecaster(timezone="UTC", model="profile")
        >>> model.cross_validate(load_kw, folds=2, test_days=3).metrics["rmse_kw"].round(1).tolist()
        [0.5, 0.5]
        """
        power_kw = frames.power_series(power_kw, "power_kw")
        target, levels = self._target(power_kw.index), parameters.quantile_levels(self.quantiles)
        power_kw, known_at = self._on_own_grid(power_kw, target)
        context, tables, metrics = library_context(self, known_at, weather), [], []
        for fold, steps in enumerate(splits.rolling_folds(power_kw, target, folds, test_days)):
            fitted = clone(self).set_params(step=target.step)
            fitted.fit(power_kw[known_at <= steps[0]], weather, known_at=known_at)
            origins = splits.hourly_origins(steps, target)
            router = ModelRouter(fitted.model_, power_kw, origins, context)
            assessed = router.assess(origins, router.mean_kw(origins), levels)
            tables.append(assessed.table().assign(actual=assessed.actual_kw.ravel()))
            tables[-1].insert(0, "fold", fold)
            metrics.append({"start": steps[0], "model": fitted.model_.name} | assessed.metrics())
        by_fold = pd.DataFrame(metrics).rename_axis("fold")
        return CrossValidation(pd.concat(tables, ignore_index=True), by_fold)

    @property
    def scores_(self) -> pd.DataFrame:
        """The errors of each fitted estimator on the held-out days."""
        fitted_model(self)
        scores = {each.model.name: each.scores for each in self.candidates_}
        return pd.DataFrame(list(scores.values()), pd.Index(scores, name="estimator"))

    @property
    def loss_curves_(self) -> pd.DataFrame:
        """The losses by epoch or boosting round, with a column for each estimator and curve."""
        fitted_model(self)
        curves = {
            (each.model.name, name): pd.Series(losses, range(1, len(losses) + 1))
            for each in self.candidates_
            for name, losses in each.curves.items()
        }
        return pd.DataFrame(curves).rename_axis("epoch")

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the chosen model and the last 53 days of its series, as JSON and plain arrays.

        Parameters
        ----------
        folder : str or path
            A new or empty folder, or one that holds a saved forecaster, which is replaced.

        Examples
        --------
        >>> import tempfile, wattahead
        >>> load_kw = wattahead.sample_data()["load_kw"]["2023-06-01":"2023-06-20"]
        >>> model = wattahead.LoadForecaster(timezone="UTC", model="profile").fit(load_kw)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     model.save(folder)
        ...     wattahead.LoadForecaster.load(folder).predict().equals(model.predict())
        True
        """
        model, best = fitted_model(self), most_accurate(self.candidates_)
        record = {"params": best.params, "scores": best.scores, "curves": best.curves}
        text = json.dumps({"parameters": self.get_params(), **record}, default=_as_json)
        history = self.series_.tail(HISTORY_DAYS * model.target.day_steps)
        seconds = unix_seconds(history.index)
        try:
            with storage.replacing(Path(folder), _LIBRARY_FILE) as new:
                storage.save_model(model, new)
                np.savez(new / _HISTORY_FILE, seconds=seconds, power_kw=history.to_numpy())
                (new / _LIBRARY_FILE).write_text(text, encoding="utf-8")
        except OSError as error:
            raise InputError(explained(error, folder)) from error

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """Open a forecaster that `save` wrote. No stored code is run.

        Parameters
        ----------
        folder : str or path
            The folder that was given to `save`.

        Returns
        -------
        self
            It forecasts as the saved one did. See `save` for an example.
        """
        folder = Path(folder)
        if not (folder / _LIBRARY_FILE).is_file():
            raise StoreError(f"{folder} holds no saved forecaster. Give the folder `save` wrote.")
        model = storage.load_model(folder)
        if model.target.name != cls.target_name:
            raise InputError(
                f"{folder} holds a forecaster of {model.target.name}, and {cls.__name__} is for "
                f"{cls.target_name}. Load it with the class that saved it."
            )
        with storage.reporting_damage(), np.load(folder / _HISTORY_FILE) as history:
            record = json.loads((folder / _LIBRARY_FILE).read_text(encoding="utf-8"))
            forecaster = cls(**parameters.from_json(record.pop("parameters")))
            times = pd.to_datetime(history["seconds"], unit="s", utc=True)
            forecaster.series_ = pd.Series(history["power_kw"], times)
            forecaster.model_, forecaster.candidates_ = model, [Candidate(model, **record)]
        return forecaster

    @abstractmethod
    def _site(self) -> parameters.Site:
        """The checked place and rating."""

    def _guess_kw(self) -> float:
        """The power to forecast with neither a measurement nor a rating."""
        return 0.0

    def _target(self, times: pd.DatetimeIndex) -> Target:
        step = frames.step_of(times) if self.step is None else frames.duration(self.step, "step")
        if HOUR % step or step % MINUTE:
            raise InputError(
                f"A step of {step.to_pytimedelta()} is not whole minutes that divide an hour. Give "
                'one that is, such as step="15min", with data at an hour or finer.'
            )
        horizon = frames.duration(self.horizon, "horizon")
        if horizon % step or not 2 * step <= horizon <= 7 * DAY:
            raise InputError("Make horizon a whole number of steps, from two steps to 7 days.")
        steps = {"step_minutes": step // MINUTE, "horizon_steps": horizon // step}
        return Target(self.target_name, **asdict(self._site()), **steps)

    def _on_own_grid(self, power_kw: pd.Series, target: Target) -> tuple[pd.Series, pd.Series]:
        """Data at the target's step keeps its times. Other data goes to steps from midnight."""
        times, anchor = power_kw.index, frames.instant("2000-01-01", target.timezone)
        if len(times) and not ((times - times[0]) % target.step).any():
            anchor = times[0]
        return frames.on_grid(power_kw, target.step, anchor)

    def _origin(self, history: pd.Series | None, at: When | None) -> pd.Timestamp:
        model = fitted_model(self)
        if at is None:
            power_kw, _ = at_steps_of(
                model, self.series_ if history is None else history, "history"
            )
            if power_kw.empty:
                raise InputError("With no history, the forecast has no start. Give one with `at`.")
            return power_kw.index[-1] + model.target.step
        origin = frames.instant(at, self.timezone)
        if excess := (origin - model.data_end) % model.target.step:
            raise InputError(f"at={at} lies inside a step. Give its start, {origin - excess}.")
        return origin

    def _router(
        self, history: pd.Series | None, weather: pd.DataFrame | None, origin: pd.Timestamp
    ) -> ModelRouter:
        model = fitted_model(self)
        power_kw, known_at = at_steps_of(
            model, self.series_ if history is None else history, "history"
        )
        context = library_context(self, known_at, weather)
        return ModelRouter(model, power_kw, pd.DatetimeIndex([origin]), context)


def fitted_model(forecaster: PowerForecaster) -> TrainedModel:
    """The model that `fit` chose."""
    if not hasattr(forecaster, "model_"):
        raise UnfittedError(
            f"This {type(forecaster).__name__} is not fitted. Call its `fit` first."
        )
    return forecaster.model_


def library_context(
    forecaster: PowerForecaster,
    known_at: pd.Series,
    weather: pd.DataFrame | None,
    curtailed: pd.Series | None = None,
) -> Context:
    away = parameters.periods(forecaster.away, forecaster.timezone)
    return Context(known_at, curtailed, frames.weather_table(weather), away)


def at_steps_of(model: TrainedModel, power_kw: pd.Series, name: str) -> tuple[pd.Series, pd.Series]:
    """A caller's series at the model's steps, and when each of them had been measured."""
    return frames.on_grid(frames.power_series(power_kw, name), model.target.step, model.data_end)


def _as_json(value: Any) -> Any:
    """Constructor parameters that JSON has no type for."""
    if isinstance(value, Settings):
        return asdict(value)
    if isinstance(value, np.ndarray | np.generic | pd.Index | pd.Series):
        return value.tolist()
    return value.isoformat() if isinstance(value, date) else str(pd.Timedelta(value))
