"""Four ways to run a battery that ages cell by cell (Li and Preindl)."""

from dataclasses import dataclass, replace
from datetime import timedelta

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
from wattahead.pipelines.reports.degradation import write_degradation_report
from wattahead.pipelines.storage.output import Figures, csv_text, write_text
from wattahead.pipelines.studies.shared.inputs import Inputs
from wattahead.pipelines.studies.shared.powers import Powers

READS = ("site", "stretch")

_STEP = timedelta(minutes=30)
_ARRAY = Array(60 * 8, photocurrent_a=12.7, saturation_current_a=9e-9, ideality=1.2, shunt_ohm=10)
_MEAN_LOAD_KW = 6000 / 8760
_MARKET, _CREDITS = 0.04, 0.13603
_PER_KWH_LOST = 2.07 * 1000 / 50
_ERROR = 0.1
_CONTROLLERS = {
    "load-levelling": "self-consumption",
    "peak-shifting": "peak-shifting",
    "paper-mpc": "charge-search",
    "mpc": "mpc",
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
    """The last four are factors on the base case."""

    horizon_hours: float = 16
    update_hours: float = 0.5
    error: float = 1
    wear_cost: float = 1
    load: float = 1
    pv_credit: float = 1

    def felt_by(self, case: str) -> "Variant":
        """The rules have no horizon or update period to vary, and one has no forecast."""
        if case.endswith("mpc"):
            return self
        error = self.error if case == "peak-shifting" else 0
        return replace(self, horizon_hours=24, update_hours=0.5, error=error)


def run(inputs: Inputs) -> dict[str, Figures]:
    series = _series(inputs)
    points = [
        (name, value, case, Variant(**{name: value}).felt_by(case))
        for name, values in _SWEEPS.items()
        for value in values
        for case in _CONTROLLERS
    ]
    swept = list(dict.fromkeys(point[2:] for point in points))
    jobs = [joblib.delayed(_run)(series, case, Variant().felt_by(case)) for case in _CONTROLLERS]
    jobs += [joblib.delayed(_cost_of_weeks)(series, *each) for each in swept]
    done = in_parallel(jobs, "Running")
    runs = dict(zip(_CONTROLLERS, done, strict=False))
    costs = dict(zip(swept, done[len(runs) :], strict=True))
    sweeps = pd.DataFrame(
        [(*point[:3], costs[point[2:]]) for point in points],
        columns=["sweep", "value", "case", "net_cost"],
    )
    cases = {case: _figures(each.metrics.to_dict()) for case, each in runs.items()}
    write_text(inputs.folder / "sweeps.csv", csv_text(sweeps))
    write_degradation_report(inputs.folder / "report.html", series, cases, runs, sweeps)
    return cases


def _series(inputs: Inputs) -> Powers:
    """By default the first year. The site's PV, as a share of its rating, gives the irradiance."""
    site = inputs.site
    data = site.measurements()
    measured = times.measured(site, data)
    year = measured[0], min(measured[0] + 365 * DAY, measured[-1] + site.step)
    series = Powers.of(site, data, times.period(site, data, *inputs.stretch or year), _STEP)
    irradiance = 1000 / series.pv_peak_kw * series.data["pv_kw"].to_numpy()
    load_kw = series.data["load_kw"].clip(lower=0)
    return series.with_columns(
        pv_kw=_ARRAY.power_kw(irradiance), load_kw=load_kw * _MEAN_LOAD_KW / (load_kw.mean() or 1)
    )


def _site(series: Powers, variant: Variant) -> Site:
    limits = {"min_soc": 0.05, "max_soc": 0.95, "initial_soc": 0.05}
    lossless = {"charge_efficiency": 1.0, "discharge_efficiency": 1.0}
    # 3 A in each of 840 cells. Discharge is limited only by the load.
    sizes = {"capacity_kwh": 10.0, "max_charge_kw": 9.0, "max_discharge_kw": 20.0}
    return series.site(
        variant.horizon_hours * HOUR,
        {
            "pv": {"peak_kw": float(_ARRAY.power_kw(np.array([1000.0]))[0])},
            "battery": sizes | limits | lossless,
            "cells": {"capacity_cost_per_kwh": _PER_KWH_LOST * variant.wear_cost},
            "grid": {"battery_may_export": False},
            "tariff": {
                "import_price": {
                    "base": 0.10,
                    "periods": [{"hours": "16:00-20:00", "price": 0.20}],
                },
                "export_price": (_MARKET + _CREDITS) * variant.pv_credit,
            },
            "control": {"peak_hours": "16:00-20:00"},
        },
    )


def _run(series: Powers, case: str, variant: Variant) -> Result:
    series = series.with_columns(load_kw=series.data["load_kw"] * variant.load)
    site = _site(series, variant)
    replay = series.replay(site, variant.update_hours * HOUR)
    issued = np.arange(len(series.steps))
    if case == "peak-shifting":
        # It forecasts once, at the day's first step.
        issued = pd.Series(issued).groupby(series.clock.normalize()).transform("min").to_numpy()
    forecasts = _with_errors(series.perfect(site), issued, _ERROR * variant.error)
    return replay.run(Case(controller_of(site, _CONTROLLERS[case]), forecasts))


def _with_errors(perfect: Forecasts, issued: np.ndarray, spread: float) -> Forecasts:
    """Equations (16) and (17). `issued` is the step at which each step's forecast was made."""
    pv_kw, load_kw = perfect.means_kw["pv"], perfect.means_kw["load"]
    rng, (count, leads) = np.random.default_rng(0), pv_kw.shape
    ages = (np.arange(count) - issued)[:, None] + np.arange(leads)
    bias = rng.normal(0, spread, (2, count, 1))[:, issued]
    noise = rng.normal(0, spread, (2, count, ages.max() + 1))[:, issued[:, None], ages]
    load_kw = (1 + bias[0] * ages / (DAY // _STEP)) * load_kw + noise[0]
    return Forecasts({"pv": abs(1 + bias[1] + noise[1] / 4) * pv_kw, "load": load_kw.clip(0)})


def _cost_of_weeks(series: Powers, case: str, variant: Variant) -> float:
    """Over some weeks that are spread evenly, each from a midnight with an empty battery."""
    week, steps = 7 * DAY // _STEP, series.steps
    parts = [steps]
    if len(steps) > (_SWEPT_WEEKS + 1) * week:
        midnights = np.flatnonzero((series.clock == series.clock.normalize())[:-week])
        starts = midnights[
            ((np.arange(_SWEPT_WEEKS) + 0.5) / _SWEPT_WEEKS * len(midnights)).astype(int)
        ]
        parts = [steps[start : start + week] for start in starts]
    return sum(_run(replace(series, steps=p), case, variant).metrics["net_cost"] for p in parts)


def _figures(found: Figures) -> Figures:
    return {
        "net_cost": found["net_cost"],
        "fade_pct": found["cell_fade_pct"],
        "bill": found["bill"],
        "fade_cost": found["net_cost"] - found["bill"],
        "rainflow_fade_pct": found["fade_pct"],
        "plan_ms": found["plan_ms"],
    }
