"""Split a DC bus's demand among its kinds of store (Nair's thesis, section 4.2).

Currents are on the bus side, and positive is discharge.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import control
import numpy as np
from scipy.special import expit

from wattahead.mpc.layers.sharing import share, share_by_charge


@dataclass(frozen=True)
class Supercapacitor:
    capacitance_f: float
    rest_v: float

    @property
    def rest_j(self) -> float:
        """Its energy at rest, which is taken to be half of what it can hold."""
        return self.capacitance_f * self.rest_v**2 / 2


@dataclass(frozen=True)
class Battery:
    capacity_kwh: float
    initial_soc: float
    max_charge_kw: float = math.inf
    max_discharge_kw: float = math.inf


@dataclass(frozen=True)
class Rules:
    filter_s: float
    restoration_s: float
    handover_low_soc: float
    handover_high_soc: float
    handover_steepness: float
    fuel_cell_ramp_a_s: float


@dataclass(frozen=True)
class Microgrid:
    bus_v: float
    rules: Rules
    supercapacitors: Sequence[Supercapacitor]
    batteries: Sequence[Battery]
    fuel_cell_kw: Sequence[float]


def split(
    grid: Microgrid, demand_a: np.ndarray, setpoint_a: np.ndarray, step_s: float
) -> dict[str, np.ndarray]:
    """Each store's current and state, by step and store.

    The slow stores follow the MPC's `setpoint_a` and the filtered rest of the demand, and the
    supercapacitors give whatever is left. A store is let run past empty or full, so that the
    caller can tell how large it had to be.
    """
    rules, amps_per_kw = grid.rules, 1e3 / grid.bus_v
    socs = [battery.initial_soc for battery in grid.batteries]
    sizes_kwh = [battery.capacity_kwh for battery in grid.batteries]
    charge_a = [amps_per_kw * battery.max_charge_kw for battery in grid.batteries]
    discharge_a = [amps_per_kw * battery.max_discharge_kw for battery in grid.batteries]
    rests_j = [each.rest_j for each in grid.supercapacitors]
    drawn_j = [0.0] * len(rests_j)
    rated_a, ramp_a = amps_per_kw * sum(grid.fuel_cell_kw), rules.fuel_cell_ramp_a_s * step_s
    slow_a = fuel_a = 0.0
    rows = []
    for demand, setpoint in zip(demand_a.tolist(), setpoint_a.tolist(), strict=True):
        slow_a += (demand - setpoint - slow_a) * -math.expm1(-step_s / rules.filter_s)
        target_a = setpoint + slow_a + sum(drawn_j) / (grid.bus_v * rules.restoration_s)
        kept = battery_share(target_a, _mean(socs, sizes_kwh), rules) if grid.fuel_cell_kw else 1
        limits_a = discharge_a if target_a > 0 else charge_a
        batteries = share_by_charge(kept * target_a, socs, sizes_kwh, limits_a)
        fuel_a += min(max(target_a - sum(batteries) - fuel_a, -ramp_a), ramp_a)
        fuel_a = min(max(fuel_a, -rated_a), rated_a)
        levels = [(1 - drawn / rest) / 2 for drawn, rest in zip(drawn_j, rests_j, strict=True)]
        fast = share_by_charge(demand - sum(batteries) - fuel_a, levels, rests_j)
        drawn_j = [j + step_s * grid.bus_v * a for j, a in zip(drawn_j, fast, strict=True)]
        socs = [
            soc - step_s / 3600 * amps / (amps_per_kw * size)
            for soc, amps, size in zip(socs, batteries, sizes_kwh, strict=True)
        ]
        rows.append((fast, batteries, share(fuel_a, grid.fuel_cell_kw), drawn_j, socs))
    names = ("supercapacitor_a", "battery_a", "fuel_cell_a", "drawn_j", "soc")
    return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))


def battery_share(demand_a: float, soc: float, rules: Rules) -> float:
    """The sigmoid hand-over to the fuel cells (4.41). A nearly empty battery still charges."""
    margin = soc - rules.handover_low_soc if demand_a > 0 else rules.handover_high_soc - soc
    return float(expit(rules.handover_steepness * margin))


def inner_loop(
    loops: Sequence[control.TransferFunction], filter_s: float, kept: float, omega: np.ndarray
) -> np.ndarray:
    """From demand to all stores' current (4.45), while the batteries keep the share `kept`.

    `loops` are the current loops of the supercapacitors, batteries and fuel cells.
    """
    fast, battery, fuel_cell = (loop(1j * omega) for loop in loops)
    return fast + (kept * battery + (1 - kept) * fuel_cell - fast) / (1j * omega * filter_s + 1)


def _mean(values: Sequence[float], weights: Sequence[float]) -> float:
    return sum(v * w for v, w in zip(values, weights, strict=True)) / sum(weights)
