"""One cell's voltage under a current that is steady for a step, with parameters that age.

The charge-transfer and diffusion overpotentials are both sums of first-order lags on the current.
The first has one lag. The second answers a step of current with the square root of time, which
lags with logarithmically spaced rates match to 0.1% from a second to a year.
"""

import math

import numpy as np

from wattahead.mpc.compiling import compiled
from wattahead.mpc.physics.cells.electrodes import open_circuit_v, side_current_a

NOMINAL_V = 3.6
CAPACITY_AH = 10_000 / (14 * 60 * NOMINAL_V)
MOST_CHARGE_A = 3.0

# The trapezoid rule on sqrt(t) = integral of (1 - exp(-s t)) s^-1.5 ds / (2 sqrt(pi)).
_RATES = np.exp(np.arange(-32.0, 4.0))
_WEIGHTS = _RATES**-0.5 / (2 * math.sqrt(math.pi))
# The fastest lag stands for all that are faster still.
_WEIGHTS[-1] /= 1 - math.exp(-0.5)
LAGS = len(_RATES) + 1
"""The diffusion's lags, then the charge transfer's."""
_SAMPLES = 8


@compiled
def aged(fade: float) -> tuple[float, float, float, float]:
    """The ohmic and charge-transfer resistances, capacitance and diffusion constant, by (12)."""
    farads, diffusion = 300 * 10 ** (2.301 * fade), math.exp((35 * fade - 23) / 2)
    return 0.05 + 0.25 * fade, 0.01 + 0.45 * fade, farads, diffusion


@compiled
def soc_per_a(fade: float, seconds: float) -> float:
    return seconds / (3600 * CAPACITY_AH * (1 - fade))


@compiled
def thevenin(lags: np.ndarray, soc: float, fade: float, seconds: float) -> tuple[float, float]:
    """The step's Thevenin equivalent: the mean overpotential of past currents, and the ohms."""
    ohms, transfer_ohms, farads, diffusion = aged(fade)
    slope = (open_circuit_v(soc + 1e-4) - open_circuit_v(soc - 1e-4)) / 2e-4
    past_v = 0.0
    for i in range(LAGS):
        if i < len(_RATES):
            weight, decay = diffusion * slope * _WEIGHTS[i], seconds * _RATES[i]
        else:
            weight, decay = transfer_ohms, seconds / (transfer_ohms * farads)
        mean_decay = -math.expm1(-decay) / decay
        past_v += weight * mean_decay * lags[i]
        ohms += weight * (1 - mean_decay)
    return past_v, ohms


@compiled
def mean_open_circuit_v(soc: float, change: float) -> float:
    """The mean open-circuit voltage while the state of charge moves by `change`.

    The voltage at the step's start alone would let a round trip in long steps create energy.
    """
    total = 0.0
    for i in range(_SAMPLES):
        total += open_circuit_v(min(max(soc + change * (i + 0.5) / _SAMPLES, 0.0), 1.0))
    return total / _SAMPLES


@compiled
def current_a(power_w: float, soc: float, per_a: float, past_v: float, ohms: float) -> float:
    """The current that gives `power_w`, by (7), or else the cell's maximum power."""
    current = power_w / NOMINAL_V
    for _ in range(50):
        volts, last = mean_open_circuit_v(soc, -current * per_a) - past_v, current
        current = (volts - math.sqrt(max(volts**2 - 4 * ohms * power_w, 0.0))) / (2 * ohms)
        if abs(current - last) < 1e-10:
            break
    return current


@compiled
def advance(lags: np.ndarray, soc: float, fade: float, current: float, seconds: float) -> float:
    """Move `lags` on by a step, and return the fade after it."""
    _, transfer_ohms, farads, _ = aged(fade)
    for i in range(LAGS):
        rate = _RATES[i] if i < len(_RATES) else 1 / (transfer_ohms * farads)
        lags[i] += (lags[i] - current) * math.expm1(-seconds * rate)
    change, lost_a = -current * soc_per_a(fade, seconds), 0.0
    for i in range(_SAMPLES):
        lost_a += side_current_a(soc + change * (i + 0.5) / _SAMPLES, current) / _SAMPLES
    return fade + lost_a * soc_per_a(0.0, seconds)


def diffusion_sum(lags: np.ndarray) -> float:
    """The sum of all steps of current, each times the square root of the seconds since."""
    return float(_WEIGHTS @ lags[:-1])
