"""An island with a battery, a supercapacitor and hydrogen (Nair's thesis, 6.3)."""

import itertools
import time
from dataclasses import replace
from datetime import timedelta
from typing import Annotated, Any, Self

import joblib
import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from wattahead.features.clock import DAY, HOUR
from wattahead.mpc.controllers.base import Brief
from wattahead.mpc.controllers.mpc import Mpc
from wattahead.mpc.result import Result
from wattahead.mpc.solvers.base import SolverOptions
from wattahead.mpc.solvers.convex import ConvexSolver
from wattahead.pipelines.backtesting.replay import Case, Replay
from wattahead.pipelines.config.section import Duration
from wattahead.pipelines.config.system import controller_of
from wattahead.pipelines.impact import experiments
from wattahead.pipelines.parallel import in_parallel
from wattahead.pipelines.progress import progress
from wattahead.pipelines.reports.hybrid_storage import write_hybrid_report
from wattahead.pipelines.storage.output import Figures
from wattahead.pipelines.studies.shared import island
from wattahead.pipelines.studies.shared.inputs import Inputs
from wattahead.pipelines.studies.shared.powers import Powers

READS = ("components", "site", "stretch")

STEP, PV_KW, HOURS = timedelta(minutes=5), 6.0, 24
_A_STEP = HOUR / STEP
"""Table 6.5's weights are for a step, and a site file's for an hour."""
_OTHERS_EVERY = timedelta(minutes=30)
"""How often the cases with other objectives than the thesis's plan."""
_BANDS = (0.05, 0.2, 0.5, 1.0)
_GAP_PLANS = {6: 20, 12: 4, 36: 4, 288: 20}
"""By steps, how many plans are checked against a bound."""
_MOST_EXACT_STEPS = 36
"""Even here SCIP does not finish within its time limit."""


class Options(island.Options):
    forecaster: island.Forecaster = "ann"
    replan_every: Duration = timedelta(minutes=10)
    horizons_h: list[Annotated[int, Field(ge=1, lt=HOURS)]] = Field(default=[3, 6, 12])

    @model_validator(mode="after")
    def _plans_last(self) -> Self:
        if self.replan_every > min(self.horizons_h, default=HOURS) * HOUR:
            raise ValueError("Set replan_every to no more than the shortest of horizons_h")
        return self


def tables(**control: Any) -> dict[str, Any]:
    """Table 6.5 as a site file. The efficiencies are assumed."""

    def store(kwh: float, kw: float, efficiency: float, **weights: float) -> dict[str, Any]:
        return {
            "capacity_kwh": kwh,
            "max_charge_kw": kw,
            "max_discharge_kw": kw,
            "charge_efficiency": efficiency,
            "discharge_efficiency": efficiency,
            "value_per_kwh": 0.0,
        } | {f"{name}_weight": weight * _A_STEP for name, weight in weights.items()}

    generator = {"max_kw": 5.0, "cost_per_kwh": 0.0, "power_weight": 25 / 5 * _A_STEP}
    return {
        "pv": {"peak_kw": PV_KW},
        "grid": {"connected": False, "unserved_cost_per_kwh": 1e4},
        "battery": store(9.375, 3.0, 0.95, soc=1, cycling=10),
        "store": [
            {"name": "supercapacitor", "target_soc": 0.5, **store(0.5, 32.0, 0.95, soc=10)},
            {"name": "hydrogen", **store(32.0, 3.0, 0.75, power=10 / 3, ramp=10)},
        ],
        "generator": {"name": "generator", **generator},
        "control": {
            "curtailment_weight": 25 / PV_KW * _A_STEP,
            "margin_cost_per_kwh": 100 / 9.375 * _A_STEP,
            **control,
        },
    }


def undivided_tables() -> dict[str, Any]:
    """Curtailment and the generator weigh 25, as in table 6.5 but not in equation 6.36."""
    found = tables(curtailment_weight=25 * _A_STEP)
    found["generator"]["power_weight"] = 25 * _A_STEP
    return found


def linear_tables() -> dict[str, Any]:
    """The same plant with the default objective: only fuel costs, and stored energy has worth."""
    found, unset = tables(), {"value_per_kwh", "target_soc"}
    for table in (found["battery"], *found["store"], found["generator"]):
        for key in [key for key in table if key in unset or key.endswith("_weight")]:
            del table[key]
    found["generator"]["cost_per_kwh"] = 1.0
    return found | {"control": {}}


