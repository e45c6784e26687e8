"""Fit, choose, calibrate and refit the forecasters of one target."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from wattahead.features.target import Target
from wattahead.features.windows import Timeline
from wattahead.models import splits
from wattahead.models.base import Forecaster, Settings
from wattahead.models.bounds import calibrate
from wattahead.models.catalogue import ENSEMBLE, forecaster_class
from wattahead.models.ensemble import Ensemble, blend_weights
from wattahead.models.scoring import rmse
from wattahead.models.trained import TrainedModel, possible


@dataclass(frozen=True)
class Candidate:
    model: TrainedModel
    params: dict[str, Any]
    scores: dict[str, float]
    curves: dict[str, list]


def fit_candidates(
    target: Target,
    power_kw: pd.Series,
    known_at: pd.Series | None,
    forecasters: Iterable[tuple[str, Settings]],
) -> list[Candidate]:
    """Scores and bounds come from held-out periods; each forecaster is then refitted on all."""
    periods = splits.split(power_kw, target)
    target = target.fitted(power_kw[: periods.train[-1]])
    line = Timeline(target, power_kw, power_kw.index, known_at)
    whole = periods.train.append([periods.validation, periods.calibration])
    everything = splits.examples(line, splits.training_origins(whole, target), whole[-1])
    fitting, validation, calibration = splits.period_examples(line, periods)

    fitted: dict[str, Forecaster] = {}
    held: dict[str, Any] = {}
    unseen: dict[str, Any] = {}
    curves: dict[str, dict[str, list]] = {}
    used: dict[str, Settings] = {}
    for name, settings in forecasters:
        used[name] = settings
        if name == ENSEMBLE:
            continue
        forecaster = fitted[name] = forecaster_class(name)()
        curves[name] = forecaster.fit(fitting, validation, settings)
        held[name], unseen[name] = (
            possible(period.view, forecaster.predict(period.view))
            for period in (validation, calibration)
        )
        forecaster.refit(everything, settings)
    if ENSEMBLE in used:
        weights = blend_weights({name: validation.actual_kw - held[name] for name in fitted})
        fitted[ENSEMBLE] = Ensemble.of(fitted, weights)
        for means in (held, unseen):
            means[ENSEMBLE] = sum(weight * means[name] for name, weight in weights.items())

    starts = {f"{name}_from": steps[0].isoformat() for name, steps in vars(periods).items()}
    origins = splits.hourly_origins(periods.calibration, target)
    candidates = []
    for name, forecaster in fitted.items():
        bounds = calibrate(calibration, origins, unseen[name])
        scores = {
            "validation_rmse_kw": rmse(validation.actual_kw - held[name]),
            "calibration_rmse_kw": rmse(calibration.actual_kw - unseen[name]),
            "window_error_kwh": float(bounds.window_error_kwh),
        }
        model = TrainedModel(name, target, forecaster, bounds, whole[-1] + target.step)
        candidates.append(
            Candidate(model, starts | asdict(used[name]), scores, curves.get(name, {}))
        )
    return candidates
