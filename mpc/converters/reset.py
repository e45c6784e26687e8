"""PI+CI reset control of a converter's current (Nair's thesis, sections 3.2 and 3.4)."""

import math
from dataclasses import dataclass

import control
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm
from scipy.optimize import brentq

from wattahead.errors import InputError
from wattahead.mpc.converters.converter import Converter

Array = NDArray[np.float64]

# The closed loop's state. The inputs are states too, so a matrix exponential solves it exactly.
_CIRCUIT, _CURRENT, _FILTER, _FEEDFORWARD = slice(0, 3), 1, slice(3, 5), slice(10, 12)
_INTEGRAL, _CLEGG, _REFERENCE, _NOISE, _SINE, _COSINE = 5, 6, 7, 8, 9, 12
_MAX_STEPS, _MAX_RIPPLE_STEPS = 20_000, 200_000


@dataclass(frozen=True)
class Disturbance:
    """A sine on the input voltage, and the standard deviation of the current sensor's noise."""

    ripple_v: float = 0.0
    ripple_hz: float = 0.0
    noise_a: float = 0.0
    measured: bool = True
    """Whether the input voltage is fed forward, as in (3.26)."""


_UNDISTURBED = Disturbance()


@dataclass(frozen=True)
class Response:
    """A step response, as changes from the steady state before the step."""

    time_s: Array
    current_a: Array
    control_v: Array
    resets: int


def reset_ratio(design: Converter, kp: float, ki: float) -> float:
    """The share of the integral to drop at the first crossing for a flat response (3.23)."""
    gain, pole = design.reduced()
    # The current, the error's integral and a unit reference.
    flow = np.array([[-pole - gain * kp, gain * ki, gain * kp], [-1, 0, 1], [0, 0, 0]])
    speeds = abs(np.linalg.eigvals(flow[:2, :2]))
    before_s = 0.0
    for time_s in np.geomspace(0.01 / speeds.max(), 12 / speeds.min(), 400):
        if expm(flow * time_s)[0, 2] > 1 + 1e-9:
            crossing_s = brentq(lambda t: expm(flow * t)[0, 2] - 1, before_s, time_s)
            return float(1 - pole / (gain * ki * expm(flow * crossing_s)[1, 2]))
        if expm(flow * time_s)[0, 2] < 1:
            before_s = time_s
    raise InputError("the PI loop does not overshoot, so a reset cannot help. Raise ki.")


