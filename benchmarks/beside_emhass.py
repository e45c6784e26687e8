"""Plans and bills beside EMHASS's, which runs from an environment of its own.

Usage: python benchmarks/beside_emhass.py EMHASS_PYTHON            time and cost of single plans
       python benchmarks/beside_emhass.py EMHASS_PYTHON SITE FROM TO   bills of a trained site
"""

import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import wattahead
from wattahead.features.sample import generated_home
from wattahead.mpc.assets.battery import Battery
from wattahead.mpc.assets.grid import Grid
from wattahead.mpc.assets.renewable import PV
from wattahead.mpc.billing import itemised_bill
from wattahead.mpc.controllers.base import Brief
from wattahead.mpc.controllers.mpc import Mpc
from wattahead.mpc.controllers.safeguards import safeguarded
from wattahead.mpc.costs.energy import Tariff
from wattahead.mpc.instruction import Instruction
from wattahead.mpc.metrics import metrics_of
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.problem import TERMINAL_SLICES
from wattahead.mpc.simulator import Simulator
from wattahead.mpc.state import SOC, State
from wattahead.mpc.system import System
from wattahead.pipelines.backtesting.replay import Replay
from wattahead.pipelines.forecast import SiteForecaster
from wattahead.pipelines.times import period

PROBLEMS = 12


class Emhass:
    def __init__(self, python: str) -> None:
        command = [python, str(Path(__file__).parent / "peers" / "emhass_worker.py")]
        self.worker = subprocess.Popen(command, stdin=-1, stdout=-1, text=True)

    def plan(
        self, system: System, ahead: Outlook, soc: float, final: float | None, past: bool = False
    ) -> tuple[np.ndarray | None, float]:
        answer = self.ask(system, ahead, soc, final, load_is_past=past)
        battery_w = answer["plan"].get("P_batt")
        return battery_w and np.array(battery_w) / 1000, answer["seconds"]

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


def single_plans(peer: Emhass) -> None:
    """Days of the generated home with drawn prices. Both must end at half charge."""
    home, rng = generated_home(), np.random.default_rng(0)
    half = Brief(terminal_value=np.repeat([9.0, -9.0], TERMINAL_SLICES // 2))
    for steps in (48, 96, 288):
        # The prices are those of each outlook.
        system = System(
            [PV(6), Battery(10, 5, 5), Grid(15, 15)], [Tariff(0.0)], step_hours=24 / steps
        )
        controller, found = Mpc().bind(system), []
        for day in rng.integers(364, size=PROBLEMS + 1):
            power = home[["pv_kw", "load_kw"]][48 * day :][:48].to_numpy().repeat(steps // 48, 0)
            spot = rng.uniform(0.02, 0.25, 24).repeat(steps // 24)
            ahead = Outlook(*(power * rng.uniform(0.8, 1.2, power.shape)).T, spot + 0.15, spot)
            theirs, their_s = peer.plan(system, ahead, 0.5, 0.5)
            began = time.perf_counter()
            ours = controller.decide(ahead, 0.5, half).battery_kw
            our_s = time.perf_counter() - began
            costs = [
                itemised_bill(system, ahead, pd.DataFrame({"grid_kw": ahead.net_kw - kw}))
                .to_numpy()
                .sum()
                for kw in (ours, theirs)
            ]
            found.append([our_s, their_s, costs[0] - costs[1]])
        # The first problem is compiled, on both sides.
        our_s, their_s, _ = np.median(found[1:], axis=0)
        print(
            f"{steps} steps: {1000 * our_s:.2f} ms against {1000 * their_s:.0f} ms, "
            f"{their_s / our_s:.0f} times as fast; our cost less EMHASS's is at most "
            f"{np.max(found, axis=0)[2]:+.6f}"
        )


def closed_loop(peer: Emhass, path: str, start: str, end: str) -> None:
    """EMHASS gets our PV forecast and makes its own naive load forecast."""
    site = wattahead.load_site(path)
    data, count = site.measurements(), site.horizon_steps
    steps = period(site, data, start, end)
    replay, pv = Replay.of(site, data, steps), SiteForecaster(site, data, steps).mean(steps)["pv"]
    system, load, first = replay.system, data["load_kw"].ffill(), data.index.get_loc(steps[0])
    plans = {}

    def instruct(step: int, state: State) -> Instruction:
        past = load.iloc[first + step - count : first + step].to_numpy()
        ahead = Outlook(pv[step].astype(float), past, *replay.environment.prices.ahead(step, count))
        plans[step] = plan = peer.plan(system, ahead, state[SOC], None, past=True)[0]
        power = 0.0 if plan is None else plan[0]
        fixed = Instruction(0.0, power, power, float(system.grid.export_limit_kw(ahead)[0]))
        return safeguarded(system, fixed, state, ahead)

    theirs = metrics_of(system, replay.actual, Simulator(system).run(replay.actual, instruct))
    print(
        f"EMHASS: bill {theirs['bill']:.2f}, {sum(p is None for p in plans.values())} failed plans"
    )
    names = ["none", "self-consumption", "auto"]
    for name, found in wattahead.backtest(site, start, end, controllers=names).cases.items():
        print(f"{name}: bill {found['bill']:.2f}")


if __name__ == "__main__":
    emhass = Emhass(sys.argv[1])
    with emhass.worker:
        closed_loop(emhass, *sys.argv[2:]) if sys.argv[2:] else single_plans(emhass)
