"""Bus voltage control with an extended state observer (Nair's thesis, section 4.1)."""

import warnings
from collections.abc import Sequence
from contextlib import suppress

import control
import cvxpy as cp
import numpy as np

from wattahead.errors import InputError

# The slowest observer pole, as a share of the bandwidth. Without a floor it drifts to zero.
_DECAY = 0.05


def estimate_filter(gains: Sequence[float], capacitance_f: float) -> control.TransferFunction:
    """Q(s), from the imbalance current to its estimate, for an observer of any order (4.14)."""
    tail = [gain / capacitance_f for gain in gains[1:]]
    return control.tf(tail, [1, gains[0], *tail])


def peak_gain(system: control.TransferFunction) -> float:
    """The H-infinity norm of a stable system, on a dense grid around its poles."""
    speeds = abs(system.poles())
    omega = np.geomspace(speeds.min() / 100, speeds.max() * 100, 20_000)
    return float(abs(system(1j * omega)).max())


def weighted_error(
    gains: Sequence[float], bandwidth_rad_s: float, capacitance_f: float
) -> control.TransferFunction:
    """`W (1 - Q)` for `W = w / (s + w)`, whose gain the design holds under 1 (4.23)."""
    weight = control.tf([bandwidth_rad_s], [1, bandwidth_rad_s])
    return weight * (1 - estimate_filter(gains, capacitance_f))


def meets_bound(gains: Sequence[float], bandwidth_rad_s: float, capacitance_f: float) -> bool:
    """Whether the observer is stable and within the bound."""
    error = weighted_error(gains, bandwidth_rad_s, capacitance_f)
    return bool(error.poles().real.max() < 0 and peak_gain(error) < 1)


def design_gains(order: int, bandwidth_rad_s: float, capacitance_f: float) -> list[float]:
    """The observer gains that meet the bound (4.23) with the lowest bound on noise.

    `|w / s|` lies above `|W|`, and with that weight the bounded real lemma is convex in P and
    Y = P L. Time is scaled by `w` and current by the capacitance, for the solver's sake.
    """
    size = order + 1
    voltage, current = np.eye(size)[:, :1], np.eye(size)[:, 1:2]
    p, y = cp.Variable((size, size), symmetric=True), cp.Variable((size, 1))
    noise = cp.Variable((1, 1))
    flow = p @ (np.eye(size, k=1) + _DECAY * np.eye(size)) - y @ voltage.T
    lemma = cp.bmat(
        [[flow + flow.T + current @ current.T, p @ current], [current.T @ p, -np.eye(1)]]
    )
    limits = [lemma << 0, cp.bmat([[p, y], [y.T, noise]]) >> 0]
    # The result is checked below, so the solver's warnings on accuracy can be ignored.
    with suppress(cp.SolverError), warnings.catch_warnings(action="ignore"):
        cp.Problem(cp.Minimize(cp.sum(noise)), limits).solve(solver=cp.CLARABEL)
    if p.value is not None:
        scaled = np.linalg.solve(p.value, y.value).ravel()
        gains = scaled * bandwidth_rad_s ** np.arange(1.0, size + 1)
        gains[1:] *= capacitance_f
        if meets_bound(list(gains), bandwidth_rad_s, capacitance_f):
            return [float(gain) for gain in gains]
    raise InputError("no observer was found that meets the bound. Lower observer_order.")


def damped(
    gains: Sequence[float],
    bandwidth_rad_s: float,
    capacitance_f: float,
    loops: tuple[control.TransferFunction, control.TransferFunction],
    peak_v_a: float,
) -> list[float]:
    """The least multiple of `gains` that keeps the bound and holds the bus to a peak gain.

    The least noisy gains are underdamped, which raises the bus's peak gain. Scaling them together
    keeps the estimate's bandwidth, set by their ratios, and takes away its lag. If no multiple
    reaches `peak_v_a`, the nearest is returned. `loops` are the outer and the inner one.
    """
    best, lowest = list(gains), np.inf
    for factor in np.geomspace(1, 1000, 61):
        scaled = [float(factor * gain) for gain in gains]
        # An unstable multiple is skipped: a larger one may well be stable.
        with suppress(InputError):
            estimate = estimate_filter(scaled, capacitance_f)
            peak = peak_gain(bus_responses(capacitance_f, *loops, estimate)[0])
            if peak < lowest and meets_bound(scaled, bandwidth_rad_s, capacitance_f):
                best, lowest = scaled, peak
        if lowest <= peak_v_a:
            break
    return best


def bus_responses(
    capacitance_f: float,
    outer: control.TransferFunction,
    inner: control.TransferFunction,
    estimate: control.TransferFunction,
) -> tuple[control.TransferFunction, control.TransferFunction]:
    """The responses from imbalance to bus voltage (4.53), and from noise to store current."""
    admittance = control.tf([capacitance_f, 0], [1])
    (qn, qd), (cn, cd), (gn, gd), (yn, _) = (
        (np.poly1d(part.num[0][0]), np.poly1d(part.den[0][0]))
        for part in (estimate, outer, inner, admittance)
    )
    # Multiplied out by hand, so that no pole at the origin is left to cancel numerically.
    feedback = gn * (cn * qd + qn * yn * cd)
    rejection = (qd - qn) * cd * gd
    poles = yn * rejection + feedback
    if poles.roots.real.max() >= 0:
        raise InputError("the voltage loop is unstable.")
    return control.tf(rejection.c, poles.c), control.tf((feedback * yn).c, poles.c)


def settled_step(system: control.TransferFunction) -> tuple[np.ndarray, np.ndarray, float]:
    """The times and values of a decaying step response, and its 2% settling time."""
    end_s = -8 / system.poles().real.max()
    # A slow pole with a tiny residue makes the first span too long to resolve the peak.
    while True:
        time_s = np.linspace(0, end_s, 8000)
        values = control.step_response(system, time_s).outputs
        settling_s = float(time_s[abs(values) > 0.02 * abs(values).max()][-1])
        if settling_s > end_s / 4:
            return time_s, values, settling_s
        end_s = 2 * settling_s
