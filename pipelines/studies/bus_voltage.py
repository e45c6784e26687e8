"""How fast a DC bus recovers from an imbalance, with and without an observer."""

from pathlib import Path
from typing import Annotated, Literal

import control
import plotly.graph_objects as go
from pydantic import Field

from wattahead.errors import InputError
from wattahead.mpc.layers.observer import (
    bus_responses,
    design_gains,
    estimate_filter,
    peak_gain,
    settled_step,
)
from wattahead.pipelines.output import Figures
from wattahead.pipelines.reports import kit
from wattahead.pipelines.site.section import Positive, Section
from wattahead.pipelines.site.toml_file import read_toml


class Bus(Section):
    capacitance_f: Positive
    kp: Positive
    ki: Positive
    observer_order: Annotated[int, Field(ge=1)] = 2
    observer_bandwidth_rad_s: Positive = 150.0
    observer_gains: Annotated[list[Positive], Field(min_length=2)] | None = None


class CurrentLoop(Section):
    inductance_h: Positive
    resistance_ohm: Positive
    kp: Positive
    ki: Positive


class Components(Section):
    format: Literal[1] = 1
    bus: Bus
    current_loop: CurrentLoop


THESIS = Components(
    bus=Bus(capacitance_f=2.72e-3, kp=2, ki=20, observer_gains=[8218.131, 3453.284, 22.24]),
    current_loop=CurrentLoop(inductance_h=34.3e-6, resistance_ohm=0.043, kp=0.134, ki=96.231),
)
_COLUMNS = {
    "settling_s": ("Settling (s)", ".3f"),
    "peak_gain": ("Peak gain (V/A)", ".3f"),
    "noise_gain": ("Noise gain (A/V)", ".2f"),
}


def run(folder: Path, components: Path | None) -> dict[str, Figures]:
    parts = read_toml(components, Components) if components else THESIS
    bus, loop = parts.bus, parts.current_loop
    outer = control.tf([bus.kp, bus.ki], [1, 0])
    inner = control.tf(
        [loop.kp, loop.ki], [loop.inductance_h, loop.resistance_ohm + loop.kp, loop.ki]
    )
    estimates = {"dual-loop": control.tf([0], [1])}
    if bus.observer_gains:
        estimates["observer"] = estimate_filter(bus.observer_gains, bus.capacitance_f)
    try:
        gains = design_gains(bus.observer_order, bus.observer_bandwidth_rad_s, bus.capacitance_f)
        estimates["designed"] = estimate_filter(gains, bus.capacitance_f)
        loops = {k: bus_responses(bus.capacitance_f, outer, inner, q) for k, q in estimates.items()}
    except InputError as error:
        raise InputError(f"{components}: [bus]: {error}") from None
    plot = go.Figure(layout={"xaxis_title": "Time (s)", "yaxis_title": "Excursion (V/A)"})
    cases = {}
    for case, (rejection, noise) in loops.items():
        time_s, volts, settling_s = settled_step(rejection)
        plot.add_scatter(x=time_s, y=volts, name=case)
        cases[case] = {
            "settling_s": settling_s,
            "peak_gain": peak_gain(rejection),
            "noise_gain": peak_gain(noise),
        }
    kit.write_report(
        folder / "report.html",
        "Bus voltage",
        components.name if components else "The DC bus of Nair's thesis",
        f"The bus settles in {cases['designed']['settling_s']:.3f} s with the designed observer, "
        f"and in {cases['dual-loop']['settling_s']:.3f} s without one.",
        [
            kit.Section(
                "A step of imbalance current",
                f"Designed observer gains: {', '.join(f'{gain:.6g}' for gain in gains)}.",
                [kit.figures_table("Case", cases, _COLUMNS), kit.styled(plot)],
            )
        ],
    )
    return cases
