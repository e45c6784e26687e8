"""Run the cases of the study `robust-droop`."""

from dataclasses import replace
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.signal import lfilter

from wattahead.errors import InputError
from wattahead.features.clock import DAY, HOUR
from wattahead.mpc.controllers.base import Brief
from wattahead.mpc.controllers.minimax import Minimax
from wattahead.mpc.controllers.mpc import Mpc
from wattahead.mpc.result import Result
from wattahead.mpc.solvers.base import SolverOptions
from wattahead.mpc.solvers.convex import ConvexSolver
from wattahead.pipelines.backtesting.forecasts import Forecasts
from wattahead.pipelines.backtesting.replay import Case
from wattahead.pipelines.config.system import controller_of, system_of
from wattahead.pipelines.progress import progress
from wattahead.pipelines.storage.output import Metrics
from wattahead.pipelines.studies.robust_droop.report import write_droop_report
from wattahead.pipelines.studies.shared import island
from wattahead.pipelines.studies.shared.inputs import StudyInputs
from wattahead.pipelines.studies.shared.options import ForecastOptions
from wattahead.pipelines.studies.shared.series import StudySeries
from wattahead.pipelines.studies.shared.site_file import SiteFile

READS = ("components", "site", "period")

SITE = SiteFile.beside(__file__)
STEP, SCENARIOS = SITE.step, 11
_MEASURED_STEPS = 672
_SPREAD = {"pv": 0.3, "wind": 0.3, "load": 0.1}
"""The bounds of the scenarios, as shares of the series. The paper only draws its own."""
_RENEWABLE_SHARE = 0.5
"""PV and wind each give this share of the load's energy in the middle scenario."""
_GAP_PLANS = 12
_CONTROLLERS = ("minimax", "constant-setpoints")


class Options(ForecastOptions):
    coverages: Annotated[list[Annotated[float, Field(gt=0, lt=1)]], Field(min_length=1)] = Field(
        default=[0.2, 0.5, 0.8, 0.9, 0.99]
    )


def _site_file(base_kw: float, ratings_kw: dict[str, float]) -> SiteFile:
    """The site file where 1 per unit is `base_kw`, with these renewables and no others."""
    absent = dict.fromkeys({"pv", "wind"} - ratings_kw.keys())
    file = SITE.scaled(
        base_kw,
        battery=("capacity_kwh", "max_charge_kw", "max_discharge_kw"),
        generator=("min_kw", "max_kw"),
        control=("droop",),
    ).scaled(
        1 / base_kw,
        grid=("unserved_cost_per_kwh",),
        battery=("value_per_kwh",),
        generator=("cost_per_kwh",),
    )
    renewables = {name: {"peak_kw": kw} for name, kw in ratings_kw.items()}
    return file.changed(**renewables, **absent, control={"droop": absent})


def run(inputs: StudyInputs) -> dict[str, Metrics]:
    options = inputs.read(Options)
    scenarios = _per_unit(island.series(inputs, STEP, 7 * DAY))
    step = max(inputs.site.step, STEP)
    measured = island.series(inputs, step, _MEASURED_STEPS * step)
    swept = _coverages(measured, options)
    cases, shown = _scenarios(scenarios)
    write_droop_report(
        inputs.folder / "report.html", scenarios, measured, cases, swept, shown, SCENARIOS
    )
    return cases | {
        f"{name}-{100 * coverage:g}" if coverage else f"{name}-measured": found
        for name, by_coverage in swept.items()
        for coverage, found in by_coverage.items()
    }


def _cost(result: Result) -> float:
    """Equation 22: the generator's costs, and the value of the energy that the battery gave up."""
    battery, metrics = result.system.battery, result.metrics
    used_kwh = (battery.initial_soc - metrics["final_soc"]) * battery.capacity_kwh
    return float(metrics["generator_cost"] + battery.stored_value(0) * used_kwh)


def _metrics(result: Result) -> Metrics:
    found = island.selected_metrics(result, "generator_hours", "generator_starts")
    return {"cost": _cost(result)} | found


def _per_unit(series: StudySeries) -> StudySeries:
    """The middle scenario, in per unit, with a load whose bounds meet requirements 2 and 3."""
    data, steps = series.data[series.steps[0] :], series.steps
    least, most = data["load_kw"].min(), data["load_kw"].max()
    if not least < most:
        raise InputError(f"{series.source.path}: load_kw does not vary. Use a measured load.")
    low, high = 0.2 / (1 - _SPREAD["load"]), 1 / (1 + _SPREAD["load"])
    powers = {"load_kw": low + (high - low) * (data["load_kw"] - least) / (most - least)}
    if "wind_kw" not in data:
        data = data.assign(wind_kw=_generated_wind(len(data)))
        series.warnings.append("The site has no wind, so the scenarios' wind is generated.")
    for key in {"pv_kw", "wind_kw"} & set(data):
        power = data[key].clip(lower=0)
        wanted = _RENEWABLE_SHARE * powers["load_kw"][steps].mean()
        powers[key] = power * wanted / (power[steps].mean() or 1)
    return series.with_columns(**powers)


