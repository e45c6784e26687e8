"""Run the cases of the study `virtual-storage`."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import joblib
import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features.clock import HOUR
from wattahead.mpc.result import Result
from wattahead.pipelines import times
from wattahead.pipelines.backtesting.replay import Case
from wattahead.pipelines.config.section import parse_duration
from wattahead.pipelines.config.system import controller_of
from wattahead.pipelines.parallel import in_parallel
from wattahead.pipelines.prices import Calendar, prices
from wattahead.pipelines.storage.output import Metrics, csv_text, write_text
from wattahead.pipelines.studies.shared.inputs import StudyInputs
from wattahead.pipelines.studies.shared.series import StudySeries
from wattahead.pipelines.studies.shared.site_file import SiteFile
from wattahead.pipelines.studies.virtual_storage.report import write_virtual_storage_report

READS = ("site", "period")

SITE = SiteFile.beside(__file__)
_HOURS = 96
_PEAK_LOAD_KW, _MEAN_PRICE, _TOP_PRICE = 200.0, 0.10, 0.50
_CASES = {
    "none": {"max_preponed_kwh": 0.0, "max_postponed_kwh": 0.0},
    "preponing": {"max_postponed_kwh": 0.0},
    "postponing": {"max_preponed_kwh": 0.0},
    "bidirectional": {},
}
"""What each case changes in the site file's `[virtual_store]`."""
_CHARGES, _SWITCHES = (0.3, 0.45, 0.6, 0.75, 0.9), (1, 21, 41, 61, 81)
_LEAST_NET_SHARE = 0.25
_HORIZONS = (5, 7, 9, 11, 13, 24, 48)
_SWEPT = [
    (table, key)
    for table in ("charge_target", "virtual_store")
    for key in SITE[table]
    if key.endswith("_weight")
]
_FACTORS = (0.5, 2)
_ERRORS = list(product(("normal", "uniform"), (-10, 0, 10), (5, 20), range(2)))


@dataclass(frozen=True)
class Trial:
    """One run. The default is the paper's main one: a day of community, a day alone, the grid."""

    case: str = "bidirectional"
    soc: float = SITE["battery"]["initial_soc"]
    switch_hour: int | None = None
    """If given, the microgrid is an island until this hour, and on the grid from then on."""
    horizon: int = SITE.horizon // HOUR
    weight: tuple[str, str] | None = None
    factor: float = 1.0
    distribution: str = "normal"
    mean_kwh: float = 0.0
    spread_kwh: float = 5.0
    seed: int = 0


def run(inputs: StudyInputs) -> dict[str, Metrics]:
    series = _series(inputs)
    groups = {
        "grid": [Trial(*each) for each in product(_CASES, _CHARGES, _SWITCHES)],
        "horizon": [Trial(horizon=steps) for steps in _HORIZONS],
        "weight": [Trial(weight=w, factor=f) for w, f in product(_SWEPT, _FACTORS)],
        "error": [
            Trial(distribution=d, mean_kwh=m, spread_kwh=s, seed=n) for d, m, s, n in _ERRORS
        ],
    }
    trials = list(dict.fromkeys(trial for each in groups.values() for trial in each))
    jobs = [joblib.delayed(_run)(series, trial) for trial in trials]
    done = dict(zip(trials, in_parallel(jobs, "Running"), strict=True))
    table = pd.DataFrame(
        {"sweep": name, **vars(trial), "weight": ".".join(trial.weight or ()), **done[trial][0]}
        for name, each in groups.items()
        for trial in each
    )
    means = (
        table[table["sweep"] == "grid"].groupby("case", sort=False)[list(done[Trial()][0])].mean()
    )
    cases = _with_savings(means).to_dict("index")
    cases["bidirectional"]["plan_48_steps_ms"] = done[Trial(horizon=48)][0]["plan_ms"]
    write_text(inputs.folder / "sweeps.csv", csv_text(table))
    write_virtual_storage_report(
        inputs.folder / "report.html", series, cases, table, done[Trial()][1]
    )
    return cases


def _with_savings(means: pd.DataFrame) -> pd.DataFrame:
    """Add the savings against `none`. Their share is undefined where sales cancel its costs."""
    none = means.loc["none"]
    least = _LEAST_NET_SHARE * (abs(none["grid_cost"]) + none["generator_cost"])
    for cost, saving in (("cost", "saving"), ("settled_cost", "settled_saving")):
        means[saving], base = none[cost] - means[cost], abs(none[cost])
        means[f"{saving}_pct"] = 100 * means[saving] / base if base > least else np.nan
    return means


