"""The report of the study `reset-control`."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from wattahead.mpc.converters.converter import Converter
from wattahead.mpc.converters.reset import ResetLoop, Response
from wattahead.pipelines.reports import kit
from wattahead.pipelines.storage.output import Metrics
from wattahead.pipelines.studies.reset_control.components import Trial
from wattahead.pipelines.studies.shared.plots import Line, bundle, lines

_COLUMNS = {
    "overshoot_pct": ("Overshoot (%)", ".1f"),
    "late_error_pct": ("Late error (%)", ".2f"),
    "resets": ("Resets", ".0f"),
    "reset_ratio": ("Reset ratio", ".4f"),
    "stability_test_pct": ("Pass the stability test (%)", ".0f"),
}
_SENSITIVITIES = {
    "T": "Reference to current",
    "S": "Sensitivity",
    "CS": "Noise to control (V/A)",
    "PS": "Load to current (A/V)",
}


def write_reset_report(
    path: Path,
    source: str,
    *,
    trial: Trial,
    loops: dict[str, ResetLoop],
    cases: Mapping[str, Metrics],
    responses: Mapping[str, list[Response]],
    curves: Mapping[str, list[np.ndarray]],
) -> None:
    """`responses` has each case's step responses, and `curves` those of the stability test."""
    nominal = loops["pi-ci"]

    def steps(title: str, text: str, suffix: str) -> kit.Section:
        named = {name: _traces(responses[name + suffix], trial.start_a) for name in loops}
        return kit.Section(title, text, [lines("Time (ms)", "Current (A)", named)])

    nyquist = {case: bundle([(c.real, c.imag) for c in each]) for case, each in curves.items()}
    sections = [
        steps("Step", "The averaged converter with its input and compensating filters.", ""),
        kit.Section(
            "Metrics",
            "Late error is the largest in the second half of the run. A tolerance case gives "
            "the worst of its samples.",
            [kit.metrics_table("Case", cases, _COLUMNS)],
        ),
        _compensation(nominal.design, nominal.frequencies_rad_s()),
        steps("Input voltage", f"A sine of {trial.ripple_v} V at {trial.ripple_hz} Hz.", "-ripple"),
        steps("Unmeasured input voltage", "The same, not fed forward.", "-unmeasured-ripple"),
        steps("Sensor noise", f"A standard deviation of {trial.noise_a} A.", "-noise"),
        steps("Tolerance", f"{trial.samples} samples within {trial.tolerance:.0%}.", "-tolerance"),
        kit.Section(
            "Stability test",
            "A loop is proved stable if its Nyquist curve stays right of the imaginary axis.",
            [lines("Real (A/V)", "Imaginary (A/V)", nyquist).update_layout(hovermode="closest")],
        ),
        _describing_functions(loops),
    ]
    reset, built = cases["pi-ci"], cases["pi-ci-tolerance"]
    answer = (
        f"A reset ratio of {reset['reset_ratio']:.4f} takes the overshoot from "
        f"{cases['pi']['overshoot_pct']:.1f}% to {reset['overshoot_pct']:.1f}%, and to at most "
        f"{built['overshoot_pct']:.1f}% with the components off their values."
    )
    failed = 100 - built["stability_test_pct"]
    warning = (
        f"{failed:.0f}% of the tolerance samples fail the stability test. The test is sufficient, "
        "not necessary: they are not proved stable, nor shown to be unstable."
    )
    warnings = [warning] if failed else []
    kit.write_report(path, "Converter reset control", source, answer, sections, warnings)


def _traces(responses: list[Response], start_a: float) -> Line:
    # A single line keeps more points, since its run may be far longer than its step response.
    points = 500 if len(responses) > 1 else 20_000
    every = slice(None, None, max(len(responses[0].time_s) // points, 1))
    return bundle([(1e3 * r.time_s[every], start_a + r.current_a[every]) for r in responses])


def _compensation(design: Converter, omega: np.ndarray) -> kit.Section:
    circuit, shaping = design.circuit()[0, 0](1j * omega), design.compensator()(1j * omega)
    named = {"converter": (omega, abs(circuit)), "with filter": (omega, abs(circuit * shaping))}
    gain, pole = design.reduced()
    text = f"It cancels the input filter's resonance, and leaves {gain:.4g} / (s + {pole:.4g})."
    plot = lines("Frequency (rad/s)", "Gain (A/V)", named, "xy")
    return kit.Section("Compensating filter", text, [plot])


def _describing_functions(loops: dict[str, ResetLoop]) -> kit.Section:
    omega = loops["pi-ci"].frequencies_rad_s()
    gains = {name: loop.sensitivities(omega) for name, loop in loops.items()}
    plots = [
        lines("Frequency (rad/s)", title, {n: (omega, g[key]) for n, g in gains.items()}, "xy")
        for key, title in _SENSITIVITIES.items()
    ]
    text = "The describing function keeps only the first harmonic: a guide, not a proof."
    return kit.Section("Sensitivities", text, plots)
