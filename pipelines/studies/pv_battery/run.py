"""Run the cases of the study `pv-battery`."""

from dataclasses import replace

import numpy as np

from wattahead.features.clock import DAY, HOUR
from wattahead.mpc.billing import flows_of
from wattahead.mpc.result import Result
from wattahead.pipelines import times
from wattahead.pipelines.backtesting.replay import Case
from wattahead.pipelines.config.system import controller_of
from wattahead.pipelines.impact import experiments
from wattahead.pipelines.progress import progress
from wattahead.pipelines.storage.output import Metrics
from wattahead.pipelines.studies.pv_battery.report import write_pv_battery_report
from wattahead.pipelines.studies.shared.inputs import StudyInputs
from wattahead.pipelines.studies.shared.options import ForecastOptions
from wattahead.pipelines.studies.shared.series import StudySeries
from wattahead.pipelines.studies.shared.site_file import SiteFile

READS = ("components", "site", "period")

SITE = SiteFile.beside(__file__)
_DWELL_WEIGHTS = (0, 100, 400, 1600, 6400)


def run(inputs: StudyInputs) -> dict[str, Metrics]:
    options, whole = inputs.read(ForecastOptions), _series(inputs)
    weeks = np.arange(len(whole.steps)) // (7 * DAY // SITE.step)
    tested = weeks % (1 if inputs.period else 2) == 0
    series = replace(whole, steps=whole.steps[tested])
    size = whole.pv_peak_kw / SITE["pv"]["peak_kw"]
    sizes = ("capacity_kwh", "max_charge_kw", "max_discharge_kw")
    file = SITE.scaled(size, pv=("peak_kw",), battery=sizes)
    site = series.site(file)
    replay, real = series.replay(site), series.forecasts(site, options.forecaster)
    perfect = series.perfect(site)
    measured = experiments.measuring(real, perfect)
    runs = replay.run_all(
        {
            "self-consumption": Case(controller_of(site, "self-consumption")),
            "ideal": Case(controller_of(site, "mpc"), perfect),
            "plain": Case(controller_of(site, "mpc"), measured),
            "tightened": Case(controller_of(site, "tightened-mpc"), measured),
            "feed-in-limit": Case(controller_of(site, "feed-in-limit"), real),
            "ideal-feed-in-limit": Case(controller_of(site, "feed-in-limit"), perfect),
        },
        "Planning",
    )
    by_weight = {}
    for weight in progress(_DWELL_WEIGHTS, "Varying the weights"):
        variant = series.site(file.changed(control={"dwell_weight": float(weight)}))
        case = Case(controller_of(variant, "mpc"), perfect)
        # With a perfect forecast, a plan is still good an hour later.
        by_weight[weight] = _metrics(series.replay(variant, HOUR).run(case))
    cases = {name: _metrics(each) for name, each in runs.items()}
    for found in cases.values():
        kept = found["self_consumption_pct"] / cases["self-consumption"]["self_consumption_pct"]
        found["self_consumption_loss_pct"] = 100 * (1 - kept)
    trajectories = {name: each.trajectory for name, each in runs.items()}
    write_pv_battery_report(inputs.folder / "report.html", series, cases, trajectories, by_weight)
    return cases


def _series(inputs: StudyInputs) -> StudySeries:
    """The series, by default of the last half year, which has as much summer as winter."""
    site = inputs.site
    data = site.measurements()
    measured = times.measured(site, data)
    days = max(min((measured[-1] - measured[0]) // DAY, 365) // 2, 1)
    end = measured[-1].tz_convert(site.timezone).normalize().tz_convert("UTC")
    span = times.period(site, data, *inputs.period or (end - days * DAY, end))
    return StudySeries.of(site, data, span, SITE.step)


def _metrics(result: Result) -> Metrics:
    names = ("self_consumption_pct", "peak_reduction_pct", "fade_pct", "annual_fade_pct")
    found = result.metrics[[*names, "peak_feed_in_kw", "plan_ms"]].to_dict()
    # The thesis's (6.27) is 100 less this. It takes all feed-in as PV, even if it was imported.
    exported, pv = flows_of(result.trajectory)["export_kw"].sum(), result.trajectory["pv_kw"].sum()
    return found | {"feed_in_pct": float(100 * exported / pv) if pv else np.nan}
