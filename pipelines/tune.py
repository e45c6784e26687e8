"""Search the settings that `train` uses for a site."""

import json
from functools import partial
from itertools import product

import optuna
import pandas as pd

from wattahead.errors import InputError
from wattahead.models.search import SPACES, objective
from wattahead.pipelines import tracking
from wattahead.pipelines.config import Site, SiteLike, as_site
from wattahead.pipelines.config.system import system_of
from wattahead.pipelines.progress import progress
from wattahead.pipelines.registration import fingerprint, training_run
from wattahead.pipelines.retraining.challenge import by_bill
from wattahead.pipelines.selection.trials import explained, open_storage, study_name
from wattahead.pipelines.selection.validation_bills import TargetBill
from wattahead.pipelines.series import context_of, target_of
from wattahead.pipelines.times import When
from wattahead.pipelines.train import (
    forecaster_names,
    measured_days,
    settings_of,
    training_data,
)

_MIN_DAYS = 28


def tune(
    site: SiteLike, *, until: When | None = None, minutes: float = 10, by: str = "error"
) -> pd.DataFrame:
    """Search for the best training settings, and store them for `train` and `retrain`.

    Run again on the same data, the search goes on where it stopped.

    Parameters
    ----------
    site
        The path of a `site.toml` or of its folder, or what `load_site` returned.
    until
        Only the data before this date or time is used. By default, all of it is.
    minutes
        About how long to search. A trial that is under way then is finished.
    by
        Whether the best settings are those with the lowest "error" or the lowest "bill".

    Returns
    -------
    pandas.DataFrame
        The outcome of the search for each target and forecaster.
    """
    site = as_site(site)
    names = [name for name in forecaster_names(site) if name in SPACES]
    if not names:
        raise InputError(f"{site.path}: add one of {', '.join(SPACES)} to training.forecasters.")
    if not 0 < minutes < float("inf"):
        raise InputError(f"A search cannot take {minutes} minutes. Give a number above 0.")
    if by_bill(by):
        system_of(site)
    data = training_data(site, until)
    for target in site.targets:
        if (days := measured_days(site, data, target)) < _MIN_DAYS:
            raise InputError(
                f"{site.path}: {target}_kw has {days:.1f} days of measurements, and tuning needs "
                f"{_MIN_DAYS}. Add data, or choose a later date."
            )
    # Its warning about a trial that ends early is a traceback, even for Ctrl+C.
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    searches = list(product(site.targets, names))
    seconds = 60 * minutes / len(searches)
    storage = open_storage()
    rows = [
        _search(storage, site, data, *each, seconds, by_bill(by))
        for each in progress(searches, "Tuning")
    ]
    return pd.DataFrame(rows)


@explained()
def _search(
    storage: optuna.storages.RDBStorage,
    site: Site,
    data: pd.DataFrame,
    target: str,
    name: str,
    seconds: float,
    bill: bool,
) -> dict:
    power, settings, model = data[f"{target}_kw"], settings_of(site), site.model_name(target)
    loss, terms = ("bill", f" {system_of(site)} {site.tariff}") if bill else ("rmse_kw", "")
    study = optuna.create_study(
        study_name=study_name(
            storage, f"{model} {name} {site.horizon} {site.training} {fingerprint(power)}{terms}"
        ),
        storage=storage,
        pruner=optuna.pruners.MedianPruner(n_startup_trials=3),
        load_if_exists=True,
    )
    # A resumed search needs another seed, or it would draw its first trials again.
    study.sampler = optuna.samplers.TPESampler(seed=settings.seed + len(study.trials))
    if not study.get_trials(states=[optuna.trial.TrialState.COMPLETE]):
        # The defaults go first, so that what is found is no worse on the folds.
        study.enqueue_trial({key: getattr(settings, key) for key in SPACES[name]})
    scorer_for = partial(TargetBill, site, data, target) if bill else None
    context = context_of(site, data, target)
    score = objective(name, target_of(site, target), power, context, settings, scorer_for)
    with training_run(site, f"tune {target} {name}", {}), explained():

        def record(study: optuna.Study, trial: optuna.trial.FrozenTrial) -> None:
            folds = {loss: list(trial.intermediate_values.values())}
            params = trial.params | {"state": trial.state.name}
            start_s = trial.datetime_start.timestamp() if trial.datetime_start else None
            tracking.log_run(site.name, f"trial {trial.number}", params, folds, {}, start_s=start_s)
            tracking.set_tag(model, f"tuned.{name}", json.dumps(study.best_params))

        # However short the budget, each search gets one trial.
        study.optimize(score, n_trials=1, callbacks=[record])
        spent = study.trials[-1].duration
        study.optimize(
            score, timeout=seconds - (spent.total_seconds() if spent else 0), callbacks=[record]
        )
    found = {
        "trials": len(study.trials),
        loss: study.best_value,
        "settings": study.best_params,
    }
    return {"target": target, "forecaster": name, **found}
