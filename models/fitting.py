"""Fit, score, calibrate and refit the estimators of one target, and pick the most accurate."""

import copy
from collections.abc import Iterable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wattahead.features.curtailment import hides_the_array
from wattahead.features.predictors import step_predictors
from wattahead.features.target import Target
from wattahead.features.windows import Context, Examples, Timeline
from wattahead.models import splits
from wattahead.models.cold_start import cold_start_model
from wattahead.models.estimators.base import Forecaster, Settings
from wattahead.models.estimators.catalogue import BUILT_IN, ENSEMBLE, TRAINED_BY, forecaster_class
from wattahead.models.estimators.ensemble import Ensemble, blend_weights, shrunk_to_simple
from wattahead.models.estimators.plugin_checks import require_forecasts, require_storable
from wattahead.models.metrics import rmse
from wattahead.models.observer import LossReporter, Observer, Spans, reporting_to
from wattahead.models.threads import Background, without_pools
from wattahead.models.trained import TrainedModel, clip_to_feasible, with_level_shifts
from wattahead.models.uncertainty.calibration import calibrate
from wattahead.models.weather_fitting import FittedWeather, fit_weather

_MIN_RANKING_DAYS = 45
_ENSEMBLE_MARGIN = 0.05
_WITH_WEATHER = "_with_weather"
_PLUGIN_VARIABLE = {"pv": "ghi_w_m2", "load": "temp_c", "wind": "wind_speed_m_s"}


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
    estimators: list[tuple[str, Settings]],
    guess_kw: float = 0.0,
    observer: Observer | None = None,
) -> list[Candidate]:
    """Fit each estimator, measure it on held-out periods, and then refit it on all the data.

    With weather, each estimator that can read it is fitted a second time, and keeps the weather if
    that lowers its error. Too short a history gives the cold-start model alone, which
    forecasts `guess_kw` if it has neither a measurement nor a rating.
    """
    context, min_steps = context or Context(), splits.MIN_DAYS * target.day_steps
    observer, usable = observer or Observer(), power_kw.mask(context.is_away(power_kw.index))
    if usable.count() >= min_steps:
        usable = splits.without_long_outages(usable, target)
    if usable.count() < min_steps:
        return [Candidate(cold_start_model(target, power_kw, guess_kw))]
    periods = splits.split(usable, target)
    hidden = None if context.curtailed is None else hides_the_array(context.curtailed)
    first, whole = target.fitted(usable[: periods.train[-1]], hidden), target.fitted(usable, hidden)
    # The refit keeps the scaling. It takes the array's shape from all the data, since the last
    # weeks say most about the season ahead.
    final = replace(first, plant_kw=whole.plant_kw, signed=whole.signed)
    timelines = [Timeline(each, power_kw, power_kw.index, context) for each in (first, final)]
    with (
        without_pools(name for name, _ in estimators),
        ExitStack() as open_spans,
        closing(Background()) as background,
    ):
        spans = Spans(observer, open_spans)
        without_weather, with_weather = _Fitting(timelines, periods, background), None
        slow = {name: settings for name, settings in estimators if name in TRAINED_BY}
        for name, settings in slow.items():
            without_weather.start(name, settings, spans.reporter(name))
        weather = fit_weather(
            timelines, power_kw, context, periods, estimators[0][1].seed, observer
        )
        if weather and weather.timelines:
            with_weather = _Fitting(weather.timelines, periods, background, _WITH_WEATHER)
        candidates: dict[str, Candidate] = {}
        # The slow estimators wait for the others' verdict on the weather, and the ensemble for all.
        in_order = sorted(estimators, key=lambda each: (each[0] == ENSEMBLE, each[0] in slow))
        for name, settings in observer.progress(in_order):
            tries_weather = with_weather and _weather_may_help(candidates.values())
            if with_weather and tries_weather and name in slow:
                for other in slow:
                    if other not in candidates and with_weather.takes(other):
                        with_weather.start(other, slow[other], spans.reporter(other))
            candidate = without_weather.add(name, settings, spans.reporter(name))
            if (
                with_weather
                and with_weather.takes(name)
                and (tries_weather or name in with_weather)
            ):
                rival = with_weather.add(name, settings, spans.reporter(name))
                candidate = _better(candidate, rival, without_weather)
            spans.end(name, candidate.scores)
            candidates[name] = _with_weather_model(candidate, weather) if weather else candidate
    return [candidates[name] for name, _ in sorted(estimators, key=lambda e: e[0] == ENSEMBLE)]


