"""Plans and bills beside EMHASS's, as Markdown tables. EMHASS runs in a process of its own.

Usage: python benchmarks/beside_emhass.py EMHASS_PYTHON                        times of single plans
       python benchmarks/beside_emhass.py EMHASS_PYTHON SITE FROM TO [CASE...]  bills in closed loop

A time is the lesser of a call's wall time and its CPU time. So neither side is charged for other
programs on the machine, and neither is charged twice for using two cores.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from markdown_table import print_table

import wattahead
from wattahead.features import sample
from wattahead.mpc.billing import itemised_bill
from wattahead.mpc.controllers.base import EMPTY_BRIEF, Brief, Decision, Needs, self_consumption
from wattahead.mpc.controllers.instructing import instructions_of
from wattahead.mpc.controllers.rules import NoBattery
from wattahead.mpc.instruction import Instruction, SetPoint
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.problem import TERMINAL_SLICES
from wattahead.mpc.solvers.base import Solution
from wattahead.mpc.state import State
from wattahead.mpc.system import System
from wattahead.pipelines import tracking
from wattahead.pipelines.backtesting.replay import Case, Replay
from wattahead.pipelines.config import Site
from wattahead.pipelines.config.system import system_of
from wattahead.pipelines.forecast import forecaster_for
from wattahead.pipelines.plan import Planning
from wattahead.pipelines.selection.deployment import load_deployment
from wattahead.pipelines.storage.output import csv_text, write_text
from wattahead.pipelines.times import period

SITE = f"""\
name = "generated-{{minutes}}"
timezone = "{sample.TIMEZONE}"
latitude = {sample.LATITUDE}
longitude = {sample.LONGITUDE}
holidays = "US"
step = "{{minutes}}min"
data.files = ["measurements.csv"]
pv.peak_kw = {sample.PEAK_KW}
battery = {{{{ capacity_kwh = 10, max_charge_kw = 5, max_discharge_kw = 5 }}}}
grid = {{{{ max_import_kw = 15, max_export_kw = 15 }}}}
tariff = {{{{ import_price = "import_price", export_price = "export_price" }}}}
training.forecasters = ["ridge"]
control.controller = "stochastic-mpc"
"""
TRAINING_DAYS = 42
# By minutes in a step. EMHASS needs seconds for each plan of the finest.
PLANS = {30: 11, 15: 7, 5: 3}


class Emhass:
    def __init__(self, python: str) -> None:
        command = [python, str(Path(__file__).parent / "peers" / "emhass_worker.py")]
        self.worker = subprocess.Popen(command, stdin=-1, stdout=-1, text=True)

    def ask(
        self, system: System, ahead: Outlook, soc: float, final: float | None, **more: Any
    ) -> dict[str, Any]:
        """EMHASS's plan by column, and its time. `more` has further keys that the worker reads."""
        battery, grid = system.battery, system.grid
        config = {
            "optimization_time_step": round(60 * system.step_hours),
            "set_use_pv": True,
            "set_use_battery": True,
            "number_of_deferrable_loads": 0,
            "set_nodischarge_to_grid": False,
            "compute_curtailment": True,
            "maximum_power_from_grid": 1000 * grid.max_import_kw,
            "maximum_power_to_grid": 1000 * grid.max_export_kw,
            "battery_nominal_energy_capacity": 1000 * battery.capacity_kwh,
            "battery_charge_power_max": 1000 * battery.max_charge_kw,
            "battery_discharge_power_max": 1000 * battery.max_discharge_kw,
            "battery_charge_efficiency": battery.charge_efficiency,
            "battery_discharge_efficiency": battery.discharge_efficiency,
            "battery_minimum_state_of_charge": battery.min_soc,
            "battery_maximum_state_of_charge": battery.max_soc,
        }
        series = {"pv_w": 1000 * ahead.pv_kw, "load_w": 1000 * ahead.load_kw}
        series |= {"buy": ahead.import_price, "sell": ahead.export_price}
        ask = {name: values.tolist() for name, values in series.items()}
        ask |= more | {"config": config | more.get("config", {}), "soc": soc, "soc_final": final}
        print(json.dumps(ask), file=self.worker.stdin, flush=True)
        return json.loads(self.worker.stdout.readline())


@contextmanager
def running_emhass(python: str) -> Iterator[Emhass]:
    """EMHASS's process. Unless the caller names a model store, one is made for the block."""
    peer = Emhass(python)
    with peer.worker, tempfile.TemporaryDirectory() as folder:
        os.environ.setdefault("MLFLOW_TRACKING_URI", f"sqlite:///{folder}/mlflow.db")
        yield peer