def _series(inputs: StudyInputs) -> StudySeries:
    """Four days at the paper's scale, by default from the middle of the measurements."""
    site = inputs.site
    data = site.measurements()
    measured = times.measured(site, data)
    start = measured[len(measured) // 2].tz_convert(site.timezone).normalize().tz_convert("UTC")
    span = times.period(site, data, *inputs.period or (start, start + _HOURS * HOUR))
    if abs(len(span) * site.step - _HOURS * HOUR) > HOUR:
        raise InputError(f"{site.path}: the paper's runs last 96 hours. Give four measured days.")
    series = StudySeries.of(site, data, span, HOUR)
    ahead = series.data[span[0] :]
    load_kw = ahead["load_kw"].clip(lower=0)
    own_kw = ahead.filter(["pv_kw", "wind_kw"]).sum(axis=1).clip(lower=0)
    every = pd.date_range(span[0], periods=len(ahead) * (HOUR // site.step), freq=site.step)
    if site.tariff is None:
        raise InputError(f"{site.path}: a bill needs prices. Add [tariff] with an import_price.")
    price = prices(site.tariff.energy_term(), Calendar.of(site), data, every)[0]
    price = price.reshape(len(ahead), -1).mean(axis=1).clip(0)
    if not min(own_kw[:_HOURS].sum(), load_kw[:_HOURS].sum(), price[:_HOURS].sum()) > 0:
        raise InputError(
            f"{site.path}: the four days from {times.local(site, span[0])} lack generation, load "
            "or an import price. Choose another site, or other days."
        )
    load_kw *= _PEAK_LOAD_KW / load_kw[:_HOURS].max()
    return replace(series, data=ahead, steps=ahead.index[:_HOURS]).with_columns(
        load_kw=load_kw,
        pv_kw=(own_kw * load_kw[:_HOURS].sum() / own_kw[:_HOURS].sum()).clip(
            upper=SITE["pv"]["peak_kw"]
        ),
        price=np.minimum(price * _MEAN_PRICE / price[:_HOURS].mean(), _TOP_PRICE),
    )


def _site_file(series: StudySeries, trial: Trial) -> SiteFile:
    def outage(first_hour: int, end_hour: int, community_kw: float = 0.0) -> dict[str, Any]:
        start, end = (series.steps[0] + hour * HOUR for hour in (first_hour, end_hour))
        return {"start": start, "end": end, "community_kw": community_kw}

    outages = [outage(0, trial.switch_hour)] if trial.switch_hour else [outage(24, 48)]
    if not trial.switch_hour:
        outages += [outage(h, h + 1, float(-100 * np.sin(np.pi * h / 12))) for h in range(24)]
    file = SITE.changed(
        horizon=trial.horizon * HOUR,
        battery={"initial_soc": trial.soc},
        virtual_store=_CASES[trial.case],
        outage=outages,
    )
    if file.horizon <= parse_duration(SITE["virtual_store"]["slow_delay"]):
        file = file.changed(virtual_store={"slow_kw": None, "slow_delay": None})
    if trial.weight:
        table, key = trial.weight
        file = file.scaled(trial.factor, **{table: (key,)})
    return file


def _surplus_errors_kw(trial: Trial) -> np.ndarray:
    rng = np.random.default_rng(trial.seed)
    normal = trial.distribution == "normal"
    unit = rng.normal(size=_HOURS) if normal else rng.uniform(-1, 1, _HOURS) * np.sqrt(3)
    return trial.mean_kwh + trial.spread_kwh * unit


def _run(series: StudySeries, trial: Trial) -> tuple[Metrics, pd.DataFrame]:
    """Forecasts are the series itself, and the load that comes differs from it by the errors."""
    file = _site_file(series, trial)
    site = series.site(file)
    replay = series.replay(site)
    actual = replace(replay.actual, load_kw=replay.actual.load_kw - _surplus_errors_kw(trial))
    # A delayed plan starts a step after its forecast, which must therefore reach a step further.
    forecasts = series.perfect(series.site(file.changed(horizon=file.horizon + file.step)))
    delayed = replace(replay, actual=actual, delayed=True)
    result = delayed.run(Case(controller_of(site, "mpc"), forecasts))
    return _metrics(result, actual.import_price.mean()), result.trajectory.reset_index(drop=True)


def _metrics(result: Result, mean_price: float) -> Metrics:
    battery, found, trajectory = result.system.battery, result.metrics, result.trajectory
    cost = found["energy_cost"] + found["generator_cost"]
    used_kwh = battery.capacity_kwh * (battery.initial_soc - found["final_soc"])
    owed_kwh = found["demand_owed_kwh"] - found["demand_ahead_kwh"]
    settlement = (used_kwh * battery.discharge_efficiency + owed_kwh) * mean_price
    settlement += found["unserved_kwh"] * SITE["generator"]["cost_per_kwh"]
    metrics = {
        "cost": cost,
        "grid_cost": found["energy_cost"],
        **found[["generator_cost", "demand_owed_kwh", "demand_ahead_kwh"]],
        "energy_left_kwh": battery.capacity_kwh * found["final_soc"],
        "unserved_kwh": found["unserved_kwh"],
        "settled_cost": cost + settlement,
        "curtailed_kwh": found["curtailed_kwh"],
        "mean_stored_kwh": battery.capacity_kwh * trajectory["soc"].mean(),
        "mean_virtual_kwh": trajectory["demand_kwh"].mean(),
        **found[["plan_ms", "fallbacks"]],
    }
    return {name: float(value) for name, value in metrics.items()}
