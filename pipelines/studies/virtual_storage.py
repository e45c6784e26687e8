"""Flexible demand as a store, in a microgrid that changes mode (Maslak and Orlowski)."""

import time
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import joblib
import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features.clock import HOUR
from wattahead.mpc.billing import itemised_bill
from wattahead.mpc.controllers.base import self_consumption
from wattahead.mpc.instruction import Instruction
from wattahead.mpc.simulator import Simulator
from wattahead.mpc.state import State
from wattahead.pipelines import times
from wattahead.pipelines.backtesting.control_loop import ControlLoop
from wattahead.pipelines.config import Site
from wattahead.pipelines.config.system import controller_of
from wattahead.pipelines.parallel import in_parallel
from wattahead.pipelines.prices import Calendar, prices
from wattahead.pipelines.reports.virtual_storage import write_virtual_storage_report
from wattahead.pipelines.storage.output import Figures, csv_text, write_text
from wattahead.pipelines.studies.shared.inputs import Inputs
from wattahead.pipelines.studies.shared.powers import Powers

READS = ("site", "stretch")

_HOURS, _DELAY = 96, 8
_FUEL_PRICE, _MEAN_PRICE, _EFFICIENCY = 0.40, 0.10, 0.85
_ROOM_KWH = {
    "none": (0.0, 0.0),
    "preponing": (500.0, 0.0),
    "postponing": (0.0, 500.0),
    "bidirectional": (500.0, 500.0),
}
_CHARGES, _SWITCHES = (0.3, 0.45, 0.6, 0.75, 0.9), (1, 21, 41, 61, 81)
_LEAST_NET_SHARE = 0.25
_HORIZONS = (5, 7, 9, 11, 13, 24, 48)


def _by_mode(on: float, off: float, span_kwh: float, more: float = 0.0) -> dict[str, float]:
    """A weight of (23) to (25) in money a kWh, once (22) is divided by its economic factor."""
    return {"on_grid": on / span_kwh / 3.15 + more, "off_grid": off / span_kwh / 1.05 + more}


_WEIGHTS: dict[tuple[str, str], Any] = {
    ("charge_target", "hold_weight"): _by_mode(2.1, 2.8, 900),
    ("charge_target", "end_weight"): _by_mode(90, 27.5, 900),
    ("charge_target", "swing_weight"): _by_mode(1, 4, 562, more=0.006),
    ("virtual_store", "hold_weight"): _by_mode(2.5, 1.5, 1000),
    ("virtual_store", "end_weight"): _by_mode(500, 1000, 1000),
    ("virtual_store", "fast_weight"): 0.003,
    ("virtual_store", "slow_weight"): 0.0015,
}
_SWEPT, _FACTORS = list(_WEIGHTS), (0.5, 2)
_ERRORS = list(product(("normal", "uniform"), (-10, 0, 10), (5, 20), range(2)))


@dataclass(frozen=True)
class Trial:
    """By default the paper's main one: a day of community, a day alone, and then the grid."""

    case: str = "bidirectional"
    soc: float = 0.6
    switch_hour: int | None = None
    horizon: int = 11
    weight: tuple[str, str] | None = None
    factor: float = 1.0
    distribution: str = "normal"
    mean_kwh: float = 0.0
    spread_kwh: float = 5.0
    seed: int = 0


