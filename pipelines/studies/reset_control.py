"""A converter's current step under PI and under PI+CI reset control."""

from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from wattahead.errors import InputError
from wattahead.mpc.converters.converter import Converter
from wattahead.mpc.converters.reset import Disturbance, ResetLoop, Response, reset_ratio
from wattahead.pipelines.config.section import NonNegative, Positive, Section
from wattahead.pipelines.reports import kit
from wattahead.pipelines.storage.output import Figures
from wattahead.pipelines.studies.shared.inputs import Inputs
from wattahead.pipelines.studies.shared.plots import Line, bundle, lines

READS = ("components",)


class ConverterSection(Section):
    l1_h: Positive
    l2_h: Positive
    c1_f: Positive
    r1_ohm: Positive
    r2_ohm: Positive
    kp: Positive
    ki: Positive


class Trial(Section):
    input_v: Positive = 32.5
    bus_v: Positive = 75.0
    start_a: NonNegative = 10.0
    step_a: Positive = 10.0
    tolerance: Annotated[float, Field(ge=0, le=0.5)] = 0.1
    samples: Annotated[int, Field(ge=1, le=200)] = 100
    ripple_v: NonNegative = 0.5
    ripple_hz: Annotated[float, Field(ge=0.1, le=1000)] = 2.0
    noise_a: NonNegative = 0.1

    @model_validator(mode="after")
    def _boosts(self) -> Self:
        if not self.ripple_v < self.input_v < self.bus_v - self.ripple_v:
            raise ValueError(
                "No duty cycle holds this input. Keep input_v, with ripple_v either way, between "
                "0 and bus_v"
            )
        return self


class Components(Section):
    format: Literal[1] = 1
    converter: ConverterSection
    trial: Trial = Trial()


THESIS = Components(
    converter=ConverterSection(
        l1_h=140e-6, l2_h=434.3e-6, c1_f=2.2e-3, r1_ohm=0.01, r2_ohm=0.04, kp=0.03316, ki=19.39
    )
)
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


def run(inputs: Inputs) -> dict[str, Figures]:
    parts = inputs.read(Components, THESIS)
    trial, kp, ki = parts.trial, parts.converter.kp, parts.converter.ki
    design = Converter(**parts.converter.model_dump(exclude={"kp", "ki"}))
    with inputs.blaming("converter"):
        nominal = ResetLoop(design, design, kp, ki, reset_ratio(design, kp, ki))
        built = _as_built(nominal, trial)
    loops = {"pi": replace(nominal, ratio=0.0), "pi-ci": nominal}
    ripple = Disturbance(ripple_v=trial.ripple_v, ripple_hz=trial.ripple_hz)
    disturbances = {
        "": Disturbance(),
        "-ripple": ripple,
        "-unmeasured-ripple": replace(ripple, measured=False),
        "-noise": Disturbance(noise_a=trial.noise_a),
    }
    with inputs.blaming("converter"):
        responses = {
            name + suffix: [loop.step(trial.step_a, disturbance)]
            for suffix, disturbance in disturbances.items()
            for name, loop in loops.items()
        }
    with inputs.blaming("trial"):
        _require_duty_in_range(design, trial, responses["pi"] + responses["pi-ci"])
    with inputs.blaming("converter"):
        for name, loop in loops.items():
            responses[f"{name}-tolerance"] = [
                replace(each, ratio=loop.ratio).step(trial.step_a) for each in built
            ]
    cases = {case: _worst(each, trial.step_a) for case, each in responses.items()}
    curves = {
        case: [loop.seen_by_reset(loop.frequencies_rad_s()) for loop in each]
        for case, each in {"pi-ci-tolerance": built, "pi-ci": [nominal]}.items()
    }
    for case, each in curves.items():
        passed = sum(bool(curve.real.min() >= 0) for curve in each)
        cases[case]["stability_test_pct"] = 100 * passed / len(each)
    cases["pi-ci"]["reset_ratio"] = nominal.ratio

    def steps(title: str, text: str, suffix: str) -> kit.Section:
        named = {name: _traces(responses[name + suffix], trial.start_a) for name in loops}
        return kit.Section(title, text, [lines("Time (ms)", "Current (A)", named)])

    nyquist = {case: bundle([(c.real, c.imag) for c in each]) for case, each in curves.items()}
    sections = [
        kit.Section(
            "Figures",
            "Late error is the largest in the second half of the run. A tolerance case gives "
            "the worst of its samples.",
            [kit.figures_table("Case", cases, _COLUMNS)],
        ),
        _compensation(design, nominal.frequencies_rad_s()),
        steps("Step", "The averaged converter with its input and compensating filters.", ""),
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
    _write(inputs, cases, sections)
    return cases


def _as_built(nominal: ResetLoop, trial: Trial) -> list[ResetLoop]:
    rng = np.random.default_rng(0)
    built = [
        replace(nominal, built=nominal.design.within(trial.tolerance, rng))
        for _ in range(trial.samples)
    ]
    if unstable := sum(not loop.is_hurwitz() for loop in built):
        raise InputError(
            f"the loop is unstable in {unstable} of {trial.samples} samples within a tolerance of "
            f"{trial.tolerance:.0%}, since the filter misses the resonance. Lower kp and ki, or "
            "damp the input filter with a larger r1_ohm."
        )
    return built


def _require_duty_in_range(design: Converter, trial: Trial, responses: list[Response]) -> None:
    """The averaged model is linear only while the duty cycle does not saturate."""
    rest_v = trial.input_v - (design.r1_ohm + design.r2_ohm) * trial.start_a
    duty = 1 - (rest_v - np.concatenate([each.control_v for each in responses])) / trial.bus_v
    if duty.min() < 0 or duty.max() > 1:
        raise InputError(
            f"the step needs a duty cycle from {duty.min():.2f} to {duty.max():.2f}, outside 0 "
            "to 1. Lower step_a, or the converter's kp and ki."
        )


def _worst(responses: list[Response], step_a: float) -> Figures:
    errors = [100 * (each.current_a / step_a - 1) for each in responses]
    late = [each.time_s >= each.time_s[-1] / 2 for each in responses]
    return {
        "overshoot_pct": max(0.0, *(float(error.max()) for error in errors)),
        "late_error_pct": max(
            float(abs(error[half]).max()) for error, half in zip(errors, late, strict=True)
        ),
        "resets": max(each.resets for each in responses),
    }


def _traces(responses: list[Response], start_a: float) -> Line:
    # A lone line keeps more points, since its run may be far longer than its step response.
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


def _write(inputs: Inputs, cases: dict[str, Figures], sections: list[kit.Section]) -> None:
    reset, built = cases["pi-ci"], cases["pi-ci-tolerance"]
    answer = (
        f"A reset ratio of {reset['reset_ratio']:.4f} takes the overshoot from "
        f"{cases['pi']['overshoot_pct']:.1f}% to {reset['overshoot_pct']:.1f}%, and to at most "
        f"{built['overshoot_pct']:.1f}% with the components off their values."
    )
    failed = 100 - built["stability_test_pct"]
    caution = (
        f"{failed:.0f}% of the tolerance samples fail the stability test. The test is sufficient, "
        "not necessary: they are not proved stable, nor shown to be unstable."
    )
    page, cautions = inputs.folder / "report.html", [caution] if failed else []
    kit.write_report(page, "Converter reset control", inputs.source, answer, sections, cautions)