def _with_weather_model(candidate: Candidate, weather: FittedWeather) -> Candidate:
    compared = weather.timelines is not None
    model = replace(candidate.model, weather_model=weather.network, weather_compared=compared)
    return replace(candidate, model=model, curves=candidate.curves | weather.curves)


def most_accurate(candidates: list[Candidate]) -> Candidate:
    """The candidate with the lowest validation RMSE.

    A small lead over the ensemble seldom lasts into the next season, so it does not count. Nor does
    any lead on a short history, which has too few validation days.
    """

    def error_kw(candidate: Candidate) -> float:
        rmse_kw = candidate.scores.get("validation_rmse_kw", 0)
        if candidate.model.name != ENSEMBLE:
            return rmse_kw
        return (
            -1 if candidate.params["days"] < _MIN_RANKING_DAYS else rmse_kw * (1 - _ENSEMBLE_MARGIN)
        )

    return min(candidates, key=error_kw)


def warm_started(
    model: TrainedModel, power_kw: pd.Series, context: Context, settings: Settings
) -> TrainedModel:
    """A copy of `model` trained further on the whole series. It keeps its scaling and bounds."""
    steps = power_kw.dropna().index
    timeline = Timeline(model.target, power_kw, steps, context, model.weather_model)
    forecaster = replace(model.forecaster, params=copy.deepcopy(model.forecaster.params))
    examples = _refit_examples(timeline, steps[model.target.day_steps :])
    if len(examples.view):
        with without_pools(model.estimators):
            forecaster.update(examples, settings)
    return replace(
        model,
        forecaster=forecaster,
        data_end=steps[-1] + model.target.step,
        fallback=model.fallback and warm_started(model.fallback, power_kw, context, settings),
    )


def _refit_examples(timeline: Timeline, steps: pd.DatetimeIndex) -> Examples:
    examples = splits.examples(timeline, splits.training_origins(steps, timeline.target), steps[-1])
    return examples.with_weather()


class _Fit(NamedTuple):
    forecaster: Forecaster
    held_out_kw: list[np.ndarray]
    """Its forecasts for the validation and the calibration period, made before the refit."""
    curves: dict[str, list]