def run(inputs: Inputs) -> dict[str, Figures]:
    options = inputs.read(Options, Options())
    series = island.series(inputs, STEP, 7 * DAY)
    scale = PV_KW / series.pv_peak_kw
    series = series.with_columns(**{key: scale * series.data[key] for key in ("pv_kw", "load_kw")})
    site = series.site(HOURS * HOUR, tables())
    perfect = series.perfect(site)
    real = experiments.measuring(series.forecasts(site, options.forecaster), perfect)

    def job(hours: int, plant: dict[str, Any], case: Case, every: timedelta) -> Any:
        forecasts = experiments.shortened(case.forecasts, hours * HOUR // STEP)
        own = series.site(hours * HOUR, plant)
        controller = controller_of(own, case.controller.name)
        return joblib.delayed(series.replay(own, every).run)(Case(controller, forecasts))

    cases = {"ideal": Case(Mpc(), perfect), "plain": Case(Mpc(), real)}
    every, tightened = options.replan_every, Case(controller_of(site, "tightened-mpc"), real)
    jobs = {name: job(HOURS, tables(), case, every) for name, case in cases.items()}
    jobs["tightened"] = job(HOURS, tables(), tightened, every)
    for name, case in cases.items():
        for other, plant in (("undivided", undivided_tables()), ("linear", linear_tables())):
            jobs[f"{name}-{other}"] = job(HOURS, plant, case, max(every, _OTHERS_EVERY))
    for hours, (name, case) in itertools.product(options.horizons_h, cases.items()):
        jobs[f"{name}-{hours}h"] = job(hours, tables(), case, every)
    bands = _tuned_bands(series)
    runs = {"fuzzy": _fuzzy(series, bands)}
    runs |= zip(jobs, in_parallel(list(jobs.values()), "Planning the week"), strict=True)
    found = {name: _figures(each) for name, each in runs.items()}
    found["fuzzy"] |= bands
    ideal = series.replay(site), site.control.margin_cost_per_kwh, runs["ideal"].trajectory
    checks = [joblib.delayed(_gap)(*ideal, *each) for each in _GAP_PLANS.items()]
    for gaps in in_parallel(checks, "Solving exactly"):
        found["ideal"] |= gaps
    trajectories = {name: each.trajectory for name, each in runs.items()}
    write_hybrid_report(
        inputs.folder / "report.html", series, found, trajectories, options.horizons_h
    )
    return found


def _fuzzy(series: Powers, bands: dict[str, float]) -> Result:
    site = series.site(2 * STEP, tables(**bands))
    return series.replay(site).run(Case(controller_of(site, "fuzzy"), series.perfect(site)))


def _tuned_bands(series: Powers) -> dict[str, float]:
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


def _figures(run: Result) -> Figures:
    table = run.trajectory
    ramps = table["hydrogen_kw"].diff().abs()
    return island.picked(run, "conversion_loss_kwh", "final_soc", "hydrogen_final_soc") | {
        "dwell_high_pct": float(100 * (table["soc"] > 0.7).mean()),
        "mean_soc": float(table["soc"].mean()),
        "mean_ramp_kw": float(ramps.mean()),
        "largest_ramp_kw": float(ramps.max()),
        # A plan can waste energy by turning a store round from step to step.
        "supercapacitor_throughput_kwh": float(table["supercapacitor_kw"].abs().sum() / _A_STEP),
    }


def _gap(
    replay: Replay, margin_cost: float, table: pd.DataFrame, count: int, plans: int
) -> Figures:
    """How much more the fast plan of `count` steps costs than SCIP's, and than the relaxation."""
    plant, last = replay.system, len(table) - count
    if last < 1:
        return {}
    mpc = Mpc(margin_cost_per_kwh=margin_cost).bind(plant)
    solver, rows = ConvexSolver(plant, SolverOptions()), []
    # Half are spread evenly, and half are where the surplus is largest and the choice hardest.
    apart = np.arange(1, last + 1, min(count, HOUR // STEP))
    sunniest = apart[np.argsort(replay.actual.net_kw[apart])[: plans // 2]]
    for step in [*np.linspace(1, last, plans // 2, dtype=int), *sunniest]:
        before = table.iloc[step - 1]
        state = {key: before[key] for key in plant.states if key in before}
        problem = mpc.problem(replay.actual[step : step + count], before["soc"], Brief(state=state))
        planner = solver.programme(problem)
        row = {"fast": planner.solve_quickly(problem), "relaxed": planner.solve_relaxed(problem)}
        if count <= _MOST_EXACT_STEPS:
            began = time.process_time()
            row |= {"exact": planner.solve_exactly(problem), "stopped": bool(planner.note)}
            row["seconds"] = time.process_time() - began
        rows.append(row)
    costs, found = pd.DataFrame(rows), {"plans": float(len(rows))}
    for column, name in (("relaxed", "bound_gap"), ("exact", "gap")):
        if column in costs:
            gaps = 100 * (costs["fast"] - costs[column]) / costs[column].abs()
            found |= {f"median_{name}_pct": gaps.median(), f"largest_{name}_pct": gaps.max()}
    if "exact" in costs:
        found |= {
            "exact_cpu_ms": 1000 * costs["seconds"].median(),
            "exact_plans": len(costs),
            "exact_timeouts": costs["stopped"].sum(),
        }
    return {f"steps_{count}_{key}": float(value) for key, value in found.items()}
