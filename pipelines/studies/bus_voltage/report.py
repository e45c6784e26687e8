"""The report of the study `bus-voltage`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import control
import numpy as np

from wattahead.pipelines.reports import kit
from wattahead.pipelines.storage.output import Metrics
from wattahead.pipelines.studies.shared.dc_bus import Bus
from wattahead.pipelines.studies.shared.plots import lines

_COLUMNS = {
    "settling_s": ("Settling (s)", ".3f"),
    "peak_gain": ("Peak gain (V/A)", ".3f"),
    "noise_gain": ("Noise gain (A/V)", ".2f"),
    "error_bound": ("Peak of W (1 - Q)", ".3f"),
}


def write_bus_voltage_report(
    path: Path,
    source: str,
    *,
    bus: Bus,
    cases: Mapping[str, Metrics],
    loops: Mapping[str, tuple[control.TransferFunction, control.TransferFunction]],
    errors: Mapping[str, control.TransferFunction],
    designed_gains: Sequence[float],
    warnings: Sequence[str],
) -> None:
    """`loops` has each case's responses to imbalance and to noise, and `errors` its W (1 - Q)."""
    time_s = np.linspace(0, 1.2 * max(each["settling_s"] for each in cases.values()), 4000)
    steps = {c: (time_s, control.step_response(x[0], time_s).outputs) for c, x in loops.items()}
    omega = bus.kp / bus.capacitance_f * np.geomspace(1e-3, 1e2, 400)
    gain_plots = [
        lines(
            "Frequency (rad/s)",
            title,
            {case: (omega, abs(pair[index](1j * omega))) for case, pair in loops.items()},
            "xy",
        )
        for index, title in enumerate(["Imbalance to voltage (V/A)", "Noise to current (A/V)"])
    ]
    bounds = {case: (omega, abs(error(1j * omega))) for case, error in errors.items()}
    bound_plot = lines("Frequency (rad/s)", "Gain of W (1 - Q)", bounds, "x")
    bound_plot.update_layout(colorway=kit.COLOURS[1:])  # The dual loop has the first colour.
    designed = cases["designed"]
    kit.write_report(
        path,
        "Bus voltage",
        source,
        f"The bus settles in {designed['settling_s']:.3f} s with the designed observer, "
        f"and in {cases['dual-loop']['settling_s']:.3f} s without one.",
        [
            kit.Section(
                "A step of imbalance current",
                "Designed: observer_gains = "
                f"[{', '.join(f'{gain:.6g}' for gain in designed_gains)}]",
                [
                    kit.metrics_table("Case", cases, _COLUMNS),
                    lines("Time (s)", "Excursion (V/A)", steps),
                ],
            ),
            kit.Section("Frequency responses", parts=gain_plots),
            kit.Section(
                "The bound on the estimate's error",
                f"It must stay under 1. W falls off at {bus.observer_bandwidth_rad_s:g} rad/s.",
                [bound_plot],
            ),
        ],
        warnings,
    )