def _generated_wind(count: int) -> np.ndarray:
    """Rayleigh speeds with a mean of 7 m/s and a memory of 12 hours, through a cubic curve."""
    memory = np.exp(-STEP / (12 * HOUR))
    noise = np.random.default_rng(0).normal(size=(2, count))
    noise[:, 1:] *= np.sqrt(1 - memory**2)
    speed = 7 * np.sqrt(2 / np.pi) * np.hypot(*lfilter([1], [1, -memory], noise))
    return np.clip((speed**3 - 3**3) / (12**3 - 3**3), 0, 1)


def _scenarios(series: StudySeries) -> tuple[dict[str, Metrics], dict[str, pd.DataFrame]]:
    """The metrics over equation 21's scenarios, and the trajectories of the middle one."""
    middle = {t: series.data[f"{t}_kw"] for t in _SPREAD if f"{t}_kw" in series.data}
    ratings = {
        t: max(float(kw.max()) * (1 + _SPREAD[t]), 1e-3) for t, kw in middle.items() if t != "load"
    }
    file = _site_file(1.0, ratings)
    site = series.site(file)
    means = series.perfect(site).means_kw
    bounds = {
        t: np.array([rows * (1 - _SPREAD[t]), rows * (1 + _SPREAD[t])]) for t, rows in means.items()
    }
    robust = Forecasts(means, bounds_kw=bounds)
    found: dict[str, list[Metrics]] = {name: [] for name in ("prescient", *_CONTROLLERS)}
    shown, gap = {}, {}
    for number in progress(range(SCENARIOS), "Running the scenarios"):
        # From -1 in the worst case to 1 in the best.
        position = 2 * number / (SCENARIOS - 1) - 1
        scenario = series.with_columns(
            **{
                f"{t}_kw": kw * (1 + _SPREAD[t] * (-position if t == "load" else position))
                for t, kw in middle.items()
            }
        )
        replay = scenario.replay(site)
        cases = {"prescient": Case(controller_of(site, "minimax"), scenario.perfect(site))}
        cases |= {name: Case(controller_of(site, name), robust) for name in _CONTROLLERS}
        runs = {name: replay.run(case) for name, case in cases.items()}
        for name, each in runs.items():
            found[name].append(_metrics(each))
        if number == 0:
            gap = _gap(scenario, file, runs["prescient"].trajectory)
        if position == 0:
            shown = {name: each.trajectory for name, each in runs.items()}
    best = [each["cost"] for each in found["prescient"]]
    summary = {name: _over_scenarios(pd.DataFrame(rows), best) for name, rows in found.items()}
    summary["prescient"] |= gap
    return summary, shown


def _over_scenarios(table: pd.DataFrame, best: list[float]) -> Metrics:
    regret = table["cost"] - best
    found = table.mean().to_dict() | {"regret": regret.mean(), "largest_regret": regret.max()}
    found |= {f"cost_s{number}": cost for number, cost in enumerate(table["cost"])}
    found |= {f"regret_s{number}": more for number, more in enumerate(regret)}
    return {key: float(value) for key, value in found.items()}


def _gap(series: StudySeries, file: SiteFile, trajectory: pd.DataFrame) -> Metrics:
    """How much more the search's plans cost than the mixed-integer optimum, from some states."""
    count, costs = file.horizon // STEP, []
    if len(trajectory) <= count:
        return {}
    system = system_of(series.site(file))
    battery, mpc = system.battery, Mpc().bind(system)
    solver = ConvexSolver(system, SolverOptions())
    for step in np.linspace(1, len(trajectory) - count, _GAP_PLANS, dtype=int):
        before = trajectory.iloc[step - 1]
        soc, is_on = float(np.clip(before["soc"], 0, 1)), bool(before["generator_on"])
        ahead = replace(series, steps=series.steps[step : step + count])
        site = ahead.site(
            file.changed(battery={"initial_soc": soc}, generator={"initially_on": is_on})
        )
        one_plan = ahead.replay(site, replan_every=file.horizon)
        searched = _cost(one_plan.run(Case(Minimax(), ahead.perfect(site))))
        problem = mpc.problem(one_plan.actual, soc, Brief(state={"generator_on": float(is_on)}))
        # The optimiser counts the final energy as income, where equation 22 counts its change.
        initial_value = battery.stored_value(0) * soc * battery.capacity_kwh
        costs.append((searched, solver.programme(problem).solve_exactly(problem) + initial_value))
    found, exact = np.transpose(costs)
    return {"search_gap_pct": float(100 * (found - exact).sum() / np.abs(exact).sum())}


def _coverages(series: StudySeries, options: Options) -> dict[str, dict[float, Metrics]]:
    """The metrics by controller and coverage, with the site's peak load as 1 per unit."""
    ratings = {name: each.peak_kw for name, each in series.source.renewables.items()}
    site = series.site(_site_file(float(series.past["load_kw"].max()), ratings))
    replay, real = series.replay(site), series.forecasts(site, options.forecaster)
    perfect = replay.run(Case(controller_of(site, "minimax"), series.perfect(site)))
    swept: dict[str, dict[float, Metrics]] = {"prescient": {0: _metrics(perfect)}}
    for name in _CONTROLLERS:
        swept[name] = {
            coverage: _metrics(replay.run(Case(controller_of(site, name, coverage), real)))
            for coverage in progress(sorted(options.coverages), f"Varying the coverage of {name}")
        }
    return swept
