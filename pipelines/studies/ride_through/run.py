"""Run the cases of the study `ride-through`."""

import logging

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.mpc.converters.transients import ControlLayers, Transients, worst_case_errors
from wattahead.pipelines.config.bank import units_of
from wattahead.pipelines.storage.output import Metrics, csv_text, write_text
from wattahead.pipelines.studies.ride_through.forecast_errors import backtest_errors
from wattahead.pipelines.studies.ride_through.report import write_ride_through_report
from wattahead.pipelines.studies.shared.dc_bus import Components
from wattahead.pipelines.studies.shared.inputs import StudyInputs

log = logging.getLogger(__name__)

READS = ("components", "site", "period")


def run(inputs: StudyInputs) -> dict[str, Metrics]:
    parts, site = inputs.read(Components), inputs.site
    if site.battery is None:
        raise InputError(f"{site.path}: there is nothing to control. Add a [battery] table.")
    if unused := sorted(parts.model_fields_set & {"battery", "fuel_cell", "imbalance"}):
        note = "%s: the site gives the slow stores and the imbalance, so these are not used: %s."
        log.warning(note, inputs.source, ", ".join(unused))
    microgrid = parts.microgrid(units_of(site.battery))
    with inputs.naming_table("bus"):
        layers = ControlLayers(microgrid, parts.rejection(), site.step.total_seconds())
    backtest = backtest_errors(inputs)
    steps = backtest.steps
    plan = steps["battery_kw"].to_numpy(), steps[["battery_min_kw", "battery_max_kw"]].to_numpy()
    with inputs.naming_table("bus"):
        real = layers.respond(steps["error_kw"].ffill().fillna(0).to_numpy(), *plan)
    bounds = steps["low_kw"].to_numpy(), steps["high_kw"].to_numpy()
    worst = [layers.respond(error_kw, *plan) for error_kw in worst_case_errors(*bounds)]

    known = steps.dropna(subset="error_kw")
    unshared_kw = abs(real.battery_kw.sum(axis=1) - steps["battery_kw"])
    cases = {"replay": _metrics([real], parts), "bounds": _metrics(worst, parts)}
    cases["replay"] |= {
        "inside_bounds_pct": 100 * known["error_kw"].between(known.low_kw, known.high_kw).mean(),
        "unserved_kwh": steps["unserved_kw"].sum() * site.step_hours,
        "unshared_kwh": unshared_kw.sum() * site.step_hours,
    }
    cases = {case: {k: float(x) for k, x in found.items()} for case, found in cases.items()}
    write_text(inputs.folder / "replay.csv", csv_text(_table(steps, real)))
    warnings = _remedies(parts, cases) + _caveats(steps, cases)
    warnings += parts.default_warnings("bus", "current_loop", "splitting", "supercapacitor")
    for warning in warnings:
        log.warning(warning)
    page, warnings = inputs.folder / "report.html", warnings + backtest.warnings
    write_ride_through_report(page, inputs.source, backtest, cases, real, worst, warnings)
    return cases


def _metrics(runs: list[Transients], parts: Components) -> Metrics:
    def most(name: str) -> float:
        return max(abs(getattr(each, name)).max() for each in runs)

    excursion = most("excursion_v") / parts.bus.voltage_v
    return {
        "jump_kw": most("jump_kw"),
        "excursion_v": most("excursion_v"),
        "excursion_pct": 100 * excursion,
        "supercapacitor_wh": most("drawn_wh"),
        "supercapacitor_used_pct": 100 * most("reserve_used"),
        "rides_through": excursion <= parts.bus.tolerance and most("reserve_used") <= 1,
    }


def _table(steps: pd.DataFrame, real: Transients) -> pd.DataFrame:
    table = steps[["time", "forecast_kw", "error_kw", "low_kw", "high_kw", "battery_kw"]].assign(
        excursion_v=real.excursion_v, supercapacitor_wh=real.drawn_wh
    )
    # `miss_kw` is the released name of `error_kw`, and keeps its place among the columns.
    table = table.rename(columns={"error_kw": "miss_kw"})
    for number, (power_kw, soc) in enumerate(zip(real.battery_kw.T, real.soc.T, strict=True), 1):
        table[f"battery_{number}_kw"], table[f"battery_{number}_soc"] = power_kw, soc
    return table.assign(error_kw=steps["error_kw"])


def _remedies(parts: Components, cases: dict[str, Metrics]) -> list[str]:
    """How to resize the bus to ride through both cases. Its response scales linearly."""
    excursion, used = (
        max(found[name] for found in cases.values()) / 100
        for name in ("excursion_pct", "supercapacitor_used_pct")
    )
    bus, remedies = parts.bus, []
    if excursion > bus.tolerance:
        gains = ", and observer_gains after the first," if bus.observer_gains else ""
        remedies.append(
            f"The bus leaves its tolerance of {100 * bus.tolerance:g}%. Multiply its "
            f"capacitance_f, kp and ki{gains} by {_rounded_up(excursion / bus.tolerance)}, or "
            "use a higher voltage_v."
        )
    if used > 1:
        remedies.append(
            f"A supercapacitor runs empty or full. Multiply each one's capacitance_f by "
            f"{_rounded_up(used)}, or shorten filter_s."
        )
    return remedies


def _rounded_up(factor: float) -> str:
    return f"{np.ceil(10 * factor) / 10:.1f}"


def _caveats(steps: pd.DataFrame, cases: dict[str, Metrics]) -> list[str]:
    """Warnings on what the metrics do not show."""
    real, bound, caveats = cases["replay"], cases["bounds"], []
    if real["jump_kw"] > bound["jump_kw"]:
        caveats.append(
            f"The largest real jump is {real['jump_kw']:.1f} kW, and the bounds allow only "
            f"{bound['jump_kw']:.1f} kW. They leave out one step in ten: size for the replay."
        )
    if max(real["excursion_pct"], bound["excursion_pct"]) >= 100:
        caveats.append("The bus collapses. Its excursion is the linear model's, for sizing only.")
    if unserved := round(real["unserved_kwh"], 3):
        caveats.append(
            f"The batteries and the grid leave {unserved} kWh unserved. The metrics assume that "
            "this load is shed: no supercapacitor carries it."
        )
    if blanks := steps["error_kw"].isna().sum():
        caveats.append(f"{blanks} steps have a blank measurement, and keep the error before them.")
    return caveats
