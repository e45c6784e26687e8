"""The one biller: what a trajectory costs under a system's cost terms."""

import numpy as np
import pandas as pd

from wattahead.mpc.costs.base import CostTerm, Flows
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.system import System

# Every bill has these lines, so that those of different sites can be compared.
_USUAL_LINES = ("energy_cost", "peak_cost", "wear_cost")


def flows_of(trajectory: pd.DataFrame) -> Flows:
    """The flows that cost terms can price. Only `grid_kw` is required; a blank is no flow."""

    def positive(column: str, sign: int = 1) -> np.ndarray:
        if column not in trajectory:
            return np.zeros(len(trajectory))
        return np.fmax(sign * trajectory[column].to_numpy(float), 0)

    return {
        "import_kw": positive("grid_kw"),
        "export_kw": positive("grid_kw", -1),
        "charge_kw": positive("battery_kw", -1),
        "discharge_kw": positive("battery_kw"),
        "curtailed_kw": positive("curtailed_kw"),
        "unserved_kw": positive("unserved_kw"),
    }


def itemised_bill(system: System, actual: Outlook, trajectory: pd.DataFrame) -> pd.DataFrame:
    """Each step's cost, with a column `<name>_cost` for each cost term and each asset.

    The assets' own costs, such as fuel, are those that the simulator put in the trajectory.
    """
    flows = flows_of(trajectory)
    lines = {name: np.zeros(len(trajectory)) for name in _USUAL_LINES}
    for asset in system.dispatchables:
        if (name := f"{asset.name}_cost") in trajectory:
            lines[name] = trajectory[name].to_numpy(float)
    for cost in system.costs:
        if cost.billed:
            name = f"{cost.name}_cost"
            lines[name] = lines.get(name, 0) + cost.bill(flows, actual, system.step_hours)
    return pd.DataFrame(lines, trajectory.index)


def fixed_cost(cost: CostTerm, outlook: Outlook, step_hours: float) -> float:
    """What a cost term bills over these steps if nothing flows."""
    nothing = flows_of(pd.DataFrame(index=range(len(outlook))))
    return float(cost.bill(nothing, outlook, step_hours).sum())


def billed_price(system: System, outlook: Outlook, flow: str) -> np.ndarray:
    """What the bill charges for each kWh of a flow, by step."""
    prices = (cost.prices(outlook).get(flow, 0.0) for cost in system.costs if cost.billed)
    return sum(map(np.asarray, prices), np.zeros(len(outlook)))


def settlement(system: System, actual: Outlook, trajectory: pd.DataFrame) -> float:
    """What it would cost to bring every store back to its first charge. A gain is negative.

    Stored energy counts at the period's mean import price, or without a grid at the cheapest fuel.
    """
    connected = system.grid.is_connected(actual)
    fuels = [price for asset in system.assets for price in asset.fuel_prices]
    price = actual.import_price[connected].mean() if connected.any() else min(fuels, default=0.0)
    used_kwh = (a.used_up_kwh(actual, trajectory, system.step_hours) for a in system.dispatchables)
    total = sum(used_kwh) * max(price, 0)
    for store in system.stores:
        used_soc = store.initial_soc - trajectory[store.soc_key].iloc[-1]
        total += used_soc * store.capacity_kwh * store.discharge_efficiency * max(price, 0)
    return float(total)
