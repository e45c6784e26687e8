"""PV and a battery that spare the grid their peaks (Nair's thesis, section 6.2)."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from wattahead.features.clock import DAY
from wattahead.mpc.controllers.mpc import Mpc
from wattahead.mpc.costs.quadratic import GridFriendly
from wattahead.mpc.result import Result
from wattahead.pipelines import times
from wattahead.pipelines.backtesting.replay import Case
from wattahead.pipelines.config.system import controller_of
from wattahead.pipelines.impact import experiments
from wattahead.pipelines.progress import progress
from wattahead.pipelines.reports.pv_battery import write_pv_battery_report
from wattahead.pipelines.storage.output import Figures
from wattahead.pipelines.studies.shared.inputs import Inputs
from wattahead.pipelines.studies.shared.powers import Powers

READS = ("site", "stretch")

_STEP, _PEAK_KW = timedelta(minutes=5), 6.0
_DWELL_WEIGHTS = (0, 100, 400, 1600, 6400)


def run(inputs: Inputs) -> dict[str, Figures]:
    whole = _series(inputs)
    weeks = np.arange(len(whole.steps)) // (7 * DAY // _STEP)
    tested = weeks % (1 if inputs.stretch else 2) == 0
    series, size = replace(whole, steps=whole.steps[tested]), whole.pv_peak_kw / _PEAK_KW
    battery = {
        "capacity_kwh": 9.375 * size,
        "max_charge_kw": 3 * size,
        "max_discharge_kw": 3 * size,
    }
    site = series.site(
        DAY,
        {
            "pv": {"peak_kw": whole.pv_peak_kw},
            "battery": battery | {"charge_efficiency": 1.0, "discharge_efficiency": 1.0},
            "tariff": {"import_price": 0.0},
            "control": {"objective": "grid-friendly"},
        },
    )
    replay, real = series.replay(site), series.forecasts(site, "ann")
    perfect = series.perfect(site)
    ideal, measured = (
        Case(controller_of(site, "mpc"), perfect),
        experiments.measuring(real, perfect),
    )
    runs = replay.run_all(
        {
            "self-consumption": Case(controller_of(site, "self-consumption")),
            "ideal": ideal,
            "plain": Case(controller_of(site, "mpc"), measured),
            "tightened": Case(controller_of(site, "tightened-mpc"), measured),
            "feed-in-limit": Case(controller_of(site, "feed-in-limit"), real),
            "ideal-feed-in-limit": Case(controller_of(site, "feed-in-limit"), perfect),
        },
        "Planning",
    )
    traded = {}
    for weight in progress(_DWELL_WEIGHTS, "Varying the weights"):
        # A perfect forecast's plan is as good an hour later.
        case = Case(Mpc(objective=GridFriendly(dwell_weight=weight)), perfect)
        traded[weight] = _figures(replace(replay, replan_steps=12).run(case))
    cases = {name: _figures(each) for name, each in runs.items()}
    for found in cases.values():
        kept = found["self_consumption_pct"] / cases["self-consumption"]["self_consumption_pct"]
        found["self_consumption_loss_pct"] = 100 * (1 - kept)
    trajectories = {name: each.trajectory for name, each in runs.items()}
    write_pv_battery_report(inputs.folder / "report.html", series, cases, trajectories, traded)
    return cases


def _series(inputs: Inputs) -> Powers:
    """By default the later half of the last year, which has as much summer as winter."""
    site = inputs.site
    data = site.measurements()
    measured = times.measured(site, data)
    days = max(min((measured[-1] - measured[0]) // DAY, 365) // 2, 1)
    end = measured[-1].tz_convert(site.timezone).normalize().tz_convert("UTC")
    span = times.period(site, data, *inputs.stretch or (end - days * DAY, end))
    return Powers.of(site, data, span, _STEP)


def _figures(run: Result) -> Figures:
    """Stored PV that is fed in at night is not self-consumed. Only PV can be fed in here."""
    fed_in, made = (-run.trajectory["grid_kw"]).clip(lower=0).sum(), run.trajectory["pv_kw"].sum()
    names = ("peak_reduction_pct", "fade_pct", "annual_fade_pct", "peak_feed_in_kw", "plan_ms")
    share = {"self_consumption_pct": float(100 * (1 - fed_in / made)) if made else np.nan}
    return share | {name: float(run.metrics[name]) for name in names}