@dataclass(frozen=True)
class EmhassMpc(wattahead.Mpc):
    """EMHASS's plans, which become the inverter's instructions just as those of `mpc` do."""

    peer: Emhass = field(repr=False)
    ends_empty: bool = field(default=False, kw_only=True)
    """By default, EMHASS ends each plan at the charge with which it starts."""

    needs = Needs()

    def decide(self, outlook: Outlook, soc: float, brief: Brief = EMPTY_BRIEF) -> Decision:
        system, problem = self.system, self.problem(outlook, soc, brief)
        loads = self._loads(outlook, problem.state)
        final_soc = system.battery.min_soc if self.ends_empty else None
        plan = self.peer.ask(system, outlook, soc, final_soc, **loads)["plan"]
        if "P_batt" not in plan:
            return Decision(self_consumption(system, outlook), fallback="EMHASS has no plan.")
        battery_kw, grid_kw, curtailed_kw = (
            np.array(plan[name]) / 1000 for name in ("P_batt", "P_grid", "P_PV_curtailment")
        )
        no_peak, setpoints = np.full(len(outlook), np.inf), self._setpoints(outlook, plan)
        solution = Solution(battery_kw, grid_kw, curtailed_kw, no_peak, setpoints)
        return Decision(instructions_of(system, problem, solution)(0), battery_kw)

    def _loads(self, outlook: Outlook, state: State) -> dict:
        """What EMHASS must know of the assets other than the battery."""
        return {}

    def _setpoints(self, outlook: Outlook, plan: dict) -> dict[str, list[SetPoint]]:
        """What EMHASS's plan asks of those assets in its first step."""
        return {}


class EmhassSetPoint(EmhassMpc):
    """EMHASS's planned battery power, which the inverter holds whatever its meter shows."""

    def decide(self, outlook: Outlook, soc: float, brief: Brief = EMPTY_BRIEF) -> Decision:
        planned = super().decide(outlook, soc, brief)
        if planned.battery_kw is None:
            return planned
        power_kw = float(planned.battery_kw[0])
        return Decision(Instruction(0.0, power_kw, power_kw, planned.instruction.max_export_kw))


def timed(call: Callable, *arguments: object) -> tuple[Any, float]:
    """A call's result, and its seconds as the module's docstring defines them."""
    began, began_cpu = time.perf_counter(), time.process_time()
    result = call(*arguments)
    return result, min(time.perf_counter() - began, time.process_time() - began_cpu)


