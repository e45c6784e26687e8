"""Run the cases of the study `hybrid-storage`."""

import itertools
from dataclasses import replace
from datetime import timedelta
from typing import Annotated, Any, Self

import joblib
from pydantic import Field, model_validator

from wattahead.features.clock import DAY, HOUR
from wattahead.mpc.result import Result
from wattahead.pipelines.backtesting.forecasts import Forecasts
from wattahead.pipelines.backtesting.replay import Case
from wattahead.pipelines.config.section import Duration
from wattahead.pipelines.config.system import controller_of
from wattahead.pipelines.impact import experiments
from wattahead.pipelines.parallel import in_parallel
from wattahead.pipelines.progress import progress
from wattahead.pipelines.storage.output import Metrics
from wattahead.pipelines.studies.hybrid_storage.optimality_gap import optimality_gaps
from wattahead.pipelines.studies.hybrid_storage.report import write_hybrid_report
from wattahead.pipelines.studies.shared import island
from wattahead.pipelines.studies.shared.inputs import StudyInputs
from wattahead.pipelines.studies.shared.options import ForecastOptions
from wattahead.pipelines.studies.shared.series import StudySeries
from wattahead.pipelines.studies.shared.site_file import SiteFile

READS = ("components", "site", "period")

SITE = SiteFile.beside(__file__)
STEP, HOURS = SITE.step, SITE.horizon // HOUR
_OTHERS_REPLAN = timedelta(minutes=30)
"""The shortest time between plans in the cases with another objective than the thesis's."""
_BANDS = (0.05, 0.2, 0.5, 1.0)
_GAP_PLANS = {6: 20, 12: 4, 36: 4, 288: 20}
"""How many plans are compared with the optimum, by the number of steps in their horizon."""


class Options(ForecastOptions):
    forecaster: str = "ann"
    replan_every: Duration = timedelta(minutes=10)
    horizons_h: list[Annotated[int, Field(ge=1, lt=HOURS)]] = Field(default=[3, 6, 12])

    @model_validator(mode="after")
    def _replans_within_the_horizon(self) -> Self:
        if self.replan_every > min(self.horizons_h, default=HOURS) * HOUR:
            raise ValueError("Set replan_every to no more than the shortest of horizons_h")
        return self


def _undivided() -> SiteFile:
    """Curtailment and the generator weigh 25, as in table 6.5 but not in equation 6.36."""
    file = SITE.scaled(SITE["pv"]["peak_kw"], control=("curtailment_weight",))
    return file.scaled(SITE["generator"]["max_kw"], generator=("power_weight",))


def _linear() -> SiteFile:
    """The same hardware under the default objective: a price on fuel, and a terminal value."""

    def hardware(table: dict[str, Any]) -> dict[str, Any]:
        steering = ("_weight", "value_per_kwh", "target_soc")
        return {key: value for key, value in table.items() if not key.endswith(steering)}

    return SITE.changed(battery=None, generator=None, control=None).changed(
        battery=hardware(SITE["battery"]),
        store=[hardware(table) for table in SITE["store"]],
        generator=hardware(SITE["generator"]) | {"cost_per_kwh": 1.0},
    )


def run(inputs: StudyInputs) -> dict[str, Metrics]:
    options = inputs.read(Options)
    series = island.series(inputs, STEP, 7 * DAY)
    scale = SITE["pv"]["peak_kw"] / series.pv_peak_kw
    series = series.with_columns(**{key: scale * series.data[key] for key in ("pv_kw", "load_kw")})
    site, every = series.site(SITE), options.replan_every
    perfect = series.perfect(site)
    real = experiments.measuring(series.forecasts(site, options.forecaster), perfect)

    def job(file: SiteFile, forecasts: Forecasts, every: timedelta, controller: str = "mpc") -> Any:
        variant = series.site(file)
        forecasts = experiments.shortened(forecasts, variant.horizon_steps)
        case = Case(controller_of(variant, controller), forecasts)
        return joblib.delayed(series.replay(variant, every).run)(case)

    by_case = {"ideal": perfect, "plain": real}
    jobs = {name: job(SITE, forecasts, every) for name, forecasts in by_case.items()}
    jobs["tightened"] = job(SITE, real, every, "tightened-mpc")
    for name, forecasts in by_case.items():
        for other, file in (("undivided", _undivided()), ("linear", _linear())):
            jobs[f"{name}-{other}"] = job(file, forecasts, max(every, _OTHERS_REPLAN))
    # With the thesis's squares it would plan on the mean, as `plain` does.
    jobs["stochastic"] = job(_linear(), real, max(every, _OTHERS_REPLAN), "stochastic-mpc")
    for hours, (name, forecasts) in itertools.product(options.horizons_h, by_case.items()):
        jobs[f"{name}-{hours}h"] = job(SITE.changed(horizon=hours * HOUR), forecasts, every)
    bands = _tuned_bands(series)
    runs = {"fuzzy": _fuzzy(series, bands)}
    runs |= zip(jobs, in_parallel(list(jobs.values()), "Planning the week"), strict=True)
    found = {name: _metrics(each) for name, each in runs.items()}
    found["fuzzy"] |= bands
    ideal = series.replay(site), site.control.margin_cost_per_kwh, runs["ideal"].trajectory
    checks = [joblib.delayed(optimality_gaps)(*ideal, *each) for each in _GAP_PLANS.items()]
    for gaps in in_parallel(checks, "Solving exactly"):
        found["ideal"] |= gaps
    trajectories = {name: each.trajectory for name, each in runs.items()}
    write_hybrid_report(
        inputs.folder / "report.html", series, found, trajectories, options.horizons_h
    )
    return found


def _fuzzy(series: StudySeries, bands: dict[str, float]) -> Result:
    site = series.site(SITE.changed(horizon=2 * STEP, control=bands))
    return series.replay(site).run(Case(controller_of(site, "fuzzy"), series.perfect(site)))


def _tuned_bands(series: StudySeries) -> dict[str, float]:
    """The fuzzy sets that curtail and generate least over the week before."""
    steps = series.past.index[-(7 * DAY // STEP) :]
    before = replace(series, steps=steps, data=series.data.ffill().bfill())

    def wasted_kwh(bands: dict[str, float]) -> float:
        found = _fuzzy(before, bands).metrics
        return found["curtailed_kwh"] + found["generator_kwh"] + found["unserved_kwh"]

    pairs = list(itertools.product(_BANDS, _BANDS))
    tried = (
        {"fuzzy_low_band": a, "fuzzy_high_band": b} for a, b in progress(pairs, "Tuning fuzzy")
    )
    return min(tried, key=wasted_kwh)


def _metrics(result: Result) -> Metrics:
    table = result.trajectory
    ramps = table["hydrogen_kw"].diff().abs()
    return island.selected_metrics(
        result, "conversion_loss_kwh", "final_soc", "hydrogen_final_soc"
    ) | {
        "dwell_high_pct": float(100 * (table["soc"] > 0.7).mean()),
        "mean_soc": float(table["soc"].mean()),
        "mean_ramp_kw": float(ramps.mean()),
        "largest_ramp_kw": float(ramps.max()),
        # A plan can waste energy by reversing a store's direction from step to step.
        "supercapacitor_throughput_kwh": float(
            table["supercapacitor_kw"].abs().sum() / (HOUR / STEP)
        ),
    }
