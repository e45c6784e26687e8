"""Run the cases of the study `reset-control`."""

from dataclasses import replace

import numpy as np

from wattahead.errors import InputError
from wattahead.mpc.converters.converter import Converter
from wattahead.mpc.converters.reset import Disturbance, ResetLoop, Response, reset_ratio
from wattahead.pipelines.storage.output import Metrics
from wattahead.pipelines.studies.reset_control.components import THESIS_FILE, Components, Trial
from wattahead.pipelines.studies.reset_control.report import write_reset_report
from wattahead.pipelines.studies.shared.inputs import StudyInputs

READS = ("components",)


def run(inputs: StudyInputs) -> dict[str, Metrics]:
    parts = inputs.read(Components, THESIS_FILE)
    trial, kp, ki = parts.trial, parts.converter.kp, parts.converter.ki
    design = Converter(**parts.converter.model_dump(exclude={"kp", "ki"}))
    with inputs.naming_table("converter"):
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
    with inputs.naming_table("converter"):
        responses = {
            name + suffix: [loop.step(trial.step_a, disturbance)]
            for suffix, disturbance in disturbances.items()
            for name, loop in loops.items()
        }
    with inputs.naming_table("trial"):
        _require_duty_in_range(design, trial, responses["pi"] + responses["pi-ci"])
    with inputs.naming_table("converter"):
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

    write_reset_report(
        inputs.folder / "report.html",
        inputs.source,
        trial=trial,
        loops=loops,
        cases=cases,
        responses=responses,
        curves=curves,
    )
    return cases


def _as_built(nominal: ResetLoop, trial: Trial) -> list[ResetLoop]:
    """Samples of the loop with its components drawn within their tolerance."""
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


def _worst(responses: list[Response], step_a: float) -> Metrics:
    """The largest value of each metric among the responses."""
    errors = [100 * (each.current_a / step_a - 1) for each in responses]
    late = [each.time_s >= each.time_s[-1] / 2 for each in responses]
    return {
        "overshoot_pct": max(0.0, *(float(error.max()) for error in errors)),
        "late_error_pct": max(
            float(abs(error[half]).max()) for error, half in zip(errors, late, strict=True)
        ),
        "resets": max(each.resets for each in responses),
    }
