"""The bill, and the other figures by which a trajectory is judged."""

import math

import numpy as np
import pandas as pd

from wattahead.mpc.assets import Plant
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.planner import Planner, SolveError

_TOLERANCE = 1e-6


def bill(import_kw: np.ndarray, export_kw: np.ndarray, prices: Outlook, hours: float) -> float:
    return float((import_kw @ prices.import_price - export_kw @ prices.export_price) * hours)


def hindsight_bill(plant: Plant, actual: Outlook, soc: float) -> float:
    """The lowest bill that perfect foresight allows, with a free final state."""
    seen = ~np.isnan(actual.net_kw)
    known = Outlook(*(values[seen] for values in vars(actual).values()))
    if not seen.any():
        return math.nan
    try:
        flows = Planner(plant, int(seen.sum())).best_grid_kw(known, soc)
    except SolveError:
        return math.nan
    return bill(*flows, known, plant.step_hours)


def figures(plant: Plant, actual: Outlook, trajectory: pd.DataFrame) -> dict[str, float]:
    """A violation is a step with unserved load, or that ends outside the limits of charge."""
    hours, battery, grid = plant.step_hours, plant.battery, trajectory["grid_kw"].to_numpy()
    export, pv = np.maximum(-grid, 0), np.maximum(actual.pv_kw, 0) * ~np.isnan(actual.net_kw)
    generated = np.nansum(pv)
    lost = np.nansum(np.minimum(export + trajectory["curtailed_kw"].to_numpy(), pv))
    inside = trajectory["soc"].between(battery.min_soc - _TOLERANCE, battery.max_soc + _TOLERANCE)
    return {
        "bill": bill(np.maximum(grid, 0), export, actual, hours),
        "self_consumption_pct": float(100 * (1 - lost / generated)) if generated else math.nan,
        "peak_feed_in_kw": float(export.max()),
        "violations": int(((trajectory["unserved_kw"] > _TOLERANCE) | ~inside).sum()),
        "unserved_kwh": float(trajectory["unserved_kw"].sum() * hours),
        "curtailed_kwh": float(trajectory["curtailed_kw"].sum() * hours),
    }
