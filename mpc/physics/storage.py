"""The storage equation and a store's power limits.

The simulator, cvxpy and the compiled solvers all call these functions. Their `storage` is either
a `Storage` or its `record`, which has the same fields.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from wattahead.mpc.compiling import Record, compilable

PowerLimit = tuple[float, float]
"""A limit on power that is linear in the state of charge, as its kW when empty and when full."""

RECORD_FIELDS = (
    "capacity_kwh",
    "max_charge_kw",
    "max_discharge_kw",
    "charge_efficiency",
    "discharge_efficiency",
    "min_soc",
    "max_soc",
    "self_discharge_per_day",
    "running_loss_kw",
)
RECORD = np.dtype([(name, float) for name in RECORD_FIELDS])
_NO_LIMIT = (1e12, 1e12)


@dataclass(frozen=True)
class Storage:
    """The physical parameters of a battery or any other store. Positive power is discharge."""

    capacity_kwh: float
    max_charge_kw: float
    max_discharge_kw: float
    charge_efficiency: float = 0.95
    discharge_efficiency: float = 0.95
    min_soc: float = 0.1
    max_soc: float = 0.9
    self_discharge_per_day: float = 0.0
    """The share of its charge that it loses in a day."""
    charge_lines: tuple[PowerLimit, ...] = ()
    discharge_lines: tuple[PowerLimit, ...] = ()
    """Power stays under each of these, at both ends of a step (Gomez Ancas et al., II-C)."""
    running_loss_kw: float = field(default=0.0, kw_only=True)
    """What its converter loses at any power but 0. So its efficiency falls at low power."""

    @property
    def rating_kw(self) -> float:
        return max(self.max_charge_kw, self.max_discharge_kw)

    def record(self, **changes: float) -> Record:
        """The parameters as compiled code reads them, without the SoC power limits."""
        values = tuple(changes.get(name, getattr(self, name)) for name in RECORD_FIELDS)
        return np.array([values], RECORD)[0]

    def power_limits(self, count: int = 0) -> np.ndarray:
        """The SoC power limits by direction (charge, discharge), limit, and end (empty, full).

        Limits that never bind fill both directions up to the same number, of at least `count`.
        """
        sides = self.charge_lines, self.discharge_lines
        count = max(count, *map(len, sides))
        padded = [[*side, *[_NO_LIMIT] * (count - len(side))] for side in sides]
        return np.array(padded, float).reshape(2, count, 2)

    def scaled(self, factor: float) -> Self:
        """The same store in another size, in both energy and power."""
        return replace(
            self,
            capacity_kwh=factor * self.capacity_kwh,
            max_charge_kw=factor * self.max_charge_kw,
            max_discharge_kw=factor * self.max_discharge_kw,
            running_loss_kw=factor * self.running_loss_kw,
            charge_lines=tuple((factor * a, factor * b) for a, b in self.charge_lines),
            discharge_lines=tuple((factor * a, factor * b) for a, b in self.discharge_lines),
        )

    def power_range_kw(
        self, soc: float, hours: float, soc_limits: tuple[float, float] | None = None
    ) -> tuple[float, float]:
        """The lowest and highest power that it can hold for a step without passing any limit.

        `soc_limits` take the place of its own `min_soc` and `max_soc`.
        """
        low, high = soc_limits or (self.min_soc, self.max_soc)
        least, most = range_between_kw(self, soc, hours, low, high)
        return _under_limits_kw(
            self, self.charge_lines, self.discharge_lines, soc, hours, least, most
        )

    def next_soc(self, soc: float, power_kw: float, hours: float) -> float:
        """The state of charge after a step at this power."""
        return next_soc(self, soc, power_kw, hours)

    def conversion_loss_kwh(self, power_kw: np.ndarray, hours: float) -> float:
        """The energy that charging and discharging lose over steps of these powers."""
        drawn_kw = power_kw + self.running_loss_kw * (power_kw != 0)
        gains_kwh = gain_kwh(self, np.maximum(-drawn_kw, 0), np.maximum(drawn_kw, 0), hours)
        return float(np.sum(-power_kw * hours - gains_kwh))


@compilable
def gain_kwh(storage: Record, charge_kw: Any, discharge_kw: Any, hours: float) -> Any:
    """The energy that these flows add to the store. They may be arrays or cvxpy expressions."""
    return hours * (
        storage.charge_efficiency * charge_kw - discharge_kw / storage.discharge_efficiency
    )


@compilable
def running_gain_kwh(storage: Record, power_kw: float, hours: float) -> float:
    """The energy that a signed power adds to the store while its converter runs."""
    drawn_kw = power_kw + storage.running_loss_kw
    return gain_kwh(storage, max(-drawn_kw, 0.0), max(drawn_kw, 0.0), hours)


@compilable
def gain_at_power_kwh(storage: Record, power_kw: float, hours: float) -> float:
    """The energy that a signed power adds to the store. At no power, its converter rests."""
    return running_gain_kwh(storage, power_kw, hours) if power_kw else 0.0


@compilable
def power_for_gain_kw(storage: Record, added_kwh: float, hours: float) -> float:
    """The signed power that adds this energy to the store."""
    factor = 1 / storage.charge_efficiency if added_kwh > 0 else storage.discharge_efficiency
    return -added_kwh / hours * factor - (storage.running_loss_kw if added_kwh else 0.0)


@compilable
def retention(storage: Record, hours: float) -> float:
    """The share of its charge that self-discharge leaves after this time."""
    if storage.self_discharge_per_day == 0:
        return 1.0
    return (1 - storage.self_discharge_per_day) ** (hours / 24)


@compilable
def next_soc(storage: Record, soc: float, power_kw: float, hours: float) -> float:
    """The state of charge after a step. Self-discharge acts on the charge at its start."""
    added_kwh = gain_at_power_kwh(storage, power_kw, hours)
    return soc * retention(storage, hours) + added_kwh / storage.capacity_kwh


@compilable
def power_to_reach_kw(storage: Record, soc: float, end_soc: float, hours: float) -> float:
    """The signed power that ends a step at `end_soc`, whatever the ratings."""
    added_kwh = (end_soc - soc * retention(storage, hours)) * storage.capacity_kwh
    return power_for_gain_kw(storage, added_kwh, hours)


@compilable
def range_between_kw(
    storage: Record, soc: float, hours: float, min_soc: float, max_soc: float
) -> tuple[float, float]:
    """The powers that keep to the ratings and to these limits. Resting is always allowed."""
    resting = soc * retention(storage, hours)
    filling = power_to_reach_kw(storage, soc, max_soc, hours) if resting < max_soc else 0.0
    emptying = max(power_to_reach_kw(storage, soc, min_soc, hours), 0.0)
    return max(filling, -storage.max_charge_kw), min(emptying, storage.max_discharge_kw)


@compilable
def rated_range_kw(storage: Record, soc: float, hours: float) -> tuple[float, float]:
    """The powers that keep to the ratings and to its own limits of charge."""
    return range_between_kw(storage, soc, hours, storage.min_soc, storage.max_soc)


@compilable
def _under_limit_kw(storage: Record, limit: Any, soc: float, hours: float, sign: float) -> float:
    """The most power under `limit` at both ends of a step. `sign` is 1 for discharge, else -1."""
    at_empty_kw, slope_kw = limit[0], limit[1] - limit[0]
    # Each kW moves the charge, and with it the limit at the step's end, by this much.
    moved_kwh = gain_kwh(storage, max(-sign, 0.0), max(sign, 0.0), hours)
    feedback = slope_kw * moved_kwh / storage.capacity_kwh
    at_rest_kw = at_empty_kw + slope_kw * soc * retention(storage, hours)
    at_end_kw = at_rest_kw / (1 - feedback) if feedback < 1 else math.inf
    return max(min(at_empty_kw + slope_kw * soc, at_end_kw), 0.0)


@compilable
def _under_limits_kw(
    storage: Record,
    charge_limits: Any,
    discharge_limits: Any,
    soc: float,
    hours: float,
    least: float,
    most: float,
) -> tuple[float, float]:
    """The part of a range of power that keeps to the SoC power limits."""
    for limit in charge_limits:
        least = max(least, -_under_limit_kw(storage, limit, soc, hours, -1.0))
    for limit in discharge_limits:
        most = min(most, _under_limit_kw(storage, limit, soc, hours, 1.0))
    return least, most


@compilable
def power_range_kw(
    storage: Record, charge_limits: Any, discharge_limits: Any, soc: float, hours: float
) -> tuple[float, float]:
    """The powers that keep to the ratings, the limits of charge and the SoC power limits."""
    least, most = rated_range_kw(storage, soc, hours)
    return _under_limits_kw(storage, charge_limits, discharge_limits, soc, hours, least, most)
