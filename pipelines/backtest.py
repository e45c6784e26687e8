"""Replay a past period under each controller, and bill it."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wattahead.mpc.assets import Charges, Grid
from wattahead.pipelines import tracking
from wattahead.pipelines.backtesting.operation import (
    AUTO,
    CONTROLLERS,
    RULES,
    Policy,
    scenario_cautions,
)
from wattahead.pipelines.backtesting.replay import Case, Replay, Run
from wattahead.pipelines.config import Site, SiteLike, as_site
from wattahead.pipelines.forecast import Models, SiteForecaster, forecaster_for, load_models
from wattahead.pipelines.reports.backtest import write_backtest_report
from wattahead.pipelines.selection.deployment import load_deployment
from wattahead.pipelines.selection.lifecycle import Lifecycle
from wattahead.pipelines.series import sound_power
from wattahead.pipelines.storage.output import (
    Figures,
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
    cases: dict[str, Figures]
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
    """Bill each controller from `start` up to `end`, re-planning at every step.

    Controllers use the champions, and `auto` what training chose. Each of `forecasters` adds
    cases `<controller>+<forecaster>`. With `retrain_every`, such as "14d", the champions are
    challenged as `retrain` would; the model store is left as it is.
    """
    site = as_site(site)
    policies = {name: Policy.named(site, name) for name in controllers or CONTROLLERS}
    data = site.measurements()
    steps = period(site, data, start, end)
    replay, lifecycle = Replay.of(site, data, steps), Lifecycle(site, data, steps, retrain_every)
    groups = _by_models(site, policies, forecasters, lifecycle)
    folder = None if out is None else output_folder(out)

    runs: dict[str, Run] = {"none": replay.without_battery}
    if "self-consumption" in policies:
        runs["self-consumption"] = replay.run(Case(policies["self-consumption"]))
    first: SiteForecaster | None = None
    for label, (models, group) in groups.items():
        forecaster = forecaster_for(site, data, steps, models)
        first = first or forecaster
        runs |= run_policies(replay, forecaster, steps, group, f"Planning with {label}")
    names = [*policies, *(name for name in runs if "+" in name)]
    result = Backtest(
        {name: replay.scored(runs[name]) for name in names},
        {
            name: runs[name].trajectory.set_index(steps.rename("time")).reset_index()
            for name in names
        },
    )
    cautions = run_cautions(site, data, steps, replay, result.cases)
    cautions += scenario_cautions(site, [p for _, each in groups.values() for p in each.values()])

    if folder:
        assessed = first.assess(steps) if first else {}
        cautions = [*(first.warnings if first else ()), *cautions, *lifecycle.notes]
        with results(folder) as stage:
            for case, trajectory in result.trajectories.items():
                write_text(stage / case / "trajectory.csv", csv_text(trajectory))
            write_summary(stage, result.cases)
            write_backtest_report(
                stage / "report.html", site, result.trajectories, result.cases, assessed, cautions
            )
    metrics = {f"{case}/{k}": v for case, found in result.cases.items() for k, v in found.items()}
    params = {"from": start, "to": end, "retrain_every": retrain_every, **site.control.model_dump()}
    versions, files = first.versions if first else {}, [folder / "summary.json"] if folder else []
    tracking.log_run(site.name, "backtest", params, metrics, versions, files)
    return result


def _by_models(
    site: Site, policies: dict[str, Policy], forecasters: Sequence[str], lifecycle: Lifecycle
) -> dict[str, tuple[Models, dict[str, Policy]]]:
    """The cases that plan, grouped by the models that they share."""
    planners = {name: policy for name, policy in policies.items() if name not in RULES}
    if not planners:
        return {}
    deployed = load_deployment(site)
    if AUTO in planners:
        planners[AUTO] = deployed.policy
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


def run_policies(
    replay: Replay,
    forecaster: SiteForecaster,
    steps: pd.DatetimeIndex,
    policies: dict[str, Policy],
    label: str,
) -> dict[str, Run]:
    """A policy that has two names is run once."""
    forecasts = forecaster.for_control(steps, any(p.reads_scenarios for p in policies.values()))
    runs = replay.run_all({repr(p): Case(p, forecasts) for p in policies.values()}, label)
    return {name: runs[repr(policy)] for name, policy in policies.items()}


def run_cautions(
    site: Site,
    data: pd.DataFrame,
    steps: pd.DatetimeIndex,
    replay: Replay,
    cases: dict[str, Figures],
) -> list[str]:
    cautions = [
        f"{case}: self-consumption, or the best plan found in time, stood in for "
        f"{found['fallbacks']} plans."
        for case, found in cases.items()
        if found["fallbacks"]
    ]
    if blanks := int(sound_power(site, data.loc[steps]).isna().any(axis=1).sum()):
        unbilled = int(np.isnan(replay.actual.net_kw).sum())
        cautions.append(
            f"{blanks} steps have a blank or impossible measurement: {blanks - unbilled} are "
            f"billed at the value before them, and {unbilled} lie too far into a gap to be billed."
        )
    if set(cases) - set(RULES) and _nothing_to_plan(replay):
        cautions.append(
            "The prices never change and the grid sets no limit, so no forecast can do better than "
            "self-consumption. If your tariff varies by the hour, enter it under [tariff]."
        )
    for caution in cautions:
        log.warning(caution)
    return cautions


def _nothing_to_plan(replay: Replay) -> bool:
    plant, buy, sell = replay.setting.plant, replay.actual.import_price, replay.actual.export_price
    flat = not (np.ptp(buy) or np.ptp(sell) or replay.setting.weights)
    free = plant.grid == Grid() and plant.charges == Charges() and plant.stays_plain(replay.actual)
    battery = plant.battery
    storing_pays = 0 <= sell[0] <= buy[0] * battery.charge_efficiency * battery.discharge_efficiency
    return bool(flat and free and storing_pays)
