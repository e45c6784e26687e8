"""Min-max unit commitment over saturating droop control (Pratap and Hofmann)."""

from datetime import timedelta
from typing import Annotated, Any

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
from wattahead.mpc.simulator import Simulator
from wattahead.mpc.solvers.base import SolverOptions
from wattahead.mpc.solvers.convex import ConvexSolver
from wattahead.pipelines.backtesting.forecasts import Forecasts
from wattahead.pipelines.backtesting.replay import Case, Replay
from wattahead.pipelines.config.system import controller_of
from wattahead.pipelines.progress import progress
from wattahead.pipelines.reports.robust_droop import write_droop_report
from wattahead.pipelines.storage.output import Figures
from wattahead.pipelines.studies.shared import island
from wattahead.pipelines.studies.shared.inputs import Inputs
from wattahead.pipelines.studies.shared.powers import Powers

READS = ("components", "site", "stretch")

STEP, HORIZON, STEPS, SCENARIOS = timedelta(minutes=15), 8 * HOUR, 672, 11
_A_STEP = HOUR / STEP
"""Table 1's costs are for a step and per unit, and a site file's for an hour and in kW."""
_SPREAD = {"pv": 0.3, "wind": 0.3, "load": 0.1}
"""The bounds of the scenarios, as shares of the series. The paper only draws its own."""
_RENEWABLE_SHARE = 0.5
"""PV and wind each give this share of the load's energy in the middle scenario."""
_GAP_PLANS = 12
MINIMAX = ("minimax", "constant-setpoints")


class Options(island.Options):
    coverages: Annotated[list[Annotated[float, Field(gt=0, lt=1)]], Field(min_length=1)] = Field(
        default=[0.2, 0.5, 0.8, 0.9, 0.99]
    )


def tables(base_kw: float, ratings_kw: dict[str, float]) -> dict[str, Any]:
    """Table 1 as a site file, where 1 per unit is `base_kw`."""
    return {name: {"peak_kw": kw} for name, kw in ratings_kw.items()} | {
        "grid": {"connected": False, "unserved_cost_per_kwh": 1e3 / base_kw},
        "battery": {
            "capacity_kwh": 6 * base_kw,
            "max_charge_kw": base_kw,
            "max_discharge_kw": base_kw,
            "charge_efficiency": 1.0,
            "discharge_efficiency": 1.0,
            "min_soc": 0.0,
            "max_soc": 1.0,
            "initial_soc": 2 / 6,
            "value_per_kwh": 0.9 * _A_STEP / base_kw,
        },
        "generator": {
            "name": "generator",
            "min_kw": 0.2 * base_kw,
            "max_kw": base_kw,
            "cost_per_kwh": _A_STEP / base_kw,
            "cost_per_hour": 0.2 * _A_STEP,
            "cost_per_switch": 0.3,
            "auto_start": False,
        },
        "control": {"droop": dict.fromkeys(["battery", "generator", *ratings_kw], base_kw)},
    }


def run(inputs: Inputs) -> dict[str, Figures]:
    options = inputs.read(Options, Options())
    scenarios = _per_unit(island.series(inputs, STEP, 7 * DAY))
    step = max(inputs.site.step, STEP)
    measured = island.series(inputs, step, STEPS * step)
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


def _cost(replay: Replay, table: pd.DataFrame, soc: float) -> float:
    """Equation 22: the generator's costs, and the worth of what the store gave up."""
    battery = replay.system.battery
    used_kwh = (soc - table["soc"].iloc[-1]) * battery.capacity_kwh
    return float(table["generator_cost"].sum() + battery.stored_value(0) * used_kwh)


def _figures(replay: Replay, run: Result) -> Figures:
    found = island.picked(run, "generator_hours", "generator_starts")
    return {"cost": _cost(replay, run.trajectory, replay.system.battery.initial_soc)} | found


def _per_unit(series: Powers) -> Powers:
    """The middle scenario, with 1 kW a unit and a load whose bounds meet requirements 2 and 3."""
    data, steps = series.data[series.steps[0] :], series.steps
    least, most = data["load_kw"].min(), data["load_kw"].max()
    if not least < most:
        raise InputError(f"{series.source.path}: load_kw does not vary. Use a measured load.")
    low, high = 0.2 / (1 - _SPREAD["load"]), 1 / (1 + _SPREAD["load"])
    powers = {"load_kw": low + (high - low) * (data["load_kw"] - least) / (most - least)}
    if "wind_kw" not in data:
        data = data.assign(wind_kw=_generated_wind(len(data)))
        series.cautions.append("The site has no wind, so the scenarios' wind is generated.")
    for key in {"pv_kw", "wind_kw"} & set(data):
        power = data[key].clip(lower=0)
        wanted = _RENEWABLE_SHARE * powers["load_kw"][steps].mean()
        powers[key] = power * wanted / (power[steps].mean() or 1)
    return series.with_columns(**powers)


