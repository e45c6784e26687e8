"""The bus voltage through a series of imbalances, and the current that holds it."""

import control
import numpy as np
from scipy.signal import oaconvolve

from wattahead.mpc.converters.observer import settled_step

STEP_S = 0.02
_FINE = 40


def regulate(
    rejection: control.TransferFunction, capacitance_f: float, imbalance_a: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """In each `STEP_S`, the voltage's furthest excursion and the stores' mean current.

    The voltage loop sees the same inner loop whichever store answers (section 4.2.3 of Nair's
    thesis), so it is solved apart from the split, by adding up its step responses.
    """
    time_s, volts, _ = settled_step(rejection)
    fine_s = STEP_S / _FINE
    span_s = min(time_s[-1], STEP_S * len(imbalance_a))
    response = np.interp(np.arange(fine_s, span_s + fine_s, fine_s), time_s, volts)
    jumps = np.diff(np.repeat(imbalance_a, _FINE), prepend=0)
    excursion_v = -oaconvolve(jumps, response)[: len(jumps)].reshape(-1, _FINE)
    furthest = excursion_v[np.arange(len(excursion_v)), abs(excursion_v).argmax(axis=1)]
    return furthest, imbalance_a + capacitance_f * np.diff(excursion_v[:, -1], prepend=0) / STEP_S
