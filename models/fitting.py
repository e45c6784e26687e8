"""Fit, score, calibrate and refit the estimators of one target, and pick the most accurate."""

import copy
import logging
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from wattahead.features.target import Target
from wattahead.features.weather import usable_variables
from wattahead.features.windows import Context, Examples, Timeline
from wattahead.models import splits
from wattahead.models.cold_start import cold_start_model
from wattahead.models.estimators.base import Forecaster, Settings
from wattahead.models.estimators.catalogue import ENSEMBLE, FORECASTERS, forecaster_class
from wattahead.models.estimators.ensemble import Ensemble, blend_weights, shrunk_to_simple
from wattahead.models.estimators.plugin_checks import require_forecasts, require_storable
from wattahead.models.metrics import rmse
from wattahead.models.trained import TrainedModel, clip_to_feasible
from wattahead.models.uncertainty.calibration import calibrate

log = logging.getLogger(__name__)

_MIN_RANKING_DAYS = 45


@dataclass(frozen=True)
class Candidate:
    """A trained model with the record of its training."""

    model: TrainedModel
    params: dict[str, Any] = field(default_factory=dict)
    scores: dict[str, float] = field(default_factory=dict)
    curves: dict[str, list] = field(default_factory=dict)
    held_out_kw: pd.DataFrame | None = None
    """Its forecasts by origin and lead over the held-out periods, made before the refit."""


def fit_candidates(
    target: Target,
    power_kw: pd.Series,
    context: Context | None,
    estimators: Iterable[tuple[str, Settings]],
    guess_kw: float = 0.0,
) -> list[Candidate]:
    """Fit each estimator, measure it on held-out periods, and then refit it on all the data.

    With weather, each estimator that can read it is fitted a second time, and keeps the weather if
    that lowers its validation error. Too short a history gives the cold-start model alone, which
    forecasts `guess_kw` if it has neither a measurement nor a rating.
    """
    context, min_steps = context or Context(), splits.MIN_DAYS * target.day_steps
    usable = power_kw
    if usable.count() >= min_steps:
        usable = splits.without_long_outages(power_kw, target)
    if usable.count() < min_steps:
        return [Candidate(cold_start_model(target, power_kw, guess_kw))]
    periods = splits.split(usable, target)
    if (curtailed := context.curtailed) is not None:
        # At hours that are often curtailed, only the dull days are left to show the array's shape.
        often = curtailed.groupby(curtailed.index.hour).transform("mean") > 0.1
        usable = usable.mask(curtailed | often)
    target = target.fitted(usable[: periods.train[-1]])
    without_weather = _Fitting(Timeline(target, power_kw, power_kw.index, context), periods)
    with_weather = _fitting_with_weather(target, power_kw, context, periods)
    for name, settings in estimators:
        without_weather.add(name, settings)
        if with_weather and (name == ENSEMBLE or forecaster_class(name).reads_weather):
            with_weather.add(name, settings)
    candidates = without_weather.candidates()
    for name, rival in (with_weather.candidates() if with_weather else {}).items():
        candidates[name] = _better(candidates[name], rival, without_weather)
    return list(candidates.values())


def most_accurate(candidates: list[Candidate]) -> Candidate:
    """The candidate with the lowest validation RMSE.

    A short history has too few validation days to rank estimators, so it takes the ensemble.
    """
    for each in candidates:
        if each.model.name == ENSEMBLE and each.params["days"] < _MIN_RANKING_DAYS:
            return each
    return min(candidates, key=lambda each: each.scores.get("validation_rmse_kw", 0))


def warm_started(
    model: TrainedModel, power_kw: pd.Series, context: Context, settings: Settings
) -> TrainedModel:
    """A copy of `model` trained further on the whole series. It keeps its scaling and bounds."""
    steps = power_kw.dropna().index
    timeline = Timeline(model.target, power_kw, steps, context)
    forecaster = replace(model.forecaster, params=copy.deepcopy(model.forecaster.params))
    examples = _refit_examples(timeline, steps[model.target.day_steps :])
    if len(examples.view):
        forecaster.update(examples, settings)
    return replace(
        model,
        forecaster=forecaster,
        data_end=steps[-1] + model.target.step,
        fallback=model.fallback and warm_started(model.fallback, power_kw, context, settings),
    )


def _refit_examples(timeline: Timeline, steps: pd.DatetimeIndex) -> Examples:
    examples = splits.examples(timeline, splits.training_origins(steps, timeline.target), steps[-1])
    return examples.where(examples.view.has_weather)