def _generated_wind(count: int) -> np.ndarray:
    """Rayleigh speeds with a mean of 7 m/s and a memory of 12 hours, through a cubic curve."""
    kept = np.exp(-STEP / (12 * HOUR))
    noise = np.random.default_rng(0).normal(size=(2, count))
    noise[:, 1:] *= np.sqrt(1 - kept**2)
    speed = 7 * np.sqrt(2 / np.pi) * np.hypot(*lfilter([1], [1, -kept], noise))
    return np.clip((speed**3 - 3**3) / (12**3 - 3**3), 0, 1)


def _scenarios(series: Powers) -> tuple[dict[str, Figures], dict[str, pd.DataFrame]]:
    """The figures over equation 21's scenarios, and the trajectories of the middle one."""
    middle = {t: series.data[f"{t}_kw"] for t in _SPREAD if f"{t}_kw" in series.data}
    ratings = {
        t: max(float(kw.max()) * (1 + _SPREAD[t]), 1e-3) for t, kw in middle.items() if t != "load"
    }
    site = series.site(HORIZON, tables(1.0, ratings))
    means = series.perfect(site).means_kw
    bounds = {
        t: np.array([rows * (1 - _SPREAD[t]), rows * (1 + _SPREAD[t])]) for t, rows in means.items()
    }
    robust = Forecasts(means, bounds_kw=bounds)
    found: dict[str, list[Figures]] = {name: [] for name in ("prescient", *MINIMAX)}
    shown, gap = {}, {}
    for number in progress(range(SCENARIOS), "Running the scenarios"):
        luck = 2 * number / (SCENARIOS - 1) - 1
        scenario = series.with_columns(
            **{
                f"{t}_kw": kw * (1 + _SPREAD[t] * (-luck if t == "load" else luck))
                for t, kw in middle.items()
            }
        )
        replay = scenario.replay(site)
        cases = {"prescient": Case(controller_of(site, "minimax"), scenario.perfect(site))}
        cases |= {name: Case(controller_of(site, name), robust) for name in MINIMAX}
        runs = {name: replay.run(case) for name, case in cases.items()}
        for name, each in runs.items():
            found[name].append(_figures(replay, each))
        if number == 0:
            gap = _gap(replay, runs["prescient"].trajectory)
        if luck == 0:
            shown = {name: each.trajectory for name, each in runs.items()}
    best = [each["cost"] for each in found["prescient"]]
    summary = {name: _over_scenarios(pd.DataFrame(rows), best) for name, rows in found.items()}
    summary["prescient"] |= gap
    return summary, shown


def _over_scenarios(table: pd.DataFrame, best: list[float]) -> Figures:
    regret = table["cost"] - best
    found = table.mean().to_dict() | {"regret": regret.mean(), "largest_regret": regret.max()}
    found |= {f"cost_s{number}": cost for number, cost in enumerate(table["cost"])}
    found |= {f"regret_s{number}": more for number, more in enumerate(regret)}
    return {key: float(value) for key, value in found.items()}


def _gap(replay: Replay, table: pd.DataFrame) -> Figures:
    """How much more the search's plan costs than the mixed-integer optimum, in the worst case."""
    plant, count = replay.system, replay.environment.horizon_steps
    if len(table) <= count:
        return {}
    mpc, solver = Mpc().bind(plant), ConvexSolver(plant, SolverOptions())
    search, costs = Minimax().bind(plant), []
    for step in np.linspace(1, len(table) - count, _GAP_PLANS, dtype=int):
        ahead, before = replay.actual[step : step + count], table.iloc[step - 1]
        soc, state = before["soc"], {"generator_on": before["generator_on"]}
        decision = search.decide(ahead, soc, Brief(state=state))
        planned = Simulator(plant, state | {"soc": soc}).run(
            ahead, lambda lead, *_, plan=decision: plan.at(lead)
        )
        # The planner counts what is left at the end as income, where equation 22 counts the change.
        held = plant.battery.stored_value(0) * soc * plant.battery.capacity_kwh
        problem = mpc.problem(ahead, soc, Brief(state=state))
        costs.append(
            (_cost(replay, planned, soc), solver.programme(problem).solve_exactly(problem) + held)
        )
    searched, exact = np.transpose(costs)
    return {"search_gap_pct": float(100 * (searched - exact).sum() / np.abs(exact).sum())}


def _coverages(series: Powers, options: Options) -> dict[str, dict[float, Figures]]:
    """The paper's plant, sized to the site's peak load, on its series with calibrated bounds."""
    ratings = {name: each.peak_kw for name, each in series.source.renewables.items()}
    site = series.site(HORIZON, tables(float(series.past["load_kw"].max()), ratings))
    replay, real = series.replay(site), series.forecasts(site, options.forecaster)
    perfect = replay.run(Case(controller_of(site, "minimax"), series.perfect(site)))
    swept: dict[str, dict[float, Figures]] = {"prescient": {0: _figures(replay, perfect)}}
    for name in MINIMAX:
        swept[name] = {
            coverage: _figures(replay, replay.run(Case(controller_of(site, name, coverage), real)))
            for coverage in progress(sorted(options.coverages), f"Varying the coverage of {name}")
        }
    return swept
