"""A problem as the structured arrays that compiled code reads. Money is in top prices."""

import numpy as np

from wattahead.mpc.compiling import Record
from wattahead.mpc.physics.storage import RECORD_FIELDS, retention
from wattahead.mpc.problem import Problem
from wattahead.mpc.state import CONNECTED, SOC
from wattahead.mpc.system import System

_STEP_FIELDS = (
    "hours",
    "retained",  # The share of the charge that self-discharge leaves.
    "net_kw",
    "curtailable_kw",
    "barred_kw",  # The part of the net load that the battery may not feed.
    "least_residual_kw",  # What a shared inverter at its limit leaves to the grid.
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
    "import_allowance_kw",  # Import above this costs `import_surcharge` more.
    "import_surcharge",
    "export_allowance_kw",  # Export above this earns `export_surcharge` less.
    "export_surcharge",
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
_ROW_OF = {name: row for row, name in enumerate(_STEP_FIELDS)}
_PRICE_ROWS = slice(_ROW_OF["import_price"], _ROW_OF["curtailment_price"] + 1)


def records(system: System, problem: Problem) -> tuple[np.ndarray, Record]:
    """The steps and the store. No peak is priced yet, and each allowance is spread evenly."""
    battery, grid, hours = system.battery, system.grid, system.step_hours
    outlook, objective, soc = problem.outlook, problem.objective, problem.state[SOC]
    limits = battery.plan_limits(soc, problem.margins, len(outlook), hours)
    top, net_kw = objective.top_price, outlook.net_kw
    values: dict[str, np.ndarray | float] = {
        "hours": hours,
        "retained": retention(battery, hours),
        "net_kw": net_kw,
        "curtailable_kw": outlook.curtailable_kw,
        "least_residual_kw": -np.inf,
        "max_import_kw": grid.import_limit_kw(outlook),
        "max_export_kw": grid.export_limit_kw(outlook),
        "max_charge_kw": limits.max_charge_kw,
        "max_discharge_kw": limits.max_discharge_kw,
        "floor_kwh": limits.floor_kwh,
        "low_kwh": limits.low_kwh,
        "high_kwh": limits.high_kwh,
        "import_price": objective.import_price,
        "export_price": objective.export_price,
        "discharge_price": objective.discharge_price,
        "curtailment_price": objective.curtailment_price,
        "peak_kw": np.inf,
        "import_allowance_kw": np.inf,
        "export_allowance_kw": np.inf,
    }
    if (max_ac_kw := system.inverter.max_ac_kw) < np.inf:
        headroom_kw = system.inverter.headroom_kw(outlook)
        values["least_residual_kw"] = net_kw - headroom_kw
        values["max_charge_kw"] = np.minimum(limits.max_charge_kw, 2 * max_ac_kw - headroom_kw)
    # Filling plain rows is quicker than filling the fields of records.
    table = np.zeros((len(_STEP_FIELDS), len(outlook)))
    for name, value in values.items():
        table[_ROW_OF[name]] = value
    table[_PRICE_ROWS] /= top
    steps = table.T.copy().view(STEP)[:, 0]
    # A step has room for one allowance each way, so the one that runs out first has it.
    for each in sorted(objective.allowances, key=lambda each: -each.left_kwh):
        side = each.flow.removesuffix("_kw")
        steps[f"{side}_allowance_kw"][each.steps] = each.left_kwh / hours / each.steps.sum()
        steps[f"{side}_surcharge"][each.steps] = each.surcharge / top
    is_island = not problem.state[CONNECTED]
    store = (
        *(getattr(battery, name) for name in RECORD_FIELDS),
        soc * battery.capacity_kwh,
        limits.floor_kwh[0],
        limits.ceiling_kwh,
        grid.battery_may_import or is_island,
        grid.battery_may_export or is_island,
        objective.margin_price / top,
        objective.shedding_price / top,
        *(weight / top for weight in objective.quadratic),
    )
    return steps, np.array([store], STORE)[0]


def with_load(steps: np.ndarray, load_kw: np.ndarray, is_barred: bool = False) -> np.ndarray:
    """The steps with another asset's demand added."""
    steps = steps.copy()
    for name in ("net_kw", "least_residual_kw", "barred_kw")[: 2 + is_barred]:
        steps[name] += load_kw
    return steps