@dataclass(frozen=True)
class ResetLoop:
    """A converter as `built`, under a filter made for its `design`. A `ratio` of 0 is plain PI."""

    design: Converter
    built: Converter
    kp: float
    ki: float
    ratio: float

    def step(self, step_a: float, disturbance: Disturbance = _UNDISTURBED) -> Response:
        """The response to a step of reference, with each reset at its exact zero crossing."""
        flow, error, voltage = self._closed_loop(disturbance)
        spans_s = self._spans_s(disturbance.ripple_hz if disturbance.ripple_v else 0)
        time_s = np.cumsum([0, *spans_s])
        advances = {span_s: expm(flow * span_s) for span_s in set(spans_s)}
        noise = np.random.default_rng(0).normal(0, disturbance.noise_a, len(time_s))
        states = np.zeros((len(time_s), len(flow)))
        states[0, [_REFERENCE, _COSINE]] = step_a, disturbance.ripple_v
        # At rest the error is rounding noise, whose crossings mean nothing.
        floor, resets = (1e-9 * step_a) ** 2, 0
        for index, span_s in enumerate(spans_s, 1):
            start = states[index - 1]
            state = advances[span_s] @ start
            if self.ratio and (error @ start) * (error @ state) < -floor:
                state = _across_reset(flow, error, start, span_s)
                resets += 1
            held = error @ state
            state[_NOISE] = noise[index]
            # A new sample of noise can carry the measured error across zero in one jump.
            if self.ratio and held * (error @ state) < -floor:
                state[_CLEGG] = 0
                resets += 1
            states[index] = state
        return Response(time_s, states[:, _CURRENT], states @ voltage, resets)

    def is_hurwitz(self) -> bool:
        """Whether the loop is stable both with the resetting integrator and without it."""
        flow = self._closed_loop(_UNDISTURBED)[0][:_REFERENCE, :_REFERENCE]
        without = flow[:_CLEGG, :_CLEGG]
        whole = without.copy()
        whole[:, _INTEGRAL] += flow[:_CLEGG, _CLEGG]
        return all(np.linalg.eigvals(part).real.max() < 0 for part in (without, whole))

    def frequencies_rad_s(self) -> Array:
        """A grid over the loop's dynamics, closer around each lightly damped pole and zero."""
        roots = np.concatenate(
            [
                np.linalg.eigvals(self._closed_loop(_UNDISTURBED)[0][:_CLEGG, :_CLEGG]),
                self.built.compensator().poles(),
            ]
        )
        wide = np.geomspace(abs(roots).min() / 100, abs(roots).max() * 100, 400)
        close = [root.imag + root.real * np.linspace(-5, 5, 60) for root in roots if root.imag > 0]
        omega = np.unique(np.concatenate([wide, *close]))
        return omega[omega > 0]

    def seen_by_reset(self, omega: Array) -> NDArray[np.complex128]:
        """The linear part that the resetting integrator drives (3.34), in A/V.

        A Hurwitz loop is stable under resets if this has no negative real part (3.14). The
        test is sufficient, not necessary.
        """
        plant = self._plant(omega)
        return plant / (1 + plant * (self.kp + self.ki * (1 - self.ratio) / (1j * omega)))

    def sensitivities(self, omega: Array) -> dict[str, Array]:
        """The gains (3.36) to (3.39), with the controller as its describing function (3.35)."""
        plant = self._plant(omega)
        controller = self.kp + self.ki * (1 + 4j * self.ratio / math.pi) / (1j * omega)
        paths = {"T": controller * plant, "S": np.ones_like(plant), "CS": controller, "PS": plant}
        return {name: np.abs(path / (1 + controller * plant)) for name, path in paths.items()}

    def _plant(self, omega: Array) -> NDArray[np.complex128]:
        s, (gain, pole) = 1j * omega, self.built.reduced()
        return gain / (s + pole) * self.design.compensator()(s) / self.built.compensator()(s)

    def _closed_loop(self, disturbance: Disturbance) -> tuple[Array, Array, Array]:
        """The flow matrix, and the rows that give the measured error and the control voltage."""
        circuit, shaping = self.built.circuit(), control.ss(self.design.compensator())
        unit = np.eye(_COSINE + 1)
        error = unit[_REFERENCE] - unit[_CURRENT] - unit[_NOISE]
        integral = (1 - self.ratio) * unit[_INTEGRAL] + self.ratio * unit[_CLEGG]
        command = (self.kp * error + self.ki * integral)[None]
        voltage = (shaping.C @ unit[_FILTER] + shaping.D @ command)[0]
        flow = np.zeros_like(unit)
        if disturbance.measured:
            ahead = control.ss(control.tf([1], self.design.compensator().den[0][0]))
            flow[_FEEDFORWARD] = ahead.A @ unit[_FEEDFORWARD] + ahead.B @ unit[[_SINE]]
            voltage -= (ahead.C @ unit[_FEEDFORWARD])[0]
        flow[_CIRCUIT] = circuit.A @ unit[_CIRCUIT] + circuit.B @ np.array([voltage, unit[_SINE]])
        flow[_FILTER] = shaping.A @ unit[_FILTER] + shaping.B @ command
        flow[[_INTEGRAL, _CLEGG]] = error
        omega = math.tau * disturbance.ripple_hz
        flow[_SINE, _COSINE], flow[_COSINE, _SINE] = omega, -omega
        return flow, error, voltage

    def _spans_s(self, ripple_hz: float) -> list[float]:
        """Fine steps until the loop settles, then longer ones until a whole ripple has passed.

        Each is shorter than half a period of any ringing, so that none spans two zero crossings.
        """
        gain, pole = self.design.reduced()
        loop, circuit = np.roots([1, pole + gain * self.kp, gain * self.ki]), self.built.circuit()
        settled_s, poles = -8 / loop.real.max(), np.concatenate([loop, circuit.poles()])
        count = int(np.clip(4 * abs(poles).max() * settled_s, 1000, _MAX_STEPS))
        if poles.imag.max() * settled_s / count > math.pi:
            raise InputError(
                f"it rings at {poles.imag.max():.3g} rad/s and takes {settled_s:.3g} s to settle, "
                "too many periods to find every reset. Check that l1_h, l2_h and c1_f are in "
                "henries and farads, or raise kp."
            )
        rest_s = max(1 / ripple_hz - settled_s, 0) if ripple_hz else 0
        longest_s = 0.5 / max(*abs(loop), *poles.imag)
        later = math.ceil(rest_s / longest_s)
        if later > _MAX_RIPPLE_STEPS:
            raise InputError(
                "the ripple is too slow for so fast a converter to be followed through a period. "
                f"Raise trial.ripple_hz to {math.ceil(1 / (_MAX_RIPPLE_STEPS * longest_s))}."
            )
        return [settled_s / count] * count + [longest_s] * later


def _across_reset(flow: Array, error: Array, state: Array, span_s: float) -> Array:
    """The state after a span within which the error crosses zero."""
    crossing_s = brentq(lambda t: error @ expm(flow * t) @ state, 0, span_s, xtol=1e-9 * span_s)
    state = expm(flow * crossing_s) @ state
    state[_CLEGG] = 0
    return expm(flow * (span_s - crossing_s)) @ state