class _Fitting:
    """Fits estimators on the leads that have all of a timeline's inputs.

    The first of `timelines` is for the held-out periods and the second for the refit. They differ
    in the array's shape and the weather model, which the held-out periods must not have gone into.
    """

    def __init__(
        self,
        timelines: Sequence[Timeline],
        periods: splits.Splits,
        background: Background,
        suffix: str = "",
    ) -> None:
        timeline, final = timelines
        self._background, self._suffix = background, suffix
        self._started: dict[str, Future[_Fit]] = {}
        self._target, self._periods = final.target, periods
        self._days = len(periods.steps) / final.target.day_steps
        self._everything = _refit_examples(final, periods.steps)
        self._train, self._validation, self._calibration = (
            each.with_weather() for each in splits.period_examples(timeline, periods)
        )
        self._fitted: dict[str, Forecaster] = {}
        self._held_out: dict[str, list[np.ndarray]] = {}

    def takes(self, name: str) -> bool:
        """Whether an estimator can be fitted with this weather."""
        if name == ENSEMBLE:
            return bool(self._fitted)
        # A plug-in may count on the variable that 0.2.0 required.
        usable = name in BUILT_IN or _PLUGIN_VARIABLE[self._target.name] in self._target.weather
        return usable and forecaster_class(name).reads_weather

    def __contains__(self, name: str) -> bool:
        return name in self._started

    def start(self, name: str, settings: Settings, reporter: LossReporter | None) -> None:
        """Begin to fit an estimator on another thread, for `add` to collect."""
        if name in self._started:
            return
        # Each thread would otherwise compute the inputs that they share.
        for each in (self._train, self._validation, self._calibration, self._everything):
            step_predictors(each.view)
        fit = partial(self._fit, name, settings)
        self._started[name] = self._background.start(fit, self._suffixed(reporter))

    def add(self, name: str, settings: Settings, reporter: LossReporter | None) -> Candidate:
        if name in self._started:
            fit = self._background.result(self._started[name])
        else:
            with reporting_to(self._suffixed(reporter)):
                fit = self._blend() if name == ENSEMBLE else self._fit(name, settings)
        self._fitted[name], self._held_out[name], curves = fit
        examples = (self._validation, self._calibration)
        means_kw = [
            with_level_shifts(self._fitted[name], each.view, kw)
            for each, kw in zip(examples, self._held_out[name], strict=True)
        ]
        bounds = calibrate(list(zip(examples, means_kw, strict=True)))
        has_weather = np.vstack([each.view.has_weather for each in examples])
        origins = self._validation.origins.append(self._calibration.origins)
        held_out_kw = pd.DataFrame(np.vstack(means_kw), origins, dtype=np.float32).where(
            has_weather
        )
        periods = self._periods
        data_end = periods.calibration[-1] + self._target.step
        starts = {f"{period}_from": steps[0].isoformat() for period, steps in vars(periods).items()}
        return Candidate(
            model=TrainedModel(name, self._target, self._fitted[name], bounds, data_end),
            params=starts | {"days": round(self._days, 1)} | asdict(settings),
            scores=self.scores(held_out_kw) | {"window_error_kwh": float(bounds.window_error_kwh)},
            curves=curves,
            held_out_kw=held_out_kw,
        )

    def scores(self, held_out_kw: pd.DataFrame) -> dict[str, float]:
        periods = {"validation": self._validation, "calibration": self._calibration}
        return {
            f"{name}_rmse_kw": rmse(each.actual_kw - held_out_kw.loc[each.origins].to_numpy())
            for name, each in periods.items()
        }

    def _suffixed(self, reporter: LossReporter | None) -> LossReporter | None:
        return reporter and (lambda curve, loss: reporter(curve + self._suffix, loss))

    def _fit(self, name: str, settings: Settings) -> _Fit:
        forecaster = forecaster_class(name)()
        curves = forecaster.fit(self._train, self._validation, settings)
        held_out_kw = [
            clip_to_feasible(view, require_forecasts(name, forecaster, view))
            for view in (self._validation.view, self._calibration.view)
        ]
        forecaster.refit(self._everything, settings)
        if name not in BUILT_IN:
            require_storable(name, forecaster, self._calibration.view)
        return _Fit(forecaster, held_out_kw, curves)

    def _blend(self) -> _Fit:
        held_out, actual_kw = self._held_out, self._validation.actual_kw
        weights = blend_weights({name: actual_kw - kw[0] for name, kw in held_out.items()})
        weights = shrunk_to_simple(weights, held_out, self._days)
        held_out_kw = [
            np.sum([weight * held_out[name][period] for name, weight in weights.items()], axis=0)
            for period in (0, 1)
        ]
        return _Fit(Ensemble.of(self._fitted, weights), held_out_kw, {})


def _weather_may_help(fitted: Iterable[Candidate]) -> bool:
    """False once two estimators have done better without it, which spares the slow ones a fit."""
    able = [each.model for each in fitted if each.model.forecaster.reads_weather]
    return len(able) < 2 or any(model.target.weather for model in able)


def _keeps_weather(target: Target, scores: dict[str, float], rival: dict[str, float]) -> bool:
    """Whether to keep the weather. A few weeks can favour either by chance.

    Sun and wind cause a plant's power, so it drops them only after a loss in both held-out periods.
    """
    wins = [scores[key] < rival[key] for key in ("validation_rmse_kw", "calibration_rmse_kw")]
    return wins[0] if target.name == "load" else any(wins)


def _better(without_weather: Candidate, with_weather: Candidate, fitting: _Fitting) -> Candidate:
    """The candidate with the lower error on the held-out days.

    The one with weather is scored as it would run: the other fills in where the weather has gaps.
    """
    assert with_weather.held_out_kw is not None
    held_out_kw = with_weather.held_out_kw.combine_first(without_weather.held_out_kw)
    scores = with_weather.scores | fitting.scores(held_out_kw)
    curves = without_weather.curves | {
        name + _WITH_WEATHER: losses for name, losses in with_weather.curves.items()
    }
    rmse_without_kw = without_weather.scores["validation_rmse_kw"]
    if not _keeps_weather(with_weather.model.target, scores, without_weather.scores):
        return replace(without_weather, curves=curves)
    model = replace(with_weather.model, fallback=without_weather.model)
    scores["validation_rmse_without_weather_kw"] = rmse_without_kw
    return replace(with_weather, model=model, scores=scores, curves=curves, held_out_kw=held_out_kw)
