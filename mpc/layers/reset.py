"""PI+CI reset control of a boost converter's current (Nair's thesis, chapter 3)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

from wattahead.errors import InputError

Array = NDArray[np.float64]


def reduced_plant(
    l1_h: float, l2_h: float, c1_f: float, r1_ohm: float, r2_ohm: float
) -> tuple[float, float]:
    """Gain and pole of `gain / (s + pole)`: (3.27) once a filter cancels its resonance."""
    damping = c1_f * (l1_h * r2_ohm + l2_h * r1_ohm)
    resistance = r1_ohm + r2_ohm
    poles = np.roots(
        [l1_h * l2_h * c1_f, damping, c1_f * r1_ohm * r2_ohm + l1_h + l2_h, resistance]
    )
    pole = -float(poles[np.argmin(abs(poles.imag))].real)
    return pole / resistance, pole


@dataclass(frozen=True)
class CurrentLoop:
    """A first-order plant under PI control, part of whose integral resets at zero error."""

    gain: float
    pole: float
    kp: float
    ki: float

    def reset_ratio(self) -> float:
        """The share of the integral to drop at the first crossing for a flat response (3.23)."""
        integral = self._flow(0.0, 0.0, np.zeros(3)).y_events[0]
        if not len(integral):
            raise InputError("the PI loop does not overshoot, so a reset cannot help. Raise ki.")
        return float(1 - self.pole / (self.gain * self.ki * integral[0, 1]))

    def step(self, ratio: float) -> tuple[Array, Array]:
        """Times and currents after a unit step, with each reset at its exact crossing."""
        parts = [self._flow(ratio, 0.0, np.zeros(3))]
        while parts[-1].status == 1:
            state = np.array([1.0, parts[-1].y[1, -1], 0.0])
            slope = self.gain * self.ki * (1 - ratio) * state[1] - self.pole
            # At rest the error is rounding noise, whose crossings would never end.
            direction = np.sign(slope) if abs(slope) > 1e-6 * self.pole else 0.0
            parts.append(self._flow(ratio, parts[-1].t[-1], state, direction))
        return np.concatenate([p.t for p in parts]), np.concatenate([p.y[0] for p in parts])

    def _flow(self, ratio: float, start_s: float, state: Array, direction: float = -1.0) -> Any:
        """Integrate until the error crosses zero in `direction`, or to the end if that is 0."""

        def rates(_: float, x: Array) -> list[float]:
            error = 1 - x[0]
            voltage = self.kp * error + self.ki * ((1 - ratio) * x[1] + ratio * x[2])
            return [self.gain * voltage - self.pole * x[0], error, error]

        crossing: Any = lambda _, x: 1 - x[0]  # noqa: E731
        crossing.terminal, crossing.direction = True, direction
        slowest = -np.roots([1, self.pole + self.gain * self.kp, self.gain * self.ki]).real.max()
        end_s = 8 / slowest
        events = crossing if direction else None
        return solve_ivp(
            rates,
            (start_s, end_s),
            state,
            events=events,
            max_step=end_s / 800,
            rtol=1e-9,
            atol=1e-12,
        )
