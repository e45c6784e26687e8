"""What the battery has saved against self-consumption since its first instruction."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from wattahead.mpc.billing import itemised_bill
from wattahead.mpc.controllers.rules import SelfConsumption
from wattahead.mpc.instruction import LIMITS, NUMBERS, Instruction
from wattahead.mpc.simulator import Simulator
from wattahead.pipelines.backtesting.replay import Case, Replay
from wattahead.pipelines.config import Site
from wattahead.service.schemas import Savings

_METERED_SHARE = 0.9


def savings(
    site: Site, data: pd.DataFrame, issued: pd.DataFrame, end: pd.Timestamp
) -> Savings | None:
    """Compare the bills up to `end`. `issued` has each step's instruction and `initial_soc`."""
    powers = [f"{target}_kw" for target in site.targets]
    measured = data.loc[issued.index[0] : end - site.step, powers].dropna()
    if measured.empty:
        return None
    steps = pd.date_range(issued.index[0], measured.index[-1], freq=site.step)
    replay = Replay.of(site, data, steps)
    battery = replace(replay.system.battery, initial_soc=issued["initial_soc"].iloc[0])
    system, actual = replay.system.with_battery(battery), replay.actual
    rule = replay.with_system(system).run(Case(SelfConsumption()))
    seen = ~np.isnan(actual.net_kw)
    grid_kw = data.reindex(steps, columns=["grid_kw"])["grid_kw"].where(seen).to_numpy()
    metered = ~np.isnan(grid_kw)
    # A step without a meter reading, or without an instruction, counts as self-consumption.
    if by_meter := metered.sum() >= _METERED_SHARE * seen.sum():
        flows = rule.trajectory.copy()
        flows.loc[metered, "grid_kw"] = grid_kw[metered]
        flows.loc[metered, "battery_kw"] = (actual.net_kw - grid_kw)[metered]
    else:
        # Where an entry lacks a limit on charge or import, the site's own holds.
        names = [*NUMBERS, *LIMITS]
        unlimited = dict.fromkeys(("max_export_kw", "max_pv_kw"), math.inf)
        given = issued.reindex(columns=names).astype(float).fillna(unlimited).reindex(steps)
        rows = given.fillna(rule.trajectory[names]).to_dict("records")
        flows = Simulator(system).run(actual, lambda step, _: Instruction(**rows[step]))
    bill = float(itemised_bill(system, actual, flows).sum(axis=None))
    usual = float(rule.metrics["bill"])
    return Savings(
        since=steps[0],
        steps=int(seen.sum()),
        basis="metered" if by_meter else "simulated",
        bill=bill,
        self_consumption_bill=usual,
        savings=usual - bill,
    )
