"""The metrics by which a trajectory is judged. Each has its one definition here."""

import math

import numpy as np
import pandas as pd

from wattahead.mpc.billing import flows_of, itemised_bill, settlement
from wattahead.mpc.instruction import Response
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.physics import ageing
from wattahead.mpc.state import SOC
from wattahead.mpc.system import System

COUNTS = ("violations", "short_days", "mode_changes")
"""The metrics that are whole numbers."""
SHORT_KW = 1e-6
"""Unserved load above this makes a day a short one."""
_TOLERANCE = 1e-6


def metrics_of(system: System, actual: Outlook, trajectory: pd.DataFrame) -> dict[str, float]:
    """The bill and its lines, and all that docs/control.md lists beside them."""
    hours, flows = system.step_hours, flows_of(trajectory)
    lines = itemised_bill(system, actual, trajectory).sum()
    bill = float(lines.sum())
    found = {
        "bill": bill,
        "settled_bill": bill + settlement(system, actual, trajectory),
        **lines.to_dict(),
        "self_consumption_pct": _self_consumption_pct(actual, trajectory),
        "peak_feed_in_kw": float(flows["export_kw"].max()),
        "peak_reduction_pct": _peak_reduction_pct(actual, flows["export_kw"]),
        "peak_import_kw": float(flows["import_kw"].max()),
        "violations": int(violated(system, actual, trajectory).sum()),
        "mode_changes": _mode_changes(trajectory),
        "unserved_kwh": float(flows["unserved_kw"].sum() * hours),
        "short_days": short_days(actual, trajectory),
        "curtailed_kwh": float(flows["curtailed_kw"].sum() * hours),
        **_fade_pct(system, trajectory[SOC].to_numpy()),
    }
    for asset in system.assets:
        for name, value in asset.metrics(trajectory, hours).items():
            found[name] = found.get(name, 0.0) + value
    return found


def violated(system: System, actual: Outlook, trajectory: pd.DataFrame) -> pd.Series:
    """The steps with unserved load or too much export, or with the battery driven past a limit."""
    battery, soc, power_kw = system.battery, trajectory[SOC], trajectory["battery_kw"]
    too_low = (soc < battery.min_soc - _TOLERANCE) & (power_kw > _TOLERANCE)
    too_high = (soc > battery.max_soc + _TOLERANCE) & (power_kw < -_TOLERANCE)
    over_export = -trajectory["grid_kw"] > system.grid.limits_kw(actual.series)[1] + _TOLERANCE
    return (trajectory["unserved_kw"] > _TOLERANCE) | too_low | too_high | over_export


def short_days(actual: Outlook, trajectory: pd.DataFrame) -> int:
    """The number of days on which some load went unserved."""
    return len(np.unique(actual.days[trajectory["unserved_kw"].to_numpy() > SHORT_KW]))


def _self_consumption_pct(actual: Outlook, trajectory: pd.DataFrame) -> float:
    """The share of PV and wind energy that was not curtailed, or exported at once or later."""
    flows = flows_of(trajectory)
    generated_kw = np.nan_to_num(np.maximum(actual.renewable_kw, 0) + 0 * actual.load_kw)
    if not generated_kw.sum():
        return math.nan
    from_battery_kw = np.minimum(flows["export_kw"], flows["discharge_kw"])
    at_once_kw = flows["export_kw"] - from_battery_kw + flows["curtailed_kw"]
    # What the battery exports is the site's own as far as its charge was.
    charge_kw = flows["charge_kw"]
    own_charge_kw = np.minimum(charge_kw - np.minimum(charge_kw, flows["import_kw"]), generated_kw)
    own_share = own_charge_kw.sum() / charge_kw.sum() if charge_kw.any() else 0.0
    later_kw = min(own_share * from_battery_kw.sum(), own_charge_kw.sum())
    lost_kw = np.minimum(at_once_kw, generated_kw).sum() + later_kw
    return float(100 * max(1 - lost_kw / generated_kw.sum(), 0))


def _peak_reduction_pct(actual: Outlook, export_kw: np.ndarray) -> float:
    """How far each day's peak of feed-in is below that of its surplus, as a mean over the days."""
    if actual.hour is None:
        return math.nan
    days = np.flatnonzero(np.diff(actual.hour, prepend=np.inf) < -12)
    surplus, peak = (np.fmax.reduceat(kw, days) for kw in (-actual.net_kw, export_kw))
    some = surplus > _TOLERANCE
    return float(100 * np.mean(1 - peak[some] / surplus[some])) if some.any() else math.nan


def _fade_pct(system: System, soc: np.ndarray) -> dict[str, float]:
    """The capacity that a new battery loses, over the period and over a year like it."""
    battery, hours = system.battery, system.step_hours
    repeats = {"fade_pct": 1.0, "annual_fade_pct": 8760 / (len(soc) * hours)}
    return {
        name: ageing.fade_pct(battery.chemistry, soc, hours, times) if battery.rating_kw else 0.0
        for name, times in repeats.items()
    }


def _mode_changes(trajectory: pd.DataFrame) -> int:
    """How often `Instruction.mode` differs from the step before."""
    rows = trajectory[list(Response._fields)].to_numpy().tolist()
    return int(np.count_nonzero(np.diff([Response(*row).mode for row in rows])))
