"""What the battery has saved against self-consumption since its first instruction."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from wattahead.mpc.figures import step_costs
from wattahead.mpc.outlook import Instruction
from wattahead.mpc.simulator import ORDERS, simulate
from wattahead.pipelines.backtesting.operation import Policy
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
    replay = replace(Replay.of(site, data, steps), soc=issued["initial_soc"].iloc[0])
    plant, actual = replay.setting.plant, replay.actual
    rule = replay.run(Case(Policy("self-consumption")))
    seen = ~np.isnan(actual.net_kw)
    grid_kw = data.reindex(steps, columns=["grid_kw"])["grid_kw"].where(seen).to_numpy()
    metered = ~np.isnan(grid_kw)
    # A step without a meter reading, or without an instruction, counts as self-consumption.
    if by_meter := metered.sum() >= _METERED_SHARE * seen.sum():
        flows = rule.trajectory.copy()
        flows.loc[metered, "grid_kw"] = grid_kw[metered]
        flows.loc[metered, "battery_kw"] = (actual.net_kw - grid_kw)[metered]
    else:
        given = issued.fillna({"max_export_kw": math.inf}).reindex(steps)[ORDERS]
        orders = given.fillna(rule.trajectory[ORDERS].set_axis(steps)).to_numpy().tolist()
        flows = simulate(plant, actual, replay.soc, lambda step, *_: Instruction(*orders[step]))
    bill, usual = float(step_costs(plant, actual, flows).sum(axis=None)), float(rule.costs.sum())
    return Savings(
        since=steps[0],
        steps=int(seen.sum()),
        basis="metered" if by_meter else "simulated",
        bill=bill,
        self_consumption_bill=usual,
        savings=usual - bill,
    )
