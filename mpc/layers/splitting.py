"""Share a DC bus's demand among its stores (Nair's thesis, sections 4.2 and 4.3)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from wattahead.errors import InputError

_STEP_S = 5e-4
_STEPS_A_ROW = 20


@dataclass(frozen=True)
class Microgrid:
    """A bus and its stores. Currents are on the bus side; positive is discharge."""

    bus_v: float = 80.0
    bus_f: float = 2.72e-3
    kp: float = 2.0
    ki: float = 20.0
    filter_s: float = 2.5
    supercapacitor_v: float = 35.0
    supercapacitor_f: float = 20.0
    restoration_s: float = 10.0
    battery_wh: float = 4.0
    battery_socs: Sequence[float] = (0.5, 0.6)
    handover_socs: tuple[float, float] = (0.3, 0.8)
    fuel_cell_kw: Sequence[float] = (0.4, 0.6)
    fuel_cell_ramp_a_s: float = 1.0


def share(demand: float, weights: Sequence[float]) -> list[float]:
    """The demand in proportion to the weights, or in equal parts if all are zero."""
    total = sum(weights)
    return [demand * (weight / total if total else 1 / len(weights)) for weight in weights]


def battery_currents(
    demand_a: float, socs: Sequence[float], low: float, high: float
) -> list[float]:
    """Each battery's part: a sigmoid hand-over (4.41), then sharing by charge (4.48)."""
    mean = sum(socs) / len(socs)
    margin = mean - low if demand_a > 0 else high - mean
    weights = [(soc if demand_a > 0 else 1 - soc) ** 3 for soc in socs]
    return share(demand_a / (1 + math.exp(-50 * margin)), weights)


def simulate(grid: Microgrid, imbalance_a: Sequence[float]) -> list[dict[str, float]]:
    """One row each 10 ms, for one imbalance current a second. Current loops are ideal."""
    if grid.kp * _STEP_S > grid.bus_f or grid.ki * _STEP_S > grid.kp / 10:
        raise InputError("the voltage loop is too fast for ideal current loops. Lower kp or ki.")
    row_s = _STEP_S * _STEPS_A_ROW
    bus_v, cap_v, socs = grid.bus_v, grid.supercapacitor_v, list(grid.battery_socs)
    integral = slow_a = fuel_a = 0.0
    ramp_a, rated_a = grid.fuel_cell_ramp_a_s * row_s, 1e3 * sum(grid.fuel_cell_kw) / grid.bus_v
    restore_a_v = grid.supercapacitor_f * cap_v / (grid.bus_v * grid.restoration_s)
    rows = []
    for index in range(round(len(imbalance_a) / row_s)):
        target_a = slow_a + restore_a_v * (grid.supercapacitor_v - cap_v)
        batteries = battery_currents(target_a, socs, *grid.handover_socs)
        fuel_a += min(max(target_a - sum(batteries) - fuel_a, -ramp_a), ramp_a)
        fuel_a = min(max(fuel_a, -rated_a), rated_a)
        stores_a, squared_v = sum(batteries) + fuel_a, cap_v**2
        for _ in range(_STEPS_A_ROW):
            integral += _STEP_S * (grid.bus_v - bus_v)
            demand_a = grid.kp * (grid.bus_v - bus_v) + grid.ki * integral
            slow_a += (demand_a - slow_a) * -math.expm1(-_STEP_S / grid.filter_s)
            squared_v -= 2 * _STEP_S * (demand_a - stores_a) * bus_v / grid.supercapacitor_f
            bus_v += _STEP_S * (demand_a - imbalance_a[int(index * row_s)]) / grid.bus_f
        drain = row_s * bus_v / (3600 * grid.battery_wh)
        socs = [soc - drain * amps for soc, amps in zip(socs, batteries, strict=True)]
        if squared_v <= 0 or bus_v <= 0 or min(socs) < 0 or max(socs) > 1:
            raise InputError(f"a store runs out at {index * row_s:.1f} s. Use larger components.")
        cap_v = math.sqrt(squared_v)
        row = {"time_s": (index + 1) * row_s, "bus_v": bus_v, "supercapacitor_v": cap_v}
        row["supercapacitor_a"] = demand_a - stores_a
        for n, (amps, soc) in enumerate(zip(batteries, socs, strict=True), 1):
            row |= {f"battery_{n}_a": amps, f"battery_{n}_soc": soc}
        for n, amps in enumerate(share(fuel_a, grid.fuel_cell_kw), 1):
            row[f"fuel_cell_{n}_a"] = amps
        rows.append(row)
    return rows
