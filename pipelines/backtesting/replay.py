"""The one backtest: run controllers through a past period, on all cores, and bill them."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import joblib
import numpy as np
import pandas as pd

from wattahead.errors import naming
from wattahead.mpc.balance import BatteryPhysics
from wattahead.mpc.billing import itemised_bill
from wattahead.mpc.controllers.base import Controller, Decision
from wattahead.mpc.controllers.rules import NoBattery
from wattahead.mpc.costs.wear import CapacityLoss
from wattahead.mpc.hindsight import hindsight_bill
from wattahead.mpc.instruction import Instruction
from wattahead.mpc.metrics import COUNTS, metrics_of
from wattahead.mpc.outlook import Outlook, Past
from wattahead.mpc.physics.cells.pack import Pack
from wattahead.mpc.physics.storage import Storage
from wattahead.mpc.result import Result
from wattahead.mpc.simulator import Simulator
from wattahead.mpc.state import CONNECTED, State
from wattahead.mpc.system import System
from wattahead.pipelines.backtesting.control_loop import ControlLoop
from wattahead.pipelines.backtesting.delay import Delay, issued_a_step_earlier
from wattahead.pipelines.backtesting.environment import ControlEnvironment
from wattahead.pipelines.backtesting.forecasts import Forecasts
from wattahead.pipelines.config import Site
from wattahead.pipelines.drivers.catalogue import driven_system_of
from wattahead.pipelines.parallel import in_parallel
from wattahead.pipelines.prices import Calendar
from wattahead.pipelines.progress import progress
from wattahead.pipelines.series import BRIDGED, sound_data
from wattahead.pipelines.weather import site_weather

# With less effort than this, the plans are made before other processes would have started.
_LEAST_PARALLEL_EFFORT = 20_000


@dataclass(frozen=True)
class Case:
    controller: Controller
    forecasts: Forecasts = field(default_factory=Forecasts)


@dataclass(frozen=True)
class Replay:
    environment: ControlEnvironment
    actual: Outlook
    replan_steps: int = 1
    """For how many steps a plan is followed. A decision without a plan is made at every step."""
    physics: Callable[[Storage], BatteryPhysics] | None = None
    """Makes a finer model of the battery, anew for each run."""
    delayed: bool = False
    """Whether each instruction is decided a step before it acts, from the state expected then."""

    @classmethod
    def build(
        cls,
        system: System,
        calendar: Calendar,
        data: pd.DataFrame,
        steps: pd.DatetimeIndex,
        horizon_steps: int,
        weather: pd.DataFrame | None = None,
    ) -> "Replay":
        """`data` has the system's columns and `known_at`, with no impossible measurement."""
        environment = ControlEnvironment.build(
            system, calendar, data, steps, horizon_steps, weather
        )
        known = environment.known_ahead[: len(steps)]
        # The site went on drawing power through a short gap. Forecasts still see it as blank.
        columns = [f"{target}_kw" for target in system.targets]
        power = data[columns].ffill(limit=BRIDGED // calendar.step).reindex(steps)
        import_price, export_price = environment.prices.by_age[0, :, : len(steps)]
        measured = {each.name: each.actual(len(steps)) for each in environment.weather}
        for car in environment.cars:
            measured |= car.actual(known)
        assert known.seconds is not None
        actual = replace(
            known,
            **{name: power[name].to_numpy(float) for name in columns},
            import_price=import_price,
            export_price=export_price,
            connected=system.grid.outside_outages(known.seconds) if system.grid.outages else None,
            series={**known.series, **measured},
        )
        return cls(environment, actual)

    @classmethod
    def of(cls, site: Site, data: pd.DataFrame, steps: pd.DatetimeIndex) -> "Replay":
        system, data = driven_system_of(site), sound_data(site, data)
        weather = site_weather(site, steps[0], steps[-1]) if system.weather else None
        with naming(site.path):
            replay = cls.build(system, Calendar.of(site), data, steps, site.horizon_steps, weather)
        return replace(replay, physics=Pack if site.cells else None)

    @property
    def system(self) -> System:
        return self.environment.system

    def with_system(self, system: System) -> "Replay":
        """The same period with other hardware, under the same tariff."""
        return replace(self, environment=replace(self.environment, system=system))

    @cached_property
    def without_battery(self) -> Result:
        return self.run(Case(NoBattery()))

    @cached_property
    def hindsight_bill(self) -> float:
        return hindsight_bill(self.system, self.actual)

    def scored(self, result: Result) -> dict[str, float]:
        """A result's metrics, with its savings and their share of what hindsight allows."""
        own, base = result.metrics.to_dict(), self.without_battery.metrics.to_dict()
        savings, most = base["bill"] - own["bill"], base["bill"] - self.hindsight_bill
        return own | {
            **{name: int(own[name]) for name in (*COUNTS, "fallbacks")},
            "savings": savings,
            "settled_savings": base["settled_bill"] - own["settled_bill"],
            "score": savings / most if most > 1e-9 else math.nan,
        }

    def effort(self, controller: Controller) -> float:
        """About how long a run takes, where the quickest solver's plan takes 1."""
        return controller.bind(self.system).effort * len(self.actual) / self.replan_steps

    def run_all(self, cases: Mapping[str, Case], label: str) -> dict[str, Result]:
        effort = {name: self.effort(case.controller) for name, case in cases.items()}
        is_worth_it = sum(effort.values()) >= _LEAST_PARALLEL_EFFORT
        workers = min(joblib.cpu_count(), len(cases)) if is_worth_it else 1
        if len(cases) <= 1:
            steps = progress(range(len(self.actual)), label)
            return {name: self.run(case, steps) for name, case in cases.items()}
        # The slowest go first, so that no core waits for the last one.
        names = sorted(cases, key=lambda n: (-effort[n], not cases[n].controller.needs.scenarios))
        uncached = replace(self)
        jobs = [joblib.delayed(uncached.run)(cases[name]) for name in names]
        results = dict(zip(names, in_parallel(jobs, label, workers), strict=True))
        return {name: results[name] for name in cases}

    def run(self, case: Case, steps: Iterable[int] | None = None) -> Result:
        forecasts = case.forecasts
        if self.delayed:
            forecasts = issued_a_step_earlier(forecasts, self.environment.horizon_steps)
        loop = ControlLoop(self.environment, case.controller, forecasts)
        system, actual = loop.system, self.actual
        physics = self.physics(system.battery) if self.physics else None
        simulator = Simulator(system, physics=physics)
        delay = Delay(system, actual, case.forecasts) if self.delayed else None
        driver = _Driver(loop, simulator, delay.known if delay else actual, self.replan_steps)
        instruct = delay.around(driver.instruct) if delay else driver.instruct
        trajectory = simulator.run(actual, instruct, steps)
        trajectory.index = self.environment.steps.rename("time")
        metrics = metrics_of(system, actual, trajectory) | driver.metrics()
        if isinstance(physics, Pack):
            lost_kwh = physics.fade * system.battery.capacity_kwh
            price = sum(each.cost_per_kwh for each in system.all_of(CapacityLoss))
            metrics["cell_fade_pct"] = 100 * physics.fade
            metrics["net_cost"] = metrics["bill"] + price * lost_kwh
        costs = itemised_bill(system, actual, trajectory)
        return Result(loop.controller.label, system, trajectory, pd.Series(metrics), costs)


class _Driver:
    """Asks a control loop for each of the simulator's instructions, and times its decisions."""

    def __init__(
        self, loop: ControlLoop, simulator: Simulator, actual: Outlook, replan_steps: int
    ) -> None:
        self._loop, self._simulator, self._actual = loop, simulator, actual
        self._replan_steps = replan_steps
        self._past_steps = round(24 * loop.system.past_days / loop.system.step_hours)
        self._latest: tuple[int, float, Decision] | None = None
        self._seconds: list[tuple[float, float]] = []
        self._fallbacks = 0

    def instruct(self, step: int, state: State) -> Instruction:
        if self._latest:
            made_at, was_connected, decision = self._latest
            is_fresh = step - made_at < self._replan_steps and was_connected == state[CONNECTED]
            if is_fresh and decision.has_plan:
                return self._loop.follow(decision, step - made_at, step, state)
        began, began_cpu, past = time.perf_counter(), time.process_time(), None
        if self._loop.needs_past:
            before = slice(max(step - self._past_steps, 0), step)
            past = Past(self._actual[before], self._simulator.grid_kw[before])
        decision = self._loop.decide(step, state, past)
        self._seconds.append((time.perf_counter() - began, time.process_time() - began_cpu))
        self._fallbacks += bool(decision.fallback)
        self._latest = step, state[CONNECTED], decision
        return decision.instruction

    def metrics(self) -> dict[str, float]:
        plan_ms, plan_cpu_ms = (1000 * np.median(self._seconds, axis=0)).tolist()
        return {"plan_ms": plan_ms, "plan_cpu_ms": plan_cpu_ms, "fallbacks": self._fallbacks}
