"""Replay a past period under each controller, and bill it."""

import logging
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wattahead.mpc.assets.grid import Grid
from wattahead.mpc.assets.renewable import Renewable
from wattahead.mpc.controllers.base import Controller
from wattahead.mpc.controllers.registry import AUTO, USUAL_NAMES
from wattahead.mpc.result import Result
from wattahead.pipelines import tracking
from wattahead.pipelines.backtesting.replay import Case, Replay
from wattahead.pipelines.config import Site, SiteLike, as_site
from wattahead.pipelines.config.system import controller_of
from wattahead.pipelines.forecast import Models, SiteForecaster, forecaster_for, load_models
from wattahead.pipelines.reports.backtest import write_backtest_report
from wattahead.pipelines.retraining.lifecycle import Lifecycle
from wattahead.pipelines.selection.deployment import as_tuned, load_deployment
from wattahead.pipelines.series import sound_power
from wattahead.pipelines.storage.output import (
    Metrics,
    csv_text,
    output_folder,
    results,
    write_summary,
    write_text,
)
from wattahead.pipelines.times import When, period

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Backtest:
    cases: dict[str, Metrics]
    trajectories: dict[str, pd.DataFrame]


def backtest(
    site: SiteLike,
    start: When,
    end: When,
    *,
    controllers: Sequence[str] | None = None,
    forecasters: Sequence[str] = (),
    retrain_every: str | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Backtest:
    """Replay a period under each controller, planning anew at every step, and bill it.

    Parameters
    ----------
    site
        The path of a `site.toml` or of its folder, or what `load_site` returned.
    start, end
        The period, without its end. A date, or a time with no offset, is on the site's clock.
    controllers
        The names of the controllers. They plan with the champions, and `auto` with what training
        chose. The default is the usual ones for the site.
    forecasters
        The names of forecasters, each of which adds cases `<controller>+<forecaster>`.
    retrain_every
        With an interval such as "14d", the champions are challenged that often, as `retrain` would.
        The model store is left as it is.
    out
        A folder for the report, the summary and the trajectories. By default none is written.

    Returns
    -------
    Backtest
        Its `cases` has each case's metrics, such as `bill` and `score`, and its `trajectories` each
        case's powers in kW by step.
    """
    site = as_site(site)
    asked = list(dict.fromkeys(controllers or USUAL_NAMES))
    named = {name: as_tuned(site, controller_of(site, name)) for name in asked if name != AUTO}
    data = site.measurements()
    steps = period(site, data, start, end)
    replay, lifecycle = Replay.of(site, data, steps), Lifecycle(site, data, steps, retrain_every)
    groups = _by_models(site, asked, named, forecasters, lifecycle)
    folder = None if out is None else output_folder(out)

    runs = {name: replay.run(Case(c)) for name, c in named.items() if not c.needs.forecasts}
    first: SiteForecaster | None = None
    for label, (models, group) in groups.items():
        forecaster = forecaster_for(site, data, steps, models)
        first = first or forecaster
        runs |= _run_controllers(replay, forecaster, steps, group, f"Planning with {label}")
    names = [*asked, *(name for name in runs if "+" in name)]
    result = Backtest(
        {name: replay.scored(runs[name]) for name in names},
        {name: runs[name].trajectory.reset_index() for name in names},
    )
    planners = [controller for _, group in groups.values() for controller in group.values()]
    planners += [each for each in named.values() if each.bind(replay.system).warnings]
    warnings = replay_warnings(site, data, replay, result.cases, planners)

    if folder:
        assessed = first.assess(steps) if first else {}
        warnings = [*(first.warnings if first else ()), *warnings, *lifecycle.notes]
        with results(folder) as stage:
            for case, trajectory in result.trajectories.items():
                write_text(stage / case / "trajectory.csv", csv_text(trajectory))
            write_summary(stage, result.cases)
            write_backtest_report(
                stage / "report.html", site, result.trajectories, result.cases, assessed, warnings
            )
    metrics = {f"{case}/{k}": v for case, found in result.cases.items() for k, v in found.items()}
    params = {"from": start, "to": end, "retrain_every": retrain_every, **site.control.model_dump()}
    versions, files = first.versions if first else {}, [folder / "summary.json"] if folder else []
    tracking.log_run(site.name, "backtest", params, metrics, versions, files)
    return result


def _by_models(
    site: Site,
    asked: list[str],
    named: dict[str, Controller],
    forecasters: Sequence[str],
    lifecycle: Lifecycle,
) -> dict[str, tuple[Models, dict[str, Controller]]]:
    """The cases that need forecasts, grouped by the models that they share."""
    planners = {name: each for name, each in named.items() if each.needs.forecasts}
    if not planners and AUTO not in asked:
        return {}
    deployed = load_deployment(site)
    if AUTO in asked:
        planners[AUTO] = deployed.controller
    # `auto` with another forecaster repeats a case, unless it was asked for alone.
    crossed = [name for name in planners if name != AUTO] or [AUTO]
    others = {
        other: (load_models(site, other), {f"{name}+{other}": planners[name] for name in crossed})
        for other in forecasters
    }
    apart = {}
    if AUTO in planners and deployed.planning.versions != deployed.champions.versions:
        apart["auto's forecaster"] = (lifecycle.of(deployed.planning), {AUTO: planners.pop(AUTO)})
    main = {"the champions": (lifecycle.of(deployed.champions), planners)} if planners else {}
    return main | apart | others


def _run_controllers(
    replay: Replay,
    forecaster: SiteForecaster,
    steps: pd.DatetimeIndex,
    controllers: dict[str, Controller],
    label: str,
) -> dict[str, Result]:
    """A controller that has two names is run once."""
    forecasts = forecaster.for_control(steps, any(c.needs.scenarios for c in controllers.values()))
    runs = replay.run_all({repr(c): Case(c, forecasts) for c in controllers.values()}, label)
    return {name: runs[repr(controller)] for name, controller in controllers.items()}


def replay_warnings(
    site: Site,
    data: pd.DataFrame,
    replay: Replay,
    cases: dict[str, Metrics],
    planners: Iterable[Controller],
) -> list[str]:
    """Log and return what a reader of these cases' metrics should know."""
    steps, bound = replay.environment.steps, [each.bind(replay.system) for each in planners]
    warnings = [
        f"{case}: self-consumption, or the best plan found in time, stood in for "
        f"{found['fallbacks']} plans."
        for case, found in cases.items()
        if found["fallbacks"]
    ]
    if blanks := int(sound_power(site, data.loc[steps]).isna().any(axis=1).sum()):
        unbilled = int(np.isnan(replay.actual.net_kw).sum())
        warnings.append(
            f"{blanks} steps have a blank or impossible measurement: {blanks - unbilled} are "
            f"billed at the value before them, and {unbilled} lie too far into a gap to be billed."
        )
    if bound and site.control.objective == "bill" and _nothing_to_plan(replay):
        warnings.append(
            "The prices never change and the grid sets no limit, so no forecast can do better than "
            "self-consumption. If your tariff varies by the hour, enter it under [tariff]."
        )
    warnings += [
        f"No session of {car.load.name} begins in this period, so it takes nothing."
        for car in replay.environment.cars
        if not replay.actual.series[car.load.arrival_keys[0]].any()
    ]
    warnings += replay.environment.warnings if bound else []
    warnings += dict.fromkeys(warning for each in bound for warning in each.warnings)
    for warning in warnings:
        log.warning(warning)
    return warnings


def _nothing_to_plan(replay: Replay) -> bool:
    system, buy, sell = replay.system, replay.actual.import_price, replay.actual.export_price
    battery, others = system.battery, [a for a in system.assets if not isinstance(a, Renewable)]
    is_bare = others == [battery, Grid()] and system.costs == (system.tariff,)
    storing_pays = 0 <= sell[0] <= buy[0] * battery.charge_efficiency * battery.discharge_efficiency
    return bool(is_bare and storing_pays and not (np.ptp(buy) or np.ptp(sell)))
