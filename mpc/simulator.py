"""The one simulator: it applies instructions to what really happened, as hardware would."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from operator import attrgetter

import numpy as np
import pandas as pd

from wattahead.mpc.balance import Balance, BatteryPhysics
from wattahead.mpc.instruction import LIMITS, NUMBERS, Instruction
from wattahead.mpc.outlook import Outlook, StepInput
from wattahead.mpc.state import CONNECTED, MODE, SOC, State
from wattahead.mpc.system import System

_FLOWS = ("curtailed_kw", "battery_kw", "grid_kw", "unserved_kw")
_EXCESS_KW = 1e-3
_given = attrgetter(*NUMBERS, *LIMITS)

Instruct = Callable[[int, State], Instruction]
"""Gives a step's instruction, from the step's number and the state at its start."""


class Simulator:
    """Runs a system from its initial state, or from `state` as far as that is given."""

    def __init__(
        self, system: System, state: State | None = None, physics: BatteryPhysics | None = None
    ) -> None:
        self._system, self._physics = system, physics or system.battery
        self.state = system.initial_state | dict(state or {})
        self.grid_kw = np.empty(0)
        """The grid power by step of the present run. It is NaN from the present step on."""
        self._asset_states = [key for asset in system.dispatchables for key in asset.states()]

    def run(
        self, actual: Outlook, instruct: Instruct, steps: Iterable[int] | None = None
    ) -> pd.DataFrame:
        """One row a step, with its flows, the state at its end and the instruction that it had.

        Each dispatchable asset adds `<name>_kw` and `<name>_cost`. A battery that does not guard
        its SoC power limits adds the share of the step that it spent past them, `excess_share`,
        and the most that it went past, `excess_kw`. Where a measurement is blank, nothing flows.
        `steps` may wrap the steps' numbers, as a progress bar does.
        """
        return pd.DataFrame(self.columns(actual, instruct, steps))

    def columns(
        self, actual: Outlook, instruct: Instruct, steps: Iterable[int] | None = None
    ) -> dict[str, np.ndarray]:
        """What `run` gives, as an array for each column."""
        inputs, rows = replace(actual, connected=self._system.grid.is_connected(actual)), []
        self.grid_kw = np.full(len(actual), np.nan)
        for step in range(len(actual)) if steps is None else steps:
            now = inputs.step_input(step, self._system.step_hours)
            self.state[CONNECTED] = float(now.connected)
            instruction = instruct(step, self.state)
            flows = self._step(instruction, now)
            self.grid_kw[step], self.state[MODE] = flows["grid_kw"], instruction.mode
            states = [self.state[key] for key in self._asset_states]
            rows.append([self.state[SOC], *_given(instruction), *states, *flows.values()])
        names = [SOC, *NUMBERS, *LIMITS, *self._asset_states, *flows]
        found = dict(zip(names, np.array(rows, float).T, strict=True))
        columns = {"pv_kw": actual.pv_kw, "load_kw": actual.load_kw}
        columns |= {name: found[name] for name in _FLOWS} | found
        if standby_kw := self._system.battery.standby_kw:
            columns["standby_kw"] = np.where(np.isnan(actual.net_kw), 0.0, -standby_kw)
        if actual.wind_kw is not None:
            columns["wind_kw"] = actual.wind_kw
        if actual.connected is not None:
            columns[CONNECTED] = self._system.grid.is_connected(actual).astype(float)
        return columns

    def _step(self, instruction: Instruction, now: StepInput) -> dict[str, float]:
        """Advance the state over one control step, and return its flows and costs by column."""
        system = self._system
        if math.isnan(now.pv_kw + now.wind_kw + now.load_kw):
            names = [
                f"{asset.name}_{end}" for asset in system.dispatchables for end in ("kw", "cost")
            ]
            excess = () if system.battery.guards_lines else ("excess_share", "excess_kw")
            return dict.fromkeys((*_FLOWS, *names, *excess), 0.0)
        if system.substeps == 1:
            return self._substep(instruction, now)
        inputs = (now.substep(n, system.substeps) for n in range(system.substeps))
        parts = [self._substep(instruction, each) for each in inputs]
        return {name: _combined(name, [part[name] for part in parts]) for name in parts[0]}

    def _substep(self, instruction: Instruction, now: StepInput) -> dict[str, float]:
        system, physics, state = self._system, self._physics, self.state
        flows = Balance(system, physics, instruction, state, now).flows()
        row = {name: getattr(flows, name) for name in _FLOWS}
        followed = zip(system.dispatchables, flows.setpoints, flows.assets_kw, strict=True)
        for asset, setpoint, power_kw in followed:
            row[f"{asset.name}_kw"] = power_kw
            row[f"{asset.name}_cost"] = asset.cost(state, setpoint, power_kw, now)
            state |= asset.advance(state, setpoint, power_kw, now)
        if not system.battery.guards_lines:
            least_kw, most_kw = physics.power_range_kw(state[SOC], now.hours)
            excess_kw = max(flows.battery_kw - most_kw, least_kw - flows.battery_kw)
            row["excess_share"] = float(excess_kw > _EXCESS_KW)
            row["excess_kw"] = excess_kw * row["excess_share"]
        state[SOC] = physics.next_soc(state[SOC], flows.battery_kw, now.hours)
        return row


def _combined(column: str, by_substep: list[float]) -> float:
    """A control step's value of a column: costs add up, and powers are means."""
    if column.endswith("_cost"):
        return sum(by_substep)
    return max(by_substep) if column == "excess_kw" else sum(by_substep) / len(by_substep)
