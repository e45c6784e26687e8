"""Run controllers through a past period, on all cores, and bill them."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import joblib
import numpy as np
import pandas as pd

from wattahead.mpc.asset_figures import asset_figures
from wattahead.mpc.assets import Plant
from wattahead.mpc.balance import Physics
from wattahead.mpc.billing import further_costs, hindsight_bill
from wattahead.mpc.controllers import Decision
from wattahead.mpc.equipment.asset import CONNECTED
from wattahead.mpc.figures import figures, step_costs
from wattahead.mpc.flexible import modes
from wattahead.mpc.outlook import NO_FEED_IN, FeedIn, Instruction, Outlook
from wattahead.mpc.physics.cells.pack import Pack
from wattahead.mpc.simulator import Simulator
from wattahead.pipelines.backtesting.operation import (
    LIMITER,
    RULES,
    Forecasts,
    Operation,
    Policy,
    Setting,
)
from wattahead.pipelines.config import Site
from wattahead.pipelines.config.flexible import outages_of
from wattahead.pipelines.parallel import in_parallel
from wattahead.pipelines.progress import progress
from wattahead.pipelines.series import BRIDGED, sound_power
from wattahead.pipelines.storage.output import Figures

# Fewer plans than this are made before other processes would have started.
_FEWEST_PARALLEL_PLANS = 20_000
# A microgrid's plan takes about as long as this many of the compiled solver's.
_GENERAL_PLAN = 20


@dataclass(frozen=True)
class Case:
    policy: Policy
    forecasts: Forecasts = field(default_factory=Forecasts)


@dataclass(frozen=True)
class Run:
    trajectory: pd.DataFrame
    figures: Figures
    costs: np.ndarray
    """Each step's part of the bill."""


def _pack(plant: Plant) -> Pack:
    return Pack(plant.battery)


@dataclass(frozen=True)
class Replay:
    setting: Setting
    actual: Outlook
    soc: float
    physics: Callable[[Plant], Physics] | None = None
    """Makes a finer model of the main battery, anew for each run."""

    @classmethod
    def of(cls, site: Site, data: pd.DataFrame, steps: pd.DatetimeIndex) -> "Replay":
        setting = Setting.of(site, data, steps)
        # The site went on drawing power through a short gap. Forecasts still see it as blank.
        power = sound_power(site, data).ffill(limit=BRIDGED // site.step).reindex(steps)
        buy, sell = setting.prices.by_age[0, :, : len(steps)]
        seconds, outages = setting.seconds(0, len(steps)), outages_of(site)
        actual = Outlook(
            power["pv"].to_numpy() if "pv" in power else np.zeros(len(steps)),
            power["load"].to_numpy(),
            buy,
            sell,
            wind_kw=power["wind"].to_numpy() if "wind" in power else None,
            month=setting.months[: len(steps)],
            seconds=seconds,
            connected=modes.connected(outages, seconds) if outages else None,
            hour=setting.hours(0, len(steps)),
        )
        assert site.battery
        return cls(setting, actual, site.battery.initial_soc, _pack if site.cells else None)

    def scaled(self, factor: float) -> "Replay":
        """The same with a main battery of another size, in both energy and power."""
        plant = self.setting.plant
        battery = plant.battery.scaled(factor)
        return replace(self, setting=replace(self.setting, plant=replace(plant, battery=battery)))

    @cached_property
    def without_battery(self) -> Run:
        return self.run(Case(Policy("none")))

    @cached_property
    def hindsight_bill(self) -> float:
        return hindsight_bill(self.setting.plant, self.actual, self.soc)

    def scored(self, run: Run) -> Figures:
        """A run's figures, with its savings and their share of what hindsight allows."""
        base = self.without_battery.figures["bill"]
        savings, most = base - run.figures["bill"], base - self.hindsight_bill
        return run.figures | {
            "savings": savings,
            "score": savings / most if most > 1e-9 else math.nan,
        }

    def run_all(self, cases: Mapping[str, Case], label: str) -> dict[str, Run]:
        plans = len(self.actual) * sum(c.policy.controller not in RULES for c in cases.values())
        plans *= 1 if self.setting.plant.is_plain else _GENERAL_PLAN
        plans //= self.setting.replan_steps
        workers = min(joblib.cpu_count(), len(cases)) if plans >= _FEWEST_PARALLEL_PLANS else 1
        if workers == 1 and len(cases) == 1:
            steps = progress(range(len(self.actual)), label)
            return {name: self.run(case, steps) for name, case in cases.items()}
        # The slowest go first, so that no core waits for the last one.
        names = sorted(cases, key=lambda name: not cases[name].policy.reads_scenarios)
        bare = replace(self)
        jobs = [joblib.delayed(bare.run)(cases[name]) for name in names]
        runs = dict(zip(names, in_parallel(jobs, label, workers), strict=True))
        return {name: runs[name] for name in cases}

    def run(self, case: Case, steps: Iterable[int] | None = None) -> Run:
        operation = Operation(self.setting, case.policy, case.forecasts)
        plant, actual = operation.plant, self.actual
        physics = self.physics(plant) if self.physics else None
        simulator, net_kw = Simulator(plant, self.soc, physics=physics), actual.net_kw
        seconds, cpu_seconds, fallbacks = [], [], []
        latest: tuple[int, float, Decision] | None = None

        def instruct(step: int, soc: float, peak_kw: float) -> Instruction:
            nonlocal latest
            connected = simulator.state[CONNECTED]
            if latest and step - latest[0] < self.setting.replan_steps and latest[1] == connected:
                return latest[2].at(step - latest[0])
            feed_in = NO_FEED_IN
            if case.policy.controller == LIMITER and actual.hour is not None:
                today = slice(max(step - round(actual.hour[step] / plant.step_hours), 0), step)
                feed_in = FeedIn.of(simulator.grid_kw[today], net_kw[today])
            outlook, brief = operation.told(step, peak_kw, simulator.state, feed_in)
            began, began_cpu = time.perf_counter(), time.process_time()
            decision = operation.controller.decide(outlook, soc, brief)
            seconds.append(time.perf_counter() - began)
            cpu_seconds.append(time.process_time() - began_cpu)
            fallbacks.append(bool(decision.fallback))
            latest = step, connected, decision
            return decision.instruction

        trajectory = simulator.run(actual, instruct, steps)
        further = further_costs(plant, trajectory)
        found = figures(plant, actual, trajectory) | further.sum().to_dict()
        found["bill"] += float(further.to_numpy().sum())
        found |= asset_figures(plant, trajectory)
        found |= {"plan_ms": float(1000 * np.median(seconds)), "fallbacks": sum(fallbacks)}
        if isinstance(physics, Pack):
            lost = plant.charges.capacity_per_kwh * physics.fade * plant.battery.capacity_kwh
            found |= {"cell_fade_pct": 100 * physics.fade, "net_cost": found["bill"] + lost}
        if not plant.is_plain:
            found["plan_cpu_ms"] = float(1000 * np.median(cpu_seconds))
        costs = step_costs(plant, actual, trajectory).sum(axis=1).to_numpy()
        return Run(trajectory, found, costs + further.to_numpy(float).sum(axis=1))
