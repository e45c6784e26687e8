"""A problem as the structured arrays that compiled code reads. Money is in top prices."""

import numpy as np

from wattahead.mpc.compiling import Record
from wattahead.mpc.physics.storage import RECORD_FIELDS, retention
from wattahead.mpc.problem import Problem
from wattahead.mpc.state import SOC
from wattahead.mpc.system import System

_STEP_FIELDS = (
    "hours",
    "retained",  # The share of the charge that self-discharge leaves.
    "net_kw",
    "curtailable_kw",
    "max_import_kw",
    "max_export_kw",
    "max_charge_kw",
    "max_discharge_kw",
    "floor_kwh",  # The hard limit on the energy at the step's end.
    "low_kwh",  # The two soft limits on it.
    "high_kwh",
    "import_price",
    "export_price",
    "discharge_price",
    "curtailment_price",
    "peak_kw",  # Import above this costs `peak_price` more.
    "peak_price",
)
_STORE_FIELDS = (
    *RECORD_FIELDS,
    "start_kwh",
    "floor_kwh",  # The two ends of the tables over the charge.
    "ceiling_kwh",
    "may_import",
    "may_export",
    "margin_price",
    "shedding_price",
    "grid_square",
    "stored_square",
    "gain_square",
)
STEP = np.dtype([(name, float) for name in _STEP_FIELDS])
STORE = np.dtype([(name, float) for name in _STORE_FIELDS])


def records(system: System, problem: Problem) -> tuple[np.ndarray, Record]:
    """The steps and the store. No peak is priced yet."""
    battery, grid, hours = system.battery, system.grid, system.step_hours
    outlook, objective, soc = problem.outlook, problem.objective, problem.state[SOC]
    limits, top = (
        battery.plan_limits(soc, problem.margins, len(outlook), hours),
        objective.top_price,
    )
    steps = np.empty(len(outlook), STEP)
    steps["hours"], steps["retained"] = hours, retention(battery, hours)
    steps["net_kw"], steps["curtailable_kw"] = outlook.net_kw, outlook.curtailable_kw
    steps["max_import_kw"] = grid.import_limit_kw(outlook)
    steps["max_export_kw"] = grid.export_limit_kw(outlook)
    for name in ("max_charge_kw", "max_discharge_kw", "floor_kwh", "low_kwh", "high_kwh"):
        steps[name] = getattr(limits, name)
    for name in ("import_price", "export_price", "discharge_price", "curtailment_price"):
        steps[name] = getattr(objective, name) / top
    steps["peak_kw"], steps["peak_price"] = np.inf, 0.0
    store = (
        *(getattr(battery, name) for name in RECORD_FIELDS),
        soc * battery.capacity_kwh,
        steps[0]["floor_kwh"],
        limits.ceiling_kwh,
        grid.battery_may_import,
        grid.battery_may_export,
        objective.margin_price / top,
        objective.shedding_price / top,
        *(weight / top for weight in objective.quadratic),
    )
    return steps, np.array([store], STORE)[0]
