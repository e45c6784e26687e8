"""Whether a bus and its supercapacitors ride through the misses that a site's forecast makes."""

import logging

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.mpc.converters.replay import Layers, Replay, worst_misses
from wattahead.pipelines.config.bank import units_of
from wattahead.pipelines.reports.ride_through import write_ride_through_report
from wattahead.pipelines.storage.output import Figures, csv_text, write_text
from wattahead.pipelines.studies.shared.inputs import Inputs
from wattahead.pipelines.studies.shared.microgrid import Components
from wattahead.pipelines.studies.shared.stretch import backtested

log = logging.getLogger(__name__)

READS = ("components", "site", "stretch")


def run(inputs: Inputs) -> dict[str, Figures]:
    parts, site = inputs.read(Components, Components()), inputs.site
    if site.battery is None:
        raise InputError(f"{site.path}: there is nothing to control. Add a [battery] table.")
    if unused := sorted(parts.model_fields_set & {"battery", "fuel_cell", "imbalance"}):
        note = "%s: the site gives the slow stores and the imbalance, so these are not used: %s."
        log.warning(note, inputs.source, ", ".join(unused))
    grid = parts.microgrid(units_of(site.battery))
    with inputs.blaming("bus"):
        layers = Layers(grid, parts.rejection(), site.step.total_seconds())
    stretch = backtested(inputs)
    steps = stretch.steps
    plan = steps["battery_kw"].to_numpy(), steps[["battery_min_kw", "battery_max_kw"]].to_numpy()
    with inputs.blaming("bus"):
        real = layers.replay(steps["miss_kw"].ffill().fillna(0).to_numpy(), *plan)
    bounds = steps["low_kw"].to_numpy(), steps["high_kw"].to_numpy()
    worst = [layers.replay(miss_kw, *plan) for miss_kw in worst_misses(*bounds)]

    known = steps.dropna(subset="miss_kw")
    unshared_kw = abs(real.battery_kw.sum(axis=1) - steps["battery_kw"])
    cases = {"replay": _figures([real], parts), "bounds": _figures(worst, parts)}
    cases["replay"] |= {
        "inside_bounds_pct": 100 * known["miss_kw"].between(known.low_kw, known.high_kw).mean(),
        "unserved_kwh": steps["unserved_kw"].sum() * site.step_hours,
        "unshared_kwh": unshared_kw.sum() * site.step_hours,
    }
    cases = {case: {k: float(x) for k, x in found.items()} for case, found in cases.items()}
    write_text(inputs.folder / "replay.csv", csv_text(_table(steps, real)))
    cautions = _remedies(parts, cases) + _doubts(steps, cases)
    cautions += parts.assumed("bus", "current_loop", "splitting", "supercapacitor")
    for caution in cautions:
        log.warning(caution)
    page, cautions = inputs.folder / "report.html", cautions + stretch.cautions
    write_ride_through_report(page, inputs.source, stretch, cases, real, worst, cautions)
    return cases


def _figures(replays: list[Replay], parts: Components) -> Figures:
    def most(name: str) -> float:
        return max(abs(getattr(each, name)).max() for each in replays)

    excursion = most("excursion_v") / parts.bus.voltage_v
    return {
        "jump_kw": most("jump_kw"),
        "excursion_v": most("excursion_v"),
        "excursion_pct": 100 * excursion,
        "supercapacitor_wh": most("drawn_wh"),
        "supercapacitor_used_pct": 100 * most("used"),
        "rides_through": excursion <= parts.bus.tolerance and most("used") <= 1,
    }


def _table(steps: pd.DataFrame, real: Replay) -> pd.DataFrame:
    table = steps[["time", "forecast_kw", "miss_kw", "low_kw", "high_kw", "battery_kw"]].assign(
        excursion_v=real.excursion_v, supercapacitor_wh=real.drawn_wh
    )
    for number, (power_kw, soc) in enumerate(zip(real.battery_kw.T, real.soc.T, strict=True), 1):
        table[f"battery_{number}_kw"], table[f"battery_{number}_soc"] = power_kw, soc
    return table


def _remedies(parts: Components, cases: dict[str, Figures]) -> list[str]:
    """What it takes to ride through both cases. Both layers are linear, so they scale."""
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


def _doubts(steps: pd.DataFrame, cases: dict[str, Figures]) -> list[str]:
    """Where the figures say less than they seem to."""
    real, bound, doubts = cases["replay"], cases["bounds"], []
    if real["jump_kw"] > bound["jump_kw"]:
        doubts.append(
            f"The largest real jump is {real['jump_kw']:.1f} kW, and the bounds allow only "
            f"{bound['jump_kw']:.1f} kW. They leave out one step in ten: size for the replay."
        )
    if max(real["excursion_pct"], bound["excursion_pct"]) >= 100:
        doubts.append("The bus collapses. Its excursion is the linear model's, for sizing only.")
    if unserved := round(real["unserved_kwh"], 3):
        doubts.append(
            f"The batteries and the grid leave {unserved} kWh unserved. The figures assume that "
            "this load is shed: no supercapacitor carries it."
        )
    if blanks := steps["miss_kw"].isna().sum():
        doubts.append(f"{blanks} steps have a blank measurement, and keep the miss before them.")
    return doubts