def generated_site(folder: Path, minutes: int) -> Site:
    """The generated home at this step, with noise and with a drawn price for each hour."""
    rng, days = np.random.default_rng(0), TRAINING_DAYS + max(PLANS.values()) + 3
    home = sample.generated_home().set_index("time")[["pv_kw", "load_kw"]][48 * 90 :]
    steps = pd.date_range(home.index[0], periods=days * 24 * 60 // minutes, freq=f"{minutes}min")
    rows = home.reindex(steps.rename("time"), method="ffill")
    rows *= rng.uniform(0.8, 1.0, rows.shape)
    spot = rng.uniform(0.02, 0.25, 24 * days).repeat(60 // minutes)
    rows = rows.assign(import_price=spot + 0.15, export_price=spot)
    write_text(folder / "measurements.csv", csv_text(rows.reset_index()))
    write_text(folder / "site.toml", SITE.format(minutes=minutes))
    return wattahead.load_site(folder)


def plan_times(peer: Emhass, site: Site, count: int) -> tuple[pd.Series, float]:
    """Each way's median seconds for a day's plan, and the most by which ours cost more."""
    data, system = site.measurements(), system_of(site)
    start = data.index[TRAINING_DAYS * site.horizon_steps]
    # Each plan has a day of its own, so each works out its terminal value anew.
    origins = pd.date_range(start, periods=count + 1, freq="25h")
    wattahead.train(site, until=start)
    deployed, solver = load_deployment(site), wattahead.Mpc().bind(system)
    controllers = {"`mpc`": wattahead.Mpc(), "`auto`": deployed.controller}
    ends_half_full = Brief(terminal_value=np.repeat([9.0, -9.0], TERMINAL_SLICES // 2))

    def forecaster_at(origin: pd.DatetimeIndex) -> Any:
        return forecaster_for(site, data, origin, deployed.planning)

    def table(controller: Any, origin: pd.DatetimeIndex, given: Any = None) -> pd.DataFrame:
        forecaster = given or forecaster_at(origin)
        return Planning(site, data, forecaster, controller, origin[0]).plan(0.5).table

    seconds, excess = [], []
    for origin in (origins[[number]] for number in range(len(origins))):
        _, whole_s = timed(table, deployed.controller, origin)
        forecasts = forecaster_at(origin).for_control(origin)
        given = SimpleNamespace(for_control=lambda *_, made=forecasts: made, weather=None)
        plans = {name: timed(table, each, origin, given) for name, each in controllers.items()}
        inputs = plans["`mpc`"][0][["pv_kw", "load_kw", "import_price", "export_price"]]
        ahead = Outlook(*inputs.to_numpy().T.copy())
        theirs = peer.ask(system, ahead, 0.5, 0.5)
        ours, solver_s = timed(solver.decide, ahead, 0.5, ends_half_full)
        our_cost, their_cost = (
            itemised_bill(system, ahead, pd.DataFrame({"grid_kw": ahead.net_kw - kw})).sum().sum()
            for kw in (ours.battery_kw, np.array(theirs["plan"]["P_batt"]) / 1000)
        )
        excess.append(our_cost - their_cost)
        seconds.append(
            {"EMHASS": theirs["seconds"]}
            | {name: plan_s for name, (_, plan_s) in plans.items()}
            | {"`auto`, making its forecasts too": whole_s, "Our solver alone": solver_s}
        )
    # Both sides compile for their first plan.
    return pd.DataFrame(seconds[1:]).median(), max(excess)


def single_plans(peer: Emhass) -> None:
    columns, excess = {}, {}
    with tempfile.TemporaryDirectory() as scratch:
        for minutes, count in PLANS.items():
            site = generated_site(Path(scratch, str(minutes)), minutes)
            heading = f"{site.horizon_steps} steps"
            columns[heading], excess[heading] = plan_times(peer, site, count)
    seconds = pd.DataFrame(columns)
    ratios = seconds.loc["EMHASS"] / seconds.loc[["`mpc`", "`auto`"]]
    rows = [
        (1000 * seconds).map(lambda ms: f"{ms:,.{0 if ms >= 10 else 1}f} ms"),
        ratios.map("{:,.1f}".format).rename("EMHASS's time over that of {}".format),
    ]
    print_table(pd.concat(rows), "A 24-hour plan")
    print(f"Our plan's cost less EMHASS's was at most {max(excess.values()):+.6f}.")


def closed_loop(
    site: Site, start: str, end: str, cases: Callable[[Replay], dict], *wanted: str
) -> Iterator[tuple[str, pd.Series]]:
    """Yield the metrics of `cases`, of `mpc` and of `auto`, which all get the same forecasts."""
    if not tracking.champion_version(site.model_name("load")):
        wattahead.train(site, until=start)
    data, deployed = site.measurements(), load_deployment(site)
    steps = period(site, data, start, end)
    replay = Replay.of(site, data, steps)
    forecasts = forecaster_for(site, data, steps, deployed.planning).for_control(steps)
    controllers = cases(replay) | {"mpc": wattahead.Mpc(), "auto": deployed.controller}
    models = " and ".join(model.name for model in deployed.planning.by_target.values())
    print(f"`auto` is {deployed.controller.label}, and all plan with {models}.")
    print(f"Hindsight pays {replay.hindsight_bill:.2f}.\n", flush=True)
    for name in wanted or controllers:
        yield name, replay.run(Case(controllers[name], forecasts)).metrics


def bills(peer: Emhass, path: str, start: str, end: str, *wanted: str) -> None:
    cases = {
        "none": NoBattery(),
        "self-consumption": wattahead.SelfConsumption(),
        "emhass-set-point": EmhassSetPoint(peer),
        "emhass": EmhassMpc(peer),
        "emhass-ends-empty": EmhassMpc(peer, ends_empty=True),
    }
    found = closed_loop(wattahead.load_site(path), start, end, lambda _: cases, *wanted)
    table = pd.DataFrame(dict(found)).T[["bill", "settled_bill", "fallbacks"]]
    print_table(table.map("{:,.2f}".format), "Case")


if __name__ == "__main__":
    with running_emhass(sys.argv[1]) as emhass:
        bills(emhass, *sys.argv[2:]) if sys.argv[2:] else single_plans(emhass)
