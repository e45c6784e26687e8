"""Search a forecaster's settings on rolling-origin folds."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import optuna
import pandas as pd

from wattahead.errors import InputError
from wattahead.features.target import Target
from wattahead.features.windows import Context, Timeline
from wattahead.models import splits
from wattahead.models.estimators.base import Settings
from wattahead.models.estimators.catalogue import forecaster_class
from wattahead.models.metrics import rmse
from wattahead.models.threads import without_pools
from wattahead.models.trained import clip_to_feasible

_NETWORK = {"learning_rate": (2e-4, 5e-3), "dropout": (0.0, 0.5), "weight_decay": (0.0, 1.0)}
SPACES: dict[str, dict[str, tuple]] = {
    "trees": {"leaves": (4, 63), "rows_per_leaf": (30, 3000)},
    "lstm": _NETWORK,
    "ann": _NETWORK,
}
_FOLD_ENDS = (0.6, 0.8, 1.0)


Scorer = Callable[[pd.DataFrame], float]
"""The loss of forecasts by origin and lead."""


def objective(
    name: str,
    target: Target,
    power_kw: pd.Series,
    context: Context,
    settings: Settings,
    scorer_for: Callable[[pd.DatetimeIndex], Scorer] | None = None,
) -> Callable[[optuna.Trial], float]:
    """The mean loss over folds that each fit, stop early and score on three periods in a row.

    The loss is RMSE, unless `scorer_for` gives another for a fold's origins. The folds end before
    training's calibration period, so that no choice is made on the errors that set the bounds.
    """
    power_kw = splits.without_long_outages(power_kw, target)
    if power_kw.count() < 3 * splits.MIN_DAYS * target.day_steps:
        raise InputError(f"{target.name} was mostly off. Tune once it has worked for 4 weeks.")
    steps = power_kw[: splits.split(power_kw, target).validation[-1]].dropna().index
    folds = []
    for share in _FOLD_ENDS:
        part = power_kw[: steps[int(share * len(steps)) - 1]]
        periods = splits.split(splits.without_long_outages(part, target), target)
        timeline = Timeline(target.fitted(part[: periods.train[-1]]), part, part.index, context)
        folds.append(splits.period_examples(timeline, periods))

    scorers = [scorer_for(test.origins) if scorer_for else None for *_, test in folds]

    def score(trial: optuna.Trial) -> float:
        chosen: dict = {
            key: trial.suggest_int(key, low, high, log=True)
            if isinstance(low, int)
            else trial.suggest_float(key, low, high, log=low > 0)
            for key, (low, high) in SPACES[name].items()
        }
        errors = []
        for number, (train, validation, test) in enumerate(folds):
            forecaster = forecaster_class(name)()
            with without_pools([name]):
                forecaster.fit(train, validation, replace(settings, **chosen))
            mean_kw, scorer = (
                clip_to_feasible(test.view, forecaster.predict(test.view)),
                scorers[number],
            )
            errors.append(
                scorer(pd.DataFrame(mean_kw, test.origins))
                if scorer
                else rmse(test.actual_kw - mean_kw)
            )
            trial.report(float(np.mean(errors)), number)
            if trial.should_prune():
                raise optuna.TrialPruned
        return float(np.mean(errors))

    return score
