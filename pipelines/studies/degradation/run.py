"""Run the cases of the study `degradation`."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import joblib
import numpy as np
import pandas as pd

from wattahead.features.clock import DAY, HOUR
from wattahead.features.pv_array import Array
from wattahead.mpc.result import Result
from wattahead.pipelines import times
from wattahead.pipelines.backtesting.forecasts import Forecasts
from wattahead.pipelines.backtesting.replay import Case
from wattahead.pipelines.config import Site
from wattahead.pipelines.config.system import controller_of
from wattahead.pipelines.parallel import in_parallel
from wattahead.pipelines.storage.output import Metrics, csv_text, write_text
from wattahead.pipelines.studies.degradation.report import write_degradation_report
from wattahead.pipelines.studies.shared.inputs import StudyInputs
from wattahead.pipelines.studies.shared.series import StudySeries
from wattahead.pipelines.studies.shared.site_file import SiteFile

READS = ("site", "period")

SITE = SiteFile.beside(__file__)
_MEAN_LOAD_KW = 6000 / 8760
_ERROR_SPREAD = 0.1


class Strategy(NamedTuple):
    controller: str
    forecast: Literal["never", "daily", "each step"]
    """When it makes a forecast."""


_CASES = {
    "load-levelling": Strategy("self-consumption", "never"),
    "peak-shifting": Strategy("peak-shifting", "daily"),
    "paper-mpc": Strategy("charge-search", "each step"),
    "mpc": Strategy("mpc", "each step"),
}
_SWEEPS = {
    "horizon_hours": (6, 12, 16, 18, 24),
    "update_hours": (0.5, 1, 2, 4),
    "error": (0, 1, 2, 4),
    "wear_cost": (0, 1, 4, 16),
    "load": (0.5, 1, 2),
    "pv_credit": (0, 0.5, 1, 2),
}
_SWEPT_WEEKS = 4


@dataclass(frozen=True)
class Variant:
    """One point of a sweep. The fields without a unit are factors on the base case."""

    horizon_hours: float = SITE.horizon / HOUR
    update_hours: float = 0.5
    error: float = 1
    wear_cost: float = 1
    load: float = 1
    pv_credit: float = 1

    def for_case(self, case: str) -> "Variant":
        """Reset what cannot affect a case, so that equal runs are made only once."""
        forecast = _CASES[case].forecast
        if forecast == "each step":
            return self
        error = self.error if forecast == "daily" else 0
        return replace(self, horizon_hours=24, update_hours=0.5, error=error)


def run(inputs: StudyInputs) -> dict[str, Metrics]:
    series = _series(inputs)
    points = [
        (name, value, case, Variant(**{name: value}).for_case(case))
        for name, values in _SWEEPS.items()
        for value in values
        for case in _CASES
    ]
    swept = list(dict.fromkeys(point[2:] for point in points))
    jobs = [joblib.delayed(_run)(series, case, Variant().for_case(case)) for case in _CASES]
    jobs += [joblib.delayed(_cost_of_weeks)(series, *each) for each in swept]
    done = in_parallel(jobs, "Running")
    runs = dict(zip(_CASES, done, strict=False))
    costs = dict(zip(swept, done[len(runs) :], strict=True))
    sweeps = pd.DataFrame(
        [(*point[:3], costs[point[2:]]) for point in points],
        columns=["sweep", "value", "case", "net_cost"],
    )
    cases = {case: _metrics(each) for case, each in runs.items()}
    write_text(inputs.folder / "sweeps.csv", csv_text(sweeps))
    write_degradation_report(inputs.folder / "report.html", series, cases, runs, sweeps)
    return cases


def _series(inputs: StudyInputs) -> StudySeries:
    """The series, by default of the first year. PV as a share of its rating gives irradiance."""
    site = inputs.site
    data = site.measurements()
    measured = times.measured(site, data)
    year = measured[0], min(measured[0] + 365 * DAY, measured[-1] + site.step)
    series = StudySeries.of(site, data, times.period(site, data, *inputs.period or year), SITE.step)
    irradiance = 1000 / series.pv_peak_kw * series.data["pv_kw"].to_numpy()
    load_kw = series.data["load_kw"].clip(lower=0)
    return series.with_columns(
        pv_kw=Array(**SITE["pv_array"]).power_kw(irradiance),
        load_kw=load_kw * _MEAN_LOAD_KW / (load_kw.mean() or 1),
    )


def _site(series: StudySeries, variant: Variant) -> Site:
    file = SITE.changed(horizon=variant.horizon_hours * HOUR)
    file = file.scaled(variant.wear_cost, cells=("capacity_cost_per_kwh",))
    return series.site(file.scaled(variant.pv_credit, tariff=("export_price",)))


def _run(series: StudySeries, case: str, variant: Variant) -> Result:
    series = series.with_columns(load_kw=series.data["load_kw"] * variant.load)
    site = _site(series, variant)
    replay = series.replay(site, variant.update_hours * HOUR)
    issued = np.arange(len(series.steps))
    if _CASES[case].forecast == "daily":
        issued = pd.Series(issued).groupby(series.clock.normalize()).transform("min").to_numpy()
    forecasts = _with_errors(series.perfect(site), issued, _ERROR_SPREAD * variant.error)
    return replay.run(Case(controller_of(site, _CASES[case].controller), forecasts))


def _with_errors(perfect: Forecasts, issued: np.ndarray, spread: float) -> Forecasts:
    """Add the errors of (16) and (17). `issued` is the step at which each forecast was made."""
    pv_kw, load_kw = perfect.means_kw["pv"], perfect.means_kw["load"]
    rng, (count, leads) = np.random.default_rng(0), pv_kw.shape
    ages = (np.arange(count) - issued)[:, None] + np.arange(leads)
    bias = rng.normal(0, spread, (2, count, 1))[:, issued]
    noise = rng.normal(0, spread, (2, count, ages.max() + 1))[:, issued[:, None], ages]
    load_kw = (1 + bias[0] * ages / (DAY // SITE.step)) * load_kw + noise[0]
    return Forecasts({"pv": abs(1 + bias[1] + noise[1] / 4) * pv_kw, "load": load_kw.clip(0)})


def _cost_of_weeks(series: StudySeries, case: str, variant: Variant) -> float:
    """The net cost of a few evenly spread weeks, each from a midnight with an empty battery."""
    week, steps = 7 * DAY // SITE.step, series.steps
    parts = [steps]
    if len(steps) > (_SWEPT_WEEKS + 1) * week:
        midnights = np.flatnonzero((series.clock == series.clock.normalize())[:-week])
        starts = midnights[
            ((np.arange(_SWEPT_WEEKS) + 0.5) / _SWEPT_WEEKS * len(midnights)).astype(int)
        ]
        parts = [steps[start : start + week] for start in starts]
    return sum(_run(replace(series, steps=p), case, variant).metrics["net_cost"] for p in parts)


def _metrics(result: Result) -> Metrics:
    found = result.metrics.to_dict()
    names = ("net_cost", "bill", "cell_fade_pct", "fade_pct", "plan_ms")
    return {name: found[name] for name in names} | {
        "fade_cost": found["net_cost"] - found["bill"],
        "rainflow_fade_pct": found["fade_pct"],  # A released name of `fade_pct`.
    }
