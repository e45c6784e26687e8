"""What the plans have saved against the site's rules since the first instruction."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from wattahead.mpc.assets.requests import DeadlineLoad
from wattahead.mpc.assets.thermal_store import ThermostatSetPoint
from wattahead.mpc.assets.virtual_store import DemandShift
from wattahead.mpc.billing import itemised_bill
from wattahead.mpc.controllers.base import self_consumption
from wattahead.mpc.controllers.safeguards import safeguarded
from wattahead.mpc.instruction import LIMITS, NUMBERS, Instruction, SetPoint
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.simulator import Simulator
from wattahead.mpc.state import State
from wattahead.mpc.system import System
from wattahead.pipelines.backtesting.replay import Replay
from wattahead.pipelines.config import Site
from wattahead.service.schemas import Savings

_METERED_SHARE = 0.9

Entry = Mapping[str, float]
"""One step of the instruction log, without its blanks."""


def savings(
    site: Site, data: pd.DataFrame, issued: pd.DataFrame, end: pd.Timestamp
) -> Savings | None:
    """Compare the bills up to `end`. `issued` is the instruction log."""
    powers = [f"{target}_kw" for target in site.targets]
    measured = data.loc[issued.index[0] : end - site.step, powers].dropna()
    if measured.empty:
        return None
    steps = pd.date_range(issued.index[0], measured.index[-1], freq=site.step)
    replay = Replay.of(site, data, steps)
    system, actual = replay.system, replay.actual
    rows = issued.reindex(steps).to_dict("records")
    entries = [{key: x for key, x in row.items() if not math.isnan(x)} for row in rows]
    by_rule = _simulated(system, actual, entries, lambda *_: None)
    seen = ~np.isnan(actual.net_kw)
    grid_kw = data.reindex(steps, columns=["grid_kw"])["grid_kw"].where(seen).to_numpy()
    metered = ~np.isnan(grid_kw)
    # The grid meter does not say what other assets did, or what their fuel cost.
    meter_suffices = system.grid.connected and not system.dispatchables
    # A step without a meter reading, or without an instruction, counts as following the rules.
    if by_meter := meter_suffices and metered.sum() >= _METERED_SHARE * seen.sum():
        flows = by_rule.copy()
        flows.loc[metered, "grid_kw"] = grid_kw[metered]
        flows.loc[metered, "battery_kw"] = (actual.net_kw - grid_kw)[metered]
    else:
        flows = _simulated(system, actual, entries, _instruction_in)
    bill, usual = (
        float(itemised_bill(system, actual, each).sum(axis=None)) for each in (flows, by_rule)
    )
    return Savings(
        since=steps[0],
        steps=int(seen.sum()),
        basis="metered" if by_meter else "simulated",
        bill=bill,
        self_consumption_bill=usual,
        savings=usual - bill,
    )


def _simulated(
    system: System,
    actual: Outlook,
    entries: Sequence[Entry],
    instruction_in: Callable[[System, Entry], Instruction | None],
) -> pd.DataFrame:
    """Run from the first logged state, and take each request for energy as it was first logged."""
    simulator = Simulator(system, _state_in(system, entries[0]))
    loads = [asset for asset in system.dispatchables if isinstance(asset, DeadlineLoad)]
    last_windows: dict[str, tuple[float, float]] = {}

    def instruct(step: int, state: State) -> Instruction:
        logged = _state_in(system, entries[step])
        for load in (each for each in loads if logged.keys() >= {*each.request_keys}):
            request = load.held_request(logged)
            if last_windows.get(load.name) != (window := (request.earliest_s, request.deadline_s)):
                last_windows[load.name] = window
                simulator.state |= load.state_holding(request)
        now = actual[step : step + 1]
        given = instruction_in(system, entries[step])
        return given or safeguarded(system, self_consumption(system, now), state, now)

    return simulator.run(actual, instruct)


def _state_in(system: System, entry: Entry) -> dict[str, float]:
    return {key: entry[f"initial_{key}"] for key in system.states if f"initial_{key}" in entry}


def _instruction_in(system: System, entry: Entry) -> Instruction | None:
    """The logged instruction. Where it lacks a limit on charge or import, the site's own holds."""
    if not entry:
        return None
    battery, setpoints = system.battery, {}
    limits = battery.min_soc, battery.max_soc, system.grid.max_import_kw, math.inf
    numbers = {"max_export_kw": math.inf, **dict(zip(LIMITS, limits, strict=True))}
    numbers |= {key: entry[key] for key in (*NUMBERS, *LIMITS) if key in entry}
    for name in (asset.name for asset in system.assets):
        known: dict[str, Any] = {f"{name}_max_kw": math.inf, **entry}
        for kind in (ThermostatSetPoint, DemandShift, SetPoint):
            keys = {each.name: f"{name}_{each.name}" for each in fields(kind)}
            if known.keys() >= {*keys.values()}:
                setpoints[name] = kind(**{field: known[key] for field, key in keys.items()})
                break
    return Instruction(**numbers, setpoints=setpoints)
