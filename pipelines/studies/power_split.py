"""Supercapacitors, batteries and fuel cells sharing a series of deficits and surpluses."""

import numpy as np
import plotly.graph_objects as go

from wattahead.errors import InputError
from wattahead.mpc.converters.bus import STEP_S, regulate
from wattahead.mpc.converters.splitting import Microgrid, inner_loop, split
from wattahead.pipelines.reports import kit
from wattahead.pipelines.storage.output import Figures
from wattahead.pipelines.studies.shared.inputs import Inputs
from wattahead.pipelines.studies.shared.microgrid import Components
from wattahead.pipelines.studies.shared.plots import lines

READS = ("components",)

# The thesis's example of a filter too fast to hide the slow stores from the voltage loop.
_FAST_FILTER_S = 0.1
_COLUMNS = {
    "filter_s": ("Filter (s)", "g"),
    "handover_effect_pct": ("Largest change over the hand-over (%)", ".2f"),
}


def run(inputs: Inputs) -> dict[str, Figures]:
    parts = inputs.read(Components, Components())
    grid = parts.microgrid()
    counts = [round(each.duration_s / STEP_S) for each in parts.imbalance]
    imbalance_a = np.repeat([each.current_a for each in parts.imbalance], counts)
    with inputs.blaming("bus"):
        excursion_v, demand_a = regulate(parts.rejection(), parts.bus.capacitance_f, imbalance_a)
    stores = split(grid, demand_a, np.zeros_like(demand_a), STEP_S)
    _require_feasible(inputs, grid, stores, excursion_v)
    level = 1 - stores["drawn_j"] / [each.rest_j for each in grid.supercapacitors]
    volts = np.sqrt(level) * [each.rest_v for each in grid.supercapacitors]
    first_end = counts[0] - 1
    fuel_a, first_a = stores["fuel_cell_a"][first_end].sum(), imbalance_a[first_end]
    figures = {
        "bus_v": grid.bus_v + excursion_v[-1],
        "excursion_v": abs(excursion_v).max(),
        "supercapacitor_v": volts[-1].mean(),
        "soc_gap": np.ptp(stores["soc"][-1]),
        "fuel_cell_pct": 100 * fuel_a / first_a if first_a else np.nan,
    }
    time_s = STEP_S * np.arange(1, len(demand_a) + 1)

    def section(title: str, unit: str, kinds: dict[str, np.ndarray]) -> kit.Section:
        named = {
            f"{kind} {number}" if values.shape[1] > 1 else kind: (time_s, column)
            for kind, values in kinds.items()
            for number, column in enumerate(values.T, 1)
        }
        # The margin keeps the first transient off the axis.
        plot = lines("Time (s)", unit, named).update_xaxes(range=[-time_s[-1] / 100, time_s[-1]])
        return kit.Section(title, parts=[plot])

    kinds = ("battery", "fuel cell", "supercapacitor")
    currents = {kind: stores[f"{kind.replace(' ', '_')}_a"] for kind in kinds}
    filters, plots = _handover_effect(parts)
    sections = [
        section("Currents", "Current (A)", currents),
        section("Batteries", "State of charge", {"battery": stores["soc"]}),
        section("Bus", "Voltage (V)", {"bus": grid.bus_v + excursion_v[:, None]}),
        section("Supercapacitors", "Voltage (V)", {"supercapacitor": volts}),
        kit.Section(
            "Does the inner loop depend on the hand-over?",
            "The response from demand to the stores' total current, as the batteries' share falls.",
            [kit.figures_table("Case", filters, _COLUMNS), *plots],
        ),
    ]
    answer = (
        f"The bus strays by at most {figures['excursion_v']:.1f} V and ends at "
        f"{figures['bus_v']:.1f} V. The supercapacitors end at {figures['supercapacitor_v']:.1f} V "
        f"and the batteries within {100 * figures['soc_gap']:.1f} points of each other."
    )
    page = inputs.folder / "report.html"
    cautions = parts.assumed(*(table for table in Components.model_fields if table != "format"))
    if figures["excursion_v"] > parts.bus.tolerance * grid.bus_v:
        cautions.append(f"The bus leaves its tolerance of {100 * parts.bus.tolerance:g}%.")
    kit.write_report(page, "Power splitting", inputs.source, answer, sections, cautions)
    return {"split": {name: float(value) for name, value in figures.items()}, **filters}


def _require_feasible(
    inputs: Inputs, grid: Microgrid, stores: dict[str, np.ndarray], excursion_v: np.ndarray
) -> None:
    """Refuse a run that the hardware could not make."""
    low, high = np.transpose([(each.min_soc, each.max_soc) for each in grid.batteries])
    slow_a = stores["battery_a"].sum(axis=1)
    # Batteries may start at a limit. They fail by reaching one with no fuel cell to take over.
    spent = (stores["soc"] < low + 1e-9).all(axis=1) & (slow_a > 0)
    spent |= (stores["soc"] > high - 1e-9).all(axis=1) & (slow_a < 0)
    overrun = grid.supercapacitors_used(stores["drawn_j"]) > 1
    faults = {
        "bus": (abs(excursion_v) >= grid.bus_v, "the voltage collapses", "kp"),
        "battery": (spent & (not grid.fuel_cell_kw), "all run empty or full", "capacity_kwh"),
        "supercapacitor": (overrun, "one runs empty or full", "capacitance_f"),
    }
    for table, (failed, cause, key) in faults.items():
        if failed.any():
            at_s = STEP_S * failed.argmax()
            with inputs.blaming(table):
                raise InputError(f"{cause} at {at_s:.1f} s. Raise {key}, or lower the imbalance.")


def _handover_effect(parts: Components) -> tuple[dict[str, Figures], list[go.Figure]]:
    loops = [x.closed() for x in (parts.current_loop, parts.battery_loop, parts.fuel_cell_loop)]
    omega = np.geomspace(0.1, 10 * abs(loops[0].poles()).max(), 1000)
    cases, plots = {}, []
    for case, filter_s in {
        "filter": parts.splitting.filter_s,
        "fast-filter": _FAST_FILTER_S,
    }.items():
        gains = {kept: inner_loop(loops, filter_s, kept, omega) for kept in (1, 0.5, 0)}
        effect = abs((gains[1] - gains[0]) / loops[0](1j * omega)).max()
        cases[case] = {"filter_s": filter_s, "handover_effect_pct": 100 * float(effect)}
        named = {f"batteries {k:.0%}": (omega, 20 * np.log10(abs(g))) for k, g in gains.items()}
        plot = lines("Frequency (rad/s)", f"Gain at {filter_s:g} s (dB)", named, "x")
        plots.append(plot.update_yaxes(range=[-2.2, 1.2]))
    return cases, plots
