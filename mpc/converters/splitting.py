"""Split a DC bus's demand among its kinds of store (Nair's thesis, section 4.2).

Currents are on the bus side, and positive is discharge.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import control
import numpy as np
from scipy.special import expit, exprel

from wattahead.mpc.converters.sharing import share, share_among_batteries, share_by_charge
from wattahead.mpc.physics.storage import Storage


@dataclass(frozen=True)
class Supercapacitor:
    capacitance_f: float
    rest_v: float
    min_v: float = 0.0

    @property
    def rest_j(self) -> float:
        """Its energy at rest, which is taken to be half of what it can hold."""
        return self.capacitance_f * self.rest_v**2 / 2

    def reserve_used(self, drawn_j: np.ndarray) -> np.ndarray:
        """The share of its reserve in use: 0 at rest, and 1 at `min_v` or at full charge."""
        reserve_j = self.rest_j - self.capacitance_f * self.min_v**2 / 2
        return np.maximum(drawn_j / reserve_j, -drawn_j / self.rest_j)


@dataclass(frozen=True)
class SplitSettings:
    """The time constants of the split, and the hand-over from batteries to fuel cells."""

    filter_s: float
    restoration_s: float
    handover_low_soc: float
    handover_high_soc: float
    handover_steepness: float
    fuel_cell_ramp_a_s: float


@dataclass(frozen=True)
class Microgrid:
    bus_v: float
    settings: SplitSettings
    supercapacitors: Sequence[Supercapacitor]
    batteries: Sequence[Storage]
    initial_socs: Sequence[float]
    fuel_cell_kw: Sequence[float]

    def reserve_used(self, drawn_j: np.ndarray) -> np.ndarray:
        """By step, the largest share of its reserve that any supercapacitor has in use."""
        pairs = zip(self.supercapacitors, drawn_j.T, strict=True)
        return np.max([each.reserve_used(drawn) for each, drawn in pairs], axis=0)


def split(
    microgrid: Microgrid,
    demand_a: np.ndarray,
    setpoint_a: np.ndarray,
    step_s: float | np.ndarray,
    allowed_a: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """Each store's mean current in a step and its state after it, by step and store.

    The slow stores follow the MPC's `setpoint_a` and the filtered rest of the demand, and the
    supercapacitors give whatever is left. They may run past empty or full here, so that the
    caller can tell how large they would have to be.

    `allowed_a` is each step's lowest and highest battery current on a bus with a grid link. The
    link then takes the slow demand that the stores do not.
    """
    settings, amps_per_kw = microgrid.settings, 1e3 / microgrid.bus_v
    socs, sizes_kwh = (
        list(microgrid.initial_socs),
        [each.capacity_kwh for each in microgrid.batteries],
    )
    rests_j = [each.rest_j for each in microgrid.supercapacitors]
    drawn_j = [0.0] * len(rests_j)
    rated_a = amps_per_kw * sum(microgrid.fuel_cell_kw)
    spans_s = np.broadcast_to(step_s, demand_a.shape)
    limits_a = np.broadcast_to(
        [-np.inf, np.inf] if allowed_a is None else allowed_a, (len(spans_s), 2)
    )
    steps = np.column_stack([demand_a, setpoint_a, spans_s, limits_a, *_decays(settings, spans_s)])
    slow_a = fuel_a = 0.0
    rows = []
    for demand, setpoint, span_s, low_a, high_a, decayed, carried, restored in steps.tolist():
        fast_a = demand - setpoint - slow_a
        slow_a += fast_a * decayed
        target_a = demand - fast_a * carried + restored * sum(drawn_j) / microgrid.bus_v
        battery_part = (
            battery_share(target_a, _mean(socs, sizes_kwh), settings)
            if microgrid.fuel_cell_kw
            else 1
        )
        wanted_kw = min(max(battery_part * target_a, low_a), high_a) / amps_per_kw
        powers_kw, socs = share_among_batteries(wanted_kw, microgrid.batteries, socs, span_s / 3600)
        batteries = [amps_per_kw * power for power in powers_kw]
        ramp_a = settings.fuel_cell_ramp_a_s * span_s
        fuel_a += min(max(target_a - sum(batteries) - fuel_a, -ramp_a), ramp_a)
        fuel_a = min(max(fuel_a, -rated_a), rated_a)
        given_a = sum(batteries) + fuel_a if allowed_a is None else target_a
        levels = [(1 - drawn / rest) / 2 for drawn, rest in zip(drawn_j, rests_j, strict=True)]
        fast = share_by_charge(demand - given_a, levels, rests_j)
        drawn_j = [j + span_s * microgrid.bus_v * a for j, a in zip(drawn_j, fast, strict=True)]
        rows.append((fast, batteries, share(fuel_a, microgrid.fuel_cell_kw), drawn_j, socs))
    names = ("supercapacitor_a", "battery_a", "fuel_cell_a", "drawn_j", "soc")
    return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))


def _decays(
    settings: SplitSettings, spans_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Solve the filter and the restoration exactly over each span, so that spans may be long.

    The results are the share of the fast demand that decays, the share that the supercapacitors
    carry on average, and the mean current that restores each coulomb drawn.
    """
    slower, faster = sorted([1 / settings.filter_s, 1 / settings.restoration_s])
    return (
        -np.expm1(-spans_s / settings.filter_s),
        np.exp(-slower * spans_s) * exprel((slower - faster) * spans_s),
        -np.expm1(-spans_s / settings.restoration_s) / spans_s,
    )


def battery_share(demand_a: float, soc: float, settings: SplitSettings) -> float:
    """The sigmoid hand-over to the fuel cells (4.41). A nearly empty battery still charges."""
    margin = soc - settings.handover_low_soc if demand_a > 0 else settings.handover_high_soc - soc
    return float(expit(settings.handover_steepness * margin))


def inner_loop(
    loops: Sequence[control.TransferFunction],
    filter_s: float,
    battery_part: float,
    omega: np.ndarray,
) -> np.ndarray:
    """The response from demand to all stores' current (4.45), at the batteries' given share.

    `loops` are the current loops of the supercapacitors, batteries and fuel cells.
    """
    fast, battery, fuel_cell = (loop(1j * omega) for loop in loops)
    return fast + (battery_part * battery + (1 - battery_part) * fuel_cell - fast) / (
        1j * omega * filter_s + 1
    )


def _mean(values: Sequence[float], weights: Sequence[float]) -> float:
    return sum(v * w for v, w in zip(values, weights, strict=True)) / sum(weights)
