"""Run the cases of the study `power-split`."""

import numpy as np

from wattahead.errors import InputError
from wattahead.mpc.converters.bus import STEP_S, regulate
from wattahead.mpc.converters.splitting import Microgrid, inner_loop, split
from wattahead.pipelines.storage.output import Metrics
from wattahead.pipelines.studies.power_split.report import write_power_split_report
from wattahead.pipelines.studies.shared.dc_bus import Components
from wattahead.pipelines.studies.shared.inputs import StudyInputs
from wattahead.pipelines.studies.shared.plots import Line

READS = ("components",)

# The thesis's example of a filter too fast to hide the slow stores from the voltage loop.
_FAST_FILTER_S = 0.1


def run(inputs: StudyInputs) -> dict[str, Metrics]:
    parts = inputs.read(Components)
    microgrid = parts.microgrid()
    counts = [round(each.duration_s / STEP_S) for each in parts.imbalance]
    imbalance_a = np.repeat([each.current_a for each in parts.imbalance], counts)
    with inputs.naming_table("bus"):
        excursion_v, demand_a = regulate(parts.rejection(), parts.bus.capacitance_f, imbalance_a)
    stores = split(microgrid, demand_a, np.zeros_like(demand_a), STEP_S)
    _require_feasible(inputs, microgrid, stores, excursion_v)
    level = 1 - stores["drawn_j"] / [each.rest_j for each in microgrid.supercapacitors]
    volts = np.sqrt(level) * [each.rest_v for each in microgrid.supercapacitors]
    first_end = counts[0] - 1
    fuel_a, first_a = stores["fuel_cell_a"][first_end].sum(), imbalance_a[first_end]
    metrics = {
        "bus_v": microgrid.bus_v + excursion_v[-1],
        "excursion_v": abs(excursion_v).max(),
        "supercapacitor_v": volts[-1].mean(),
        "soc_gap": np.ptp(stores["soc"][-1]),
        "fuel_cell_pct": 100 * fuel_a / first_a if first_a else np.nan,
    }
    filters, gains = _handover_effect(parts)
    warnings = parts.default_warnings(
        *(table for table in Components.model_fields if table != "format")
    )
    if metrics["excursion_v"] > parts.bus.tolerance * microgrid.bus_v:
        warnings.append(f"The bus leaves its tolerance of {100 * parts.bus.tolerance:g}%.")
    write_power_split_report(
        inputs.folder / "report.html",
        inputs.source,
        metrics=metrics,
        stores=stores | {"supercapacitor_v": volts},
        bus_v=microgrid.bus_v + excursion_v,
        filters=filters,
        gains_db=gains,
        warnings=warnings,
    )
    return {"split": {name: float(value) for name, value in metrics.items()}, **filters}


def _require_feasible(
    inputs: StudyInputs,
    microgrid: Microgrid,
    stores: dict[str, np.ndarray],
    excursion_v: np.ndarray,
) -> None:
    """Refuse a run that the hardware could not make."""
    low, high = np.transpose([(each.min_soc, each.max_soc) for each in microgrid.batteries])
    slow_a = stores["battery_a"].sum(axis=1)
    # Batteries may start at a limit. They fail by reaching one with no fuel cell to take over.
    spent = (stores["soc"] < low + 1e-9).all(axis=1) & (slow_a > 0)
    spent |= (stores["soc"] > high - 1e-9).all(axis=1) & (slow_a < 0)
    overrun = microgrid.reserve_used(stores["drawn_j"]) > 1
    faults = {
        "bus": (abs(excursion_v) >= microgrid.bus_v, "the voltage collapses", "kp"),
        "battery": (spent & (not microgrid.fuel_cell_kw), "all run empty or full", "capacity_kwh"),
        "supercapacitor": (overrun, "one runs empty or full", "capacitance_f"),
    }
    for table, (failed, cause, key) in faults.items():
        if failed.any():
            at_s = STEP_S * failed.argmax()
            with inputs.naming_table(table):
                raise InputError(f"{cause} at {at_s:.1f} s. Raise {key}, or lower the imbalance.")


def _handover_effect(parts: Components) -> tuple[dict[str, Metrics], dict[str, dict[str, Line]]]:
    """By filter, how much the hand-over changes the inner loop, and that loop's gains in dB."""
    loops = [x.closed() for x in (parts.current_loop, parts.battery_loop, parts.fuel_cell_loop)]
    omega = np.geomspace(0.1, 10 * abs(loops[0].poles()).max(), 1000)
    cases: dict[str, Metrics] = {}
    curves: dict[str, dict[str, Line]] = {}
    filters_s = {"filter": parts.splitting.filter_s, "fast-filter": _FAST_FILTER_S}
    for case, filter_s in filters_s.items():
        gains = {share: inner_loop(loops, filter_s, share, omega) for share in (1, 0.5, 0)}
        effect = abs((gains[1] - gains[0]) / loops[0](1j * omega)).max()
        cases[case] = {"filter_s": filter_s, "handover_effect_pct": 100 * float(effect)}
        curves[case] = {
            f"batteries {share:.0%}": (omega, 20 * np.log10(abs(gain)))
            for share, gain in gains.items()
        }
    return cases, curves