class _Fitting:
    """Fits estimators on one timeline, from the origins that have all of its inputs."""

    def __init__(self, timeline: Timeline, periods: splits.Splits) -> None:
        self._timeline, self._periods = timeline, periods
        steps = periods.train.append([periods.validation, periods.calibration])
        self._days = len(steps) / timeline.target.day_steps
        self._everything = _refit_examples(timeline, steps)
        examples = splits.period_examples(timeline, periods)
        self.weather_shares = [each.view.has_weather.mean() for each in examples]
        self._train, self._validation, self._calibration = (
            each.where(each.view.has_weather) for each in examples
        )
        self._settings: dict[str, Settings] = {}
        self._fitted: dict[str, Forecaster] = {}
        self._curves: dict[str, dict[str, list]] = {}
        self._held_out: dict[str, list[np.ndarray]] = {}

    def add(self, name: str, settings: Settings) -> None:
        self._settings[name] = settings
        if name == ENSEMBLE:
            return
        forecaster = self._fitted[name] = forecaster_class(name)()
        self._curves[name] = forecaster.fit(self._train, self._validation, settings)
        self._held_out[name] = [
            clip_to_feasible(view, require_forecasts(name, forecaster, view))
            for view in (self._validation.view, self._calibration.view)
        ]
        forecaster.refit(self._everything, settings)
        if name not in FORECASTERS:
            require_storable(name, forecaster, self._calibration.view)

    def candidates(self) -> dict[str, Candidate]:
        if ENSEMBLE in self._settings and self._fitted:
            held_out, actual_kw = self._held_out, self._validation.actual_kw
            weights = blend_weights({name: actual_kw - kw[0] for name, kw in held_out.items()})
            weights = shrunk_to_simple(weights, held_out, self._days)
            self._fitted[ENSEMBLE] = Ensemble.of(self._fitted, weights)
            held_out[ENSEMBLE] = [
                np.sum([weight * held_out[name][period] for name, weight in weights.items()], 0)
                for period in (0, 1)
            ]
        return {name: self._candidate(name) for name in self._fitted}

    def scores(self, held_out_kw: pd.DataFrame) -> dict[str, float]:
        periods = {"validation": self._validation, "calibration": self._calibration}
        return {
            f"{name}_rmse_kw": rmse(each.actual_kw - held_out_kw.loc[each.origins].to_numpy())
            for name, each in periods.items()
        }

    def _candidate(self, name: str) -> Candidate:
        target, periods = self._timeline.target, self._periods
        examples = (self._validation, self._calibration)
        bounds = calibrate(list(zip(examples, self._held_out[name], strict=True)))
        origins = self._validation.origins.append(self._calibration.origins)
        held_out_kw = pd.DataFrame(np.vstack(self._held_out[name]), origins, dtype=np.float32)
        data_end = periods.calibration[-1] + target.step
        starts = {f"{period}_from": steps[0].isoformat() for period, steps in vars(periods).items()}
        return Candidate(
            model=TrainedModel(name, target, self._fitted[name], bounds, data_end),
            params=starts | {"days": round(self._days, 1)} | asdict(self._settings[name]),
            scores=self.scores(held_out_kw) | {"window_error_kwh": float(bounds.window_error_kwh)},
            curves=self._curves.get(name, {}),
            held_out_kw=held_out_kw,
        )


def _fitting_with_weather(
    target: Target, power_kw: pd.Series, context: Context, periods: splits.Splits
) -> _Fitting | None:
    if not (variables := usable_variables(context.weather, target.name)):
        return None
    timeline = Timeline(replace(target, weather=variables), power_kw, power_kw.index, context)
    fitting = _Fitting(timeline, periods)
    train, *held_out = fitting.weather_shares
    if train * len(periods.train) >= splits.MIN_DAYS * target.day_steps and min(held_out) >= 0.5:
        return fitting
    log.warning(
        "%s is trained without weather, which must cover whole horizons on half of the days from "
        "%s, and on %d days before then.",
        *(target.name, f"{periods.validation[0]:%F}", splits.MIN_DAYS),
    )
    return None


def _better(without_weather: Candidate, with_weather: Candidate, fitting: _Fitting) -> Candidate:
    """The candidate with the lower validation error.

    The one with weather is scored as it would run: the other fills in where the weather has gaps.
    """
    assert with_weather.held_out_kw is not None
    held_out_kw = with_weather.held_out_kw.combine_first(without_weather.held_out_kw)
    scores = with_weather.scores | fitting.scores(held_out_kw)
    rmse_without_kw = without_weather.scores["validation_rmse_kw"]
    if scores["validation_rmse_kw"] >= rmse_without_kw:
        return without_weather
    model = replace(with_weather.model, fallback=without_weather.model)
    scores["validation_rmse_without_weather_kw"] = rmse_without_kw
    return replace(with_weather, model=model, scores=scores, held_out_kw=held_out_kw)
