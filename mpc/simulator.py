"""The one simulator: it applies instructions to what really happened, as hardware would."""

import math
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from wattahead.mpc.assets import Plant
from wattahead.mpc.outlook import Instruction, Outlook

FLOWS = ["curtailed_kw", "battery_kw", "grid_kw", "unserved_kw", "soc"]


def simulate(
    plant: Plant,
    actual: Outlook,
    soc: float,
    instruct: Callable[[int, float], Instruction],
    steps: Iterable[int] | None = None,
) -> pd.DataFrame:
    """One row a step. `instruct` gets the step's number and the state of charge at its start.

    Where a measurement is blank, nothing flows.
    """
    battery, grid, hours = plant.battery, plant.grid, plant.step_hours
    nets, supplies = actual.net_kw.tolist(), actual.supply_kw.tolist()
    rows = []
    for step in range(len(nets)) if steps is None else steps:
        net, instruction = nets[step], instruct(step, soc)
        if math.isnan(net):
            rows.append((0.0, 0.0, 0.0, 0.0, soc))
            continue
        cap = min(instruction.max_export_kw, grid.max_export_kw)
        # The inverter guards the grid limits before it obeys: it covers what the grid cannot,
        # and gives no more than has somewhere to go.
        power = max(instruction.battery_kw(net), net - grid.max_import_kw)
        power = min(power, max(net + supplies[step] + cap, 0))
        lowest, highest = battery.power_range_kw(soc, hours)
        power = min(max(power, lowest), highest)
        grid_kw, curtailed, unserved = grid.settle(net - power, cap)
        soc = battery.next_soc(soc, power, hours)
        rows.append((curtailed, power, grid_kw, unserved, soc))
    flows = dict(zip(FLOWS, np.array(rows).T, strict=True))
    return pd.DataFrame({"pv_kw": actual.pv_kw, "load_kw": actual.load_kw, **flows})
