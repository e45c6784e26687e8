"""The figures by which a trajectory is judged."""

import math

import numpy as np
import pandas as pd

from wattahead.mpc.assets import Plant
from wattahead.mpc.billing import bill
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.physics import ageing

_TOLERANCE = 1e-6


def step_costs(plant: Plant, actual: Outlook, trajectory: pd.DataFrame) -> pd.DataFrame:
    return bill(plant, actual, *trajectory[["grid_kw", "battery_kw"]].to_numpy().T)


def violated(plant: Plant, trajectory: pd.DataFrame) -> pd.Series:
    """The steps with unserved load, or that end outside the limits of charge."""
    battery = plant.battery
    inside = trajectory["soc"].between(battery.min_soc - _TOLERANCE, battery.max_soc + _TOLERANCE)
    return (trajectory["unserved_kw"] > _TOLERANCE) | ~inside


def figures(plant: Plant, actual: Outlook, trajectory: pd.DataFrame) -> dict[str, float]:
    hours, grid = plant.step_hours, trajectory["grid_kw"].to_numpy()
    export, own = (
        np.maximum(-grid, 0),
        np.maximum(actual.renewable_kw, 0) * ~np.isnan(actual.net_kw),
    )
    generated = np.nansum(own)
    lost = np.nansum(np.minimum(export + trajectory["curtailed_kw"].to_numpy(), own))
    parts = step_costs(plant, actual, trajectory).sum()
    return {
        "bill": float(parts.sum()),
        **parts.to_dict(),
        "self_consumption_pct": float(100 * (1 - lost / generated)) if generated else math.nan,
        "peak_feed_in_kw": float(export.max()),
        "peak_reduction_pct": _peak_reduction_pct(actual, export),
        "peak_import_kw": float(max(grid.max(), 0)),
        "violations": int(violated(plant, trajectory).sum()),
        "unserved_kwh": float(trajectory["unserved_kw"].sum() * hours),
        "curtailed_kwh": float(trajectory["curtailed_kw"].sum() * hours),
        **_fades(plant, trajectory["soc"].to_numpy()),
    }


def _peak_reduction_pct(actual: Outlook, export_kw: np.ndarray) -> float:
    """The mean over the days with a surplus of how far the peak of feed-in is below its peak."""
    if actual.hour is None:
        return math.nan
    days = np.flatnonzero(np.diff(actual.hour, prepend=np.inf) < -12)
    surplus, peak = (np.fmax.reduceat(kw, days) for kw in (-actual.net_kw, export_kw))
    some = surplus > _TOLERANCE
    return float(100 * np.mean(1 - peak[some] / surplus[some])) if some.any() else math.nan


def _fades(plant: Plant, soc: np.ndarray) -> dict[str, float]:
    """Of a new battery, over the period and over a year like it. Without power there is none."""
    works = plant.battery.max_charge_kw + plant.battery.max_discharge_kw > 0
    stress, years = (
        works * sum(ageing.stress(soc, plant.step_hours)),
        len(soc) * plant.step_hours / 8760,
    )
    return {"fade_pct": ageing.fade_pct(stress), "annual_fade_pct": ageing.fade_pct(stress / years)}
