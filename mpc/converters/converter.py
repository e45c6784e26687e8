"""The averaged boost converter with an input filter (Nair's thesis, section 3.3)."""

from dataclasses import dataclass, replace
from typing import Self

import control
import numpy as np


@dataclass(frozen=True)
class Converter:
    """An input filter `l1`, `c1` before a boost inductor `l2`, with their series resistances."""

    l1_h: float
    l2_h: float
    c1_f: float
    r1_ohm: float
    r2_ohm: float

    def circuit(self) -> control.StateSpace:
        """The boost current (3.24), from the control voltage and a change of input voltage."""
        flow = np.array([[-self.r1_ohm, 0, -1], [0, -self.r2_ohm, 1], [1, -1, 0]])
        inputs = np.array([[0, 1], [1, 0], [0, 0]])
        storage = np.array([[self.l1_h], [self.l2_h], [self.c1_f]])
        return control.ss(flow / storage, inputs / storage, [[0, 1, 0]], [[0, 0]])

    def reduced(self) -> tuple[float, float]:
        """Gain and pole of `gain / (s + pole)`, which the compensating filter leaves (3.33)."""
        pole = -float(self._poles()[0].real)
        return pole / (self.r1_ohm + self.r2_ohm), pole

    def compensator(self) -> control.TransferFunction:
        """The filter that cancels the input filter's poles and zeros (3.29), with unit DC gain."""
        resonance = np.poly(self._poles()[1:]).real
        return control.tf(
            resonance / resonance[-1], [self.l1_h * self.c1_f, self.r1_ohm * self.c1_f, 1]
        )

    def within(self, tolerance: float, rng: np.random.Generator) -> Self:
        """A random sample whose inductors and capacitor are each off by up to `tolerance`."""
        l1, l2, c1 = rng.uniform(1 - tolerance, 1 + tolerance, 3)
        return replace(self, l1_h=l1 * self.l1_h, l2_h=l2 * self.l2_h, c1_f=c1 * self.c1_f)

    def _poles(self) -> list[complex]:
        """The circuit's poles, with the slowest real one first."""
        return sorted(self.circuit().poles(), key=lambda pole: (abs(pole.imag), abs(pole)))
