"""What each forecast is worth in money."""

import logging
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features.clock import DAY
from wattahead.mpc.controllers.registry import AUTO, PLANNERS
from wattahead.pipelines import times, tracking
from wattahead.pipelines.backtest import replay_warnings
from wattahead.pipelines.backtesting.replay import Case
from wattahead.pipelines.config import Site, SiteLike, as_site
from wattahead.pipelines.config.system import controller_of
from wattahead.pipelines.forecast import Models, SiteForecaster, forecaster_for, load_models
from wattahead.pipelines.impact import experiments
from wattahead.pipelines.impact.comparisons import Cases, Comparisons, plans_quickly
from wattahead.pipelines.impact.own_forecasts import own_forecasts
from wattahead.pipelines.reports.impact import write_impact_report
from wattahead.pipelines.selection.deployment import load_deployment
from wattahead.pipelines.storage.output import output_folder, results, write_summary
from wattahead.pipelines.weather import site_weather

log = logging.getLogger(__name__)

_MOST_DEFAULT_DAYS, _MOST_SLOW_DAYS = 90, 7


@dataclass(frozen=True)
class Impact:
    """Each table gives figures by case. docs/impact.md names them."""

    cases: Cases
    losses: Cases
    errors: Cases
    tightening: Cases
    horizons: Cases
    sizes: Cases


def impact(
    site: SiteLike,
    start: times.When | None = None,
    end: times.When | None = None,
    *,
    forecasters: Sequence[str] | None = None,
    controllers: Sequence[str] | None = None,
    forecasts: str | os.PathLike[str] | None = None,
    battery_kwh: Sequence[float] | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Impact:
    """Bill each forecaster under each controller, and find where the money is lost.

    Parameters
    ----------
    site
        The path of a `site.toml` or of its folder, or what `load_site` returned.
    start, end
        The period, without its end. By default it is the 90 days after the training data, or 7 days
        where plans are slow.
    forecasters, controllers
        The names of those to compare. The default is every trained forecaster under the MPCs.
    forecasts
        A CSV or Parquet file with forecasts of your own, as rows of `origin`, `time`, `target` and
        `mean` in kW.
    battery_kwh
        Other capacities of the battery to try, in kWh. The default is half and double.
    out
        A folder for the report and the summary. By default none is written.

    Returns
    -------
    Impact
        The tables `cases`, `losses`, `errors`, `tightening`, `horizons` and `sizes`, each of which
        maps a case to its metrics.
    """
    site = as_site(site)
    names = controllers or [kind.name for kind in PLANNERS]
    compared = {name: controller_of(site, name) for name in names if name != AUTO}
    if shown := [n for n in names if n not in compared or not compared[n].needs.forecasts]:
        raise InputError(f"The rules and auto are always shown. Leave out --controller {shown[0]}.")
    if not all(0 < kwh < math.inf for kwh in battery_kwh or ()):
        raise InputError("A battery needs a size above 0 kWh. Correct --battery-kwh.")
    data, deployed = site.measurements(), load_deployment(site)
    steps = _period(site, data, deployed.champions, start, end)
    study = Comparisons(site, data, steps)
    others = {name: load_models(site, name) for name in forecasters or _trained(site)}
    own = own_forecasts(site, Path(forecasts), steps) if forecasts else {}
    folder = None if out is None else output_folder(out)

    forecaster = forecaster_for(site, data, steps, deployed.planning)
    usual = Case(deployed.controller, forecaster.for_control(steps))
    cases = study.reference(usual)
    weather = site_weather(site, steps[0], steps[-1])
    for name, models in others.items():
        expected = usual.forecasts
        if models.versions != deployed.planning.versions:
            expected = SiteForecaster(site, data, steps, models, weather).for_control(steps)
        cases |= study.compare(name, expected, compared)
    planners = [deployed.controller, *compared.values()]
    warnings = [*forecaster.warnings, *replay_warnings(site, data, study.replay, cases, planners)]
    if own:
        cases |= study.compare("yours", experiments.replaced(usual.forecasts, own), compared)
        missing = np.mean([np.isnan(own[t]).mean() if t in own else 1 for t in site.targets])
        warnings.append(
            f"Your forecasts lack {missing:.0%} of the values that plans need. Auto's forecaster "
            "fills those in, and lends its error bounds."
        )
    result = Impact(
        cases,
        study.losses(usual),
        study.errors(usual),
        study.tightening(usual),
        study.horizons(usual),
        study.sizes(usual, battery_kwh),
    )
    warnings += _comparison_warnings(study)
    if folder:
        auto = deployed.controller.label, _names(deployed.planning)
        with results(folder) as stage:
            write_summary(stage, **vars(result))
            write_impact_report(stage / "report.html", site, steps, *auto, vars(result), warnings)
    logged = ("bill", "score", "per_year")
    tables = (result.cases | result.losses).items()
    metrics = {
        f"{case}/{key}": found[key] for case, found in tables for key in logged if key in found
    }
    params = {"from": steps[0], "to": steps[-1] + site.step}
    files = [folder / "summary.json"] if folder else []
    tracking.log_run(site.name, "impact", params, metrics, deployed.planning.versions, files)
    return result


def _comparison_warnings(study: Comparisons) -> list[str]:
    system, warnings = study.replay.system, []
    if system.dispatchables or system.grid.outages:
        warnings.append(
            "Hindsight foresees outages and may run a generator in part, so the loss to seeing one "
            "horizon includes what no controller could save. Where the settled bills rank the "
            "cases otherwise than the bills, give a longer period."
        )
    if study.replay.replan_steps > 1:
        warnings.append(
            "Each plan is followed for an hour, to save time. A backtest plans at every step, so "
            "its bills will differ."
        )
    for warning in warnings:
        log.warning(warning)
    return warnings


def _names(models: Models) -> list[str]:
    return list(dict.fromkeys(model.name for model in models.by_target.values()))


def _trained(site: Site) -> list[str]:
    """The forecasters that every target has a version of."""
    versions = tracking.versions([site.model_name(target) for target in site.targets])
    counts = versions.groupby("forecaster", sort=False)["model"].nunique()
    return counts.index[counts == len(site.targets)].tolist()


def _period(
    site: Site, data: pd.DataFrame, models: Models, start: times.When | None, end: times.When | None
) -> pd.DatetimeIndex:
    measured = times.measured(site, data)
    last = measured[-1] + site.step
    if start is None:
        start = max(measured[0], *(model.data_end for model in models.by_target.values()))
        if last - start < DAY:
            raise InputError(
                f"The models were trained on all of {site.path}'s data, so none is left to try "
                f"them on. Train with --until {measured[3 * len(measured) // 4]:%F} first."
            )
    if end is None:
        days = _MOST_DEFAULT_DAYS if plans_quickly(site) else _MOST_SLOW_DAYS
        end = min(last, times.instant(site, start) + days * DAY)
    return times.period(site, data, start, end)