def run(inputs: Inputs) -> dict[str, Figures]:
    series = _series(inputs)
    groups = {
        "grid": [Trial(*each) for each in product(_ROOM_KWH, _CHARGES, _SWITCHES)],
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
    """Against `none`. Where sales nearly cancel its costs, a share of the rest says nothing."""
    none = means.loc["none"]
    least = _LEAST_NET_SHARE * (abs(none["grid_cost"]) + none["generator_cost"])
    for cost, saving in (("cost", "saving"), ("settled_cost", "settled_saving")):
        means[saving], base = none[cost] - means[cost], abs(none[cost])
        means[f"{saving}_pct"] = 100 * means[saving] / base if base > least else np.nan
    return means


def _series(inputs: Inputs) -> Powers:
    """Four days at the paper's scale, by default from the middle of the measurements."""
    site = inputs.site
    data = site.measurements()
    measured = times.measured(site, data)
    start = measured[len(measured) // 2].tz_convert(site.timezone).normalize().tz_convert("UTC")
    span = times.period(site, data, *inputs.stretch or (start, start + _HOURS * HOUR))
    if abs(len(span) * site.step - _HOURS * HOUR) > HOUR:
        raise InputError(f"{site.path}: the paper's runs last 96 hours. Give four measured days.")
    series = Powers.of(site, data, span, HOUR)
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
    load_kw *= 200 / load_kw[:_HOURS].max()
    # The last step plans for one more.
    return replace(series, data=ahead, steps=ahead.index[: _HOURS + 1]).with_columns(
        load_kw=load_kw,
        pv_kw=(own_kw * load_kw[:_HOURS].sum() / own_kw[:_HOURS].sum()).clip(upper=400),
        price=np.minimum(price * _MEAN_PRICE / price[:_HOURS].mean(), 0.5),
    )


def _site(series: Powers, trial: Trial) -> Site:
    def outage(first: int, end: int, community_kw: float = 0.0) -> dict[str, Any]:
        return {
            "start": series.steps[first],
            "end": series.steps[end],
            "community_kw": community_kw,
        }

    outages = [outage(0, trial.switch_hour)] if trial.switch_hour else [outage(24, 48)]
    if not trial.switch_hour:
        outages += [outage(h, h + 1, float(-100 * np.sin(np.pi * h / 12))) for h in range(24)]
    preponed, postponed = _ROOM_KWH[trial.case]
    virtual = {"name": "demand", "max_preponed_kwh": preponed, "max_postponed_kwh": postponed}
    virtual |= {"fast_kw": 10.0, "fast_share": 0.05}
    virtual |= {"slow_kw": 40.0, "slow_delay": _DELAY * HOUR} if trial.horizon > _DELAY else {}
    tables: dict[str, Any] = {
        "pv": {"peak_kw": 400.0},
        "battery": {
            **{"capacity_kwh": 1000.0, "min_soc": 0.1, "max_soc": 1.0, "initial_soc": trial.soc},
            **{"max_charge_kw": 122 / _EFFICIENCY, "max_discharge_kw": 200.0},
            **{"charge_efficiency": _EFFICIENCY, "discharge_efficiency": _EFFICIENCY},
            # 2 kWh an hour at half charge. Only the target gives the charge at the end a worth.
            **{"self_discharge_per_day": 1 - (1 - 2 / 500) ** 24, "value_per_kwh": 0.0},
        },
        "generator": {"name": "generator", "max_kw": 100.0, "cost_per_kwh": _FUEL_PRICE},
        "grid": {"max_import_kw": 300.0, "max_export_kw": 300.0, "unserved_cost_per_kwh": 1000.0},
        "tariff": {"import_price": "price", "export_price": {"base": "price", "factor": 0.8}},
        "outage": outages,
        "community": {"max_kw": 100.0},
        "virtual_store": virtual,
        "charge_target": {"soc": {"on_grid": 0.85, "off_grid": 0.75}},
    }
    for (table, key), weight in _WEIGHTS.items():
        factor = trial.factor if (table, key) == trial.weight else 1
        by_mode = isinstance(weight, dict)
        tables[table][key] = (
            {m: factor * w for m, w in weight.items()} if by_mode else factor * weight
        )
    return series.site(trial.horizon * HOUR, tables)


def _surplus_errors_kw(trial: Trial) -> np.ndarray:
    rng = np.random.default_rng(trial.seed)
    normal = trial.distribution == "normal"
    unit = rng.normal(size=_HOURS) if normal else rng.uniform(-1, 1, _HOURS) * np.sqrt(3)
    return trial.mean_kwh + trial.spread_kwh * unit


def _run(series: Powers, trial: Trial) -> tuple[Figures, pd.DataFrame]:
    """Each instruction is planned a step before it acts, from the state that is expected then."""
    site = _site(series, trial)
    replay = series.replay(site)
    loop = ControlLoop(replay.environment, controller_of(site, "mpc"), series.perfect(site))
    plant, expected = loop.system, replay.actual[:_HOURS]
    actual = replace(expected, load_kw=expected.load_kw - _surplus_errors_kw(trial))
    simulator, seconds, fallbacks = Simulator(plant), [], []
    pending = self_consumption(plant, expected)

    def instruct(step: int, state: State) -> Instruction:
        nonlocal pending
        told, guess = pending, Simulator(plant, state)
        guess.run(expected[step : step + 1], lambda *_: told)
        began = time.perf_counter()
        decision = loop.decide(step + 1, guess.state)
        seconds.append(time.perf_counter() - began)
        fallbacks.append(bool(decision.fallback))
        pending = decision.instruction
        return told

    flows = simulator.run(actual, instruct).assign(import_price=actual.import_price)
    grid_cost = itemised_bill(plant, actual, flows)["energy_cost"].sum()
    cost, level = grid_cost + flows["generator_cost"].sum(), flows["demand_kwh"].iloc[-1]
    left_kwh, unserved_kwh = 1000 * flows["soc"].iloc[-1], flows["unserved_kw"].sum()
    debt_kwh = (1000 * trial.soc - left_kwh) * _EFFICIENCY - level
    found = {
        "cost": cost,
        "grid_cost": grid_cost,
        "generator_cost": cost - grid_cost,
        "demand_owed_kwh": max(0, -level),
        "demand_ahead_kwh": max(0, level),
        "energy_left_kwh": left_kwh,
        "unserved_kwh": unserved_kwh,
        "settled_cost": cost + debt_kwh * actual.import_price.mean() + unserved_kwh * _FUEL_PRICE,
        "curtailed_kwh": flows["curtailed_kw"].sum(),
        "mean_stored_kwh": 1000 * flows["soc"].mean(),
        "mean_virtual_kwh": flows["demand_kwh"].mean(),
        "plan_ms": 1000 * np.median(seconds),
        "fallbacks": sum(fallbacks),
    }
    return {name: float(value) for name, value in found.items()}, flows
