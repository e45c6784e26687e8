"""Fit, choose, calibrate and refit the forecasters of one target."""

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
from wattahead.models.estimators.ensemble import Ensemble, anchored, blend_weights
from wattahead.models.estimators.plugin_checks import require_forecasts, require_storable
from wattahead.models.metrics import rmse
from wattahead.models.trained import TrainedModel, possible
from wattahead.models.uncertainty.calibration import calibrate

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Candidate:
    model: TrainedModel
    params: dict[str, Any]
    scores: dict[str, float]
    curves: dict[str, list] = field(default_factory=dict)
    held_kw: pd.DataFrame | None = None
    """Its forecasts by origin and lead over the held-out periods, made before the refit."""


def fit_candidates(
    target: Target,
    power_kw: pd.Series,
    context: Context | None,
    forecasters: Iterable[tuple[str, Settings]],
) -> list[Candidate]:
    """Scores and bounds come from held-out periods; each forecaster is then refitted on all.

    With weather, each that can read it is fitted again, and keeps it if validation is better.
    """
    context, seen = context or Context(), splits.past_outages(power_kw, target)
    if seen.count() < min(power_kw.count(), splits.FEWEST_DAYS * target.day_steps):
        return [Candidate(cold_start_model(target, power_kw, 0.0), {}, {})]
    periods = splits.split(seen, target)
    if context.curtailed is not None:
        # At hours that are often curtailed, only the dull days are left to show the array's shape.
        held = context.curtailed
        seen = seen.mask(held | (held.groupby(held.index.hour).transform("mean") > 0.1))
    target = target.fitted(seen[: periods.train[-1]])
    plain = _Fitting(Timeline(target, power_kw, power_kw.index, context), periods)
    informed = _with_weather(target, power_kw, context, periods)
    for name, settings in forecasters:
        plain.add(name, settings)
        if informed and (name == ENSEMBLE or forecaster_class(name).reads_weather):
            informed.add(name, settings)
    candidates = plain.candidates()
    for name, better in (informed.candidates() if informed else {}).items():
        candidates[name] = _either(candidates[name], better, plain)
    return list(candidates.values())


def updated(
    model: TrainedModel, power_kw: pd.Series, context: Context, settings: Settings
) -> TrainedModel:
    """A copy of `model` that has taken in the whole series. It keeps its scaling and bounds."""
    steps = power_kw.dropna().index
    line = Timeline(model.target, power_kw, steps, context)
    forecaster = replace(model.forecaster, params=copy.deepcopy(model.forecaster.params))
    everything = _everything(line, steps[model.target.day_steps :])
    if len(everything.view):
        forecaster.update(everything, settings)
    return replace(
        model,
        forecaster=forecaster,
        data_end=steps[-1] + model.target.step,
        fallback=model.fallback and updated(model.fallback, power_kw, context, settings),
    )


def _everything(line: Timeline, steps: pd.DatetimeIndex) -> Examples:
    examples = splits.examples(line, splits.training_origins(steps, line.target), steps[-1])
    return examples.where(examples.view.has_weather)


class _Fitting:
    """The forecasters of one timeline, on the origins that have all its inputs."""

    def __init__(self, line: Timeline, periods: splits.Splits) -> None:
        self._line, self._periods = line, periods
        whole = periods.train.append([periods.validation, periods.calibration])
        self._days = len(whole) / line.target.day_steps
        self._everything = _everything(line, whole)
        examples = splits.period_examples(line, periods)
        self.shares = [each.view.has_weather.mean() for each in examples]
        self._train, self.validation, self.calibration = (
            each.where(each.view.has_weather) for each in examples
        )
        self._settings: dict[str, Settings] = {}
        self._fitted: dict[str, Forecaster] = {}
        self._curves: dict[str, dict[str, list]] = {}
        self._held: dict[str, list[np.ndarray]] = {}

    def add(self, name: str, settings: Settings) -> None:
        self._settings[name] = settings
        if name != ENSEMBLE:
            forecaster = self._fitted[name] = forecaster_class(name)()
            self._curves[name] = forecaster.fit(self._train, self.validation, settings)
            views = (self.validation.view, self.calibration.view)
            self._held[name] = [possible(v, require_forecasts(name, forecaster, v)) for v in views]
            forecaster.refit(self._everything, settings)
            if name not in FORECASTERS:
                require_storable(name, forecaster, self.calibration.view)

    def candidates(self) -> dict[str, Candidate]:
        if ENSEMBLE in self._settings and self._fitted:
            held = self._held
            weights = blend_weights({n: self.validation.actual_kw - held[n][0] for n in held})
            weights = anchored(weights, held, self._days)
            self._fitted[ENSEMBLE] = Ensemble.of(self._fitted, weights)
            held[ENSEMBLE] = [
                np.sum([weight * held[name][period] for name, weight in weights.items()], axis=0)
                for period in (0, 1)
            ]
        return {name: self._candidate(name) for name in self._fitted}

    def _candidate(self, name: str) -> Candidate:
        target, periods = self._line.target, self._periods
        bounds = calibrate(
            list(zip((self.validation, self.calibration), self._held[name], strict=True))
        )
        origins = self.validation.origins.append(self.calibration.origins)
        held = pd.DataFrame(np.vstack(self._held[name]), origins, dtype=np.float32)
        data_end = periods.calibration[-1] + target.step
        starts = {f"{period}_from": steps[0].isoformat() for period, steps in vars(periods).items()}
        return Candidate(
            TrainedModel(name, target, self._fitted[name], bounds, data_end),
            starts | {"days": round(self._days, 1)} | asdict(self._settings[name]),
            self.scores(held) | {"window_error_kwh": float(bounds.window_error_kwh)},
            self._curves.get(name, {}),
            held,
        )

    def scores(self, held_kw: pd.DataFrame) -> dict[str, float]:
        periods = {"validation": self.validation, "calibration": self.calibration}
        return {
            f"{name}_rmse_kw": rmse(each.actual_kw - held_kw.loc[each.origins].to_numpy())
            for name, each in periods.items()
        }


def _with_weather(
    target: Target, power_kw: pd.Series, context: Context, periods: splits.Splits
) -> _Fitting | None:
    if not (variables := usable_variables(context.weather, target.name)):
        return None
    line = Timeline(replace(target, weather=variables), power_kw, power_kw.index, context)
    fitting = _Fitting(line, periods)
    train, *held = fitting.shares
    if train * len(periods.train) >= splits.FEWEST_DAYS * target.day_steps and min(held) >= 0.5:
        return fitting
    log.warning(
        "%s is trained without weather, which must cover whole horizons on half of the days from "
        "%s, and on %d days before then.",
        *(target.name, f"{periods.validation[0]:%F}", splits.FEWEST_DAYS),
    )
    return None


def _either(plain: Candidate, informed: Candidate, fitting: _Fitting) -> Candidate:
    """The model with weather, scored as it would run: with `plain` where the weather has gaps."""
    assert informed.held_kw is not None
    held = informed.held_kw.combine_first(plain.held_kw)
    scores = informed.scores | fitting.scores(held)
    without = plain.scores["validation_rmse_kw"]
    if scores["validation_rmse_kw"] >= without:
        return plain
    model = replace(informed.model, fallback=plain.model)
    scores["validation_rmse_without_weather_kw"] = without
    return replace(informed, model=model, scores=scores, held_kw=held)
