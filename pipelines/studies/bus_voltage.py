"""How fast a DC bus recovers from an imbalance, with and without an observer."""

import control
import numpy as np

from wattahead.mpc.converters.observer import peak_gain, settled_step, weighted_error
from wattahead.pipelines.reports import kit
from wattahead.pipelines.storage.output import Figures
from wattahead.pipelines.studies.shared.inputs import Inputs
from wattahead.pipelines.studies.shared.microgrid import Components
from wattahead.pipelines.studies.shared.plots import lines

READS = ("components",)

_COLUMNS = {
    "settling_s": ("Settling (s)", ".3f"),
    "peak_gain": ("Peak gain (V/A)", ".3f"),
    "noise_gain": ("Noise gain (A/V)", ".2f"),
    "error_bound": ("Peak of W (1 - Q)", ".3f"),
}


def run(inputs: Inputs) -> dict[str, Figures]:
    parts = inputs.read(Components, Components())
    bus = parts.bus
    with inputs.blaming("bus"):
        observers = {"observer": bus.observer_gains} if bus.observer_gains else {}
        observers["designed"] = parts.designed_gains()
        loops = {"dual-loop": parts.responses(None)}
        loops |= {case: parts.responses(gains) for case, gains in observers.items()}
    cases = {
        case: {
            "settling_s": settled_step(rejection)[2],
            "peak_gain": peak_gain(rejection),
            "noise_gain": peak_gain(noise),
        }
        for case, (rejection, noise) in loops.items()
    }
    errors = {
        case: weighted_error(gains, bus.observer_bandwidth_rad_s, bus.capacitance_f)
        for case, gains in observers.items()
    }
    for case, error in errors.items():
        cases[case]["error_bound"] = peak_gain(error)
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
    bound_plot.update_layout(colorway=kit.COLOURS[1:])  # The first is the dual loop's.
    designed = cases["designed"]
    kit.write_report(
        inputs.folder / "report.html",
        "Bus voltage",
        inputs.source,
        f"The bus settles in {designed['settling_s']:.3f} s with the designed observer, "
        f"and in {cases['dual-loop']['settling_s']:.3f} s without one.",
        [
            kit.Section(
                "A step of imbalance current",
                "Designed: observer_gains = "
                f"[{', '.join(f'{gain:.6g}' for gain in observers['designed'])}]",
                [
                    kit.figures_table("Case", cases, _COLUMNS),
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
        [
            f"The design has a higher {name} than {case}. Raise observer_bandwidth_rad_s."
            for case, figures in cases.items()
            for name in ("settling_s", "peak_gain")
            if figures[name] < designed[name]
        ]
        + parts.assumed("bus", "current_loop"),
    )
    return cases
