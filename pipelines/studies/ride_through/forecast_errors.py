"""A backtest of a period, with the errors of the forecast that it planned on."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.models.metrics import LEVELS
from wattahead.pipelines import times
from wattahead.pipelines.backtest import backtest
from wattahead.pipelines.config import Site
from wattahead.pipelines.config.control import ControlSection
from wattahead.pipelines.config.training import TrainingSection
from wattahead.pipelines.forecast import SiteForecaster
from wattahead.pipelines.selection.deployment import load_deployment
from wattahead.pipelines.series import sound_power
from wattahead.pipelines.studies.shared.inputs import StudyInputs
from wattahead.pipelines.train import train
from wattahead.pipelines.weather import site_weather

_DEFAULT_LENGTH = pd.Timedelta(days=2)
_LOW, _HIGH = LEVELS["q05"], LEVELS["q95"]


@dataclass(frozen=True)
class BacktestErrors:
    site: Site
    steps: pd.DataFrame
    """The trajectory under `auto`, with the net load's forecast from the start of each step,
    `forecast_kw`, its error, `error_kw`, and the error's bounds, `low_kw` and `high_kw`."""
    warnings: list[str]


def backtest_errors(inputs: StudyInputs) -> BacktestErrors:
    """Backtest the chosen period, or else the last two days of measurements."""
    site = inputs.site
    data = site.measurements()
    measured = times.measured(site, data)
    last = measured[-1] + site.step
    start, end = inputs.period or (max(last - _DEFAULT_LENGTH, measured[0]), last)
    if not inputs.own_site:
        site = _trained_sample(site, start)
    steps = backtest(site, start, end, controllers=["auto"]).trajectories["auto"]
    origins = pd.DatetimeIndex(steps["time"])
    # The models that `auto` planned with. The backtest has just logged their warnings.
    models, weather = load_deployment(site).planning, site_weather(site, origins[0], origins[-1])
    forecaster = SiteForecaster(site, data, origins, models, weather)
    means, scenarios = forecaster.mean(origins), forecaster.scenarios(origins)
    power = sound_power(site, data.loc[origins])
    signs = {target: 1 if target == "load" else -1 for target in site.targets}
    forecast_kw = sum(sign * means[target][:, 0] for target, sign in signs.items())
    net_kw = sum(sign * power[target].to_numpy() for target, sign in signs.items())
    errors_kw = (
        scenarios.errors_kw(row, {target: rows[row] for target, rows in means.items()})[:, 0]
        for row in range(len(origins))
    )
    low_kw, high_kw = np.transpose([np.quantile(each, [_LOW, _HIGH]) for each in errors_kw])
    steps = steps.assign(
        forecast_kw=forecast_kw, error_kw=net_kw - forecast_kw, low_kw=low_kw, high_kw=high_kw
    )
    if steps["error_kw"].isna().all():
        raise InputError(
            f"{site.path}: no step from {start} to {end} has all of its measurements. "
            "Choose other dates."
        )
    return BacktestErrors(site, steps, list(forecaster.warnings))


def _trained_sample(site: Site, until: times.When) -> Site:
    """The generated home with quick models, under a name that leaves the demo's models alone."""
    changes = {
        "name": f"{site.name}-study",
        "training": TrainingSection(forecasters=["ridge"]),
        # A stated coverage spares training its choice among the controllers.
        "control": ControlSection(coverage=_HIGH - _LOW),
    }
    site = site.model_copy(update=changes)
    train(site, until=until)
    return site
