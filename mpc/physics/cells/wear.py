"""Simple models of the cells' ageing, which an optimiser can use."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
from scipy.optimize import nnls

from wattahead.mpc.physics.cells import circuit
from wattahead.mpc.physics.cells.electrodes import side_current_a
from wattahead.mpc.physics.cells.pack import Pack
from wattahead.mpc.physics.storage import Storage, power_for_gain_kw

_LEVELS, _RAMP_HOURS = 7, 4


@dataclass(frozen=True)
class FittedWear:
    """A convex model of the kWh of capacity that a battery loses."""

    per_kwh: float
    """The loss for each kWh of discharge."""
    per_square_hour: float
    """The loss per hour, for each squared kWh of stored energy."""
    explained: float
    """The share of the variance among the trial days that the two terms account for."""


@cache
def fitted_wear(battery: Storage) -> FittedWear:
    """Fit the model to simulated days of one cycle each, between pairs of charge levels."""
    ramp = np.arange(1, _RAMP_HOURS + 1) / _RAMP_HOURS
    shape = np.concatenate([ramp, np.ones(12 - _RAMP_HOURS), 1 - ramp, np.zeros(12 - _RAMP_HOURS)])
    days = []
    for low, high in combinations(np.linspace(battery.min_soc, battery.max_soc, _LEVELS), 2):
        pack, soc, given, squares = Pack(battery), low, 0.0, 0.0
        for target in low + (high - low) * shape:
            wanted = power_for_gain_kw(battery, (target - soc) * battery.capacity_kwh, 1.0)
            power = float(np.clip(wanted, *pack.power_range_kw(soc, 1.0)))
            soc = pack.next_soc(soc, power, 1.0)
            given, squares = given + max(power, 0), squares + (soc * battery.capacity_kwh) ** 2
        days.append((given, squares, pack.fade * battery.capacity_kwh))
    terms, lost = np.array(days)[:, :2], np.array(days)[:, 2]
    (per_kwh, per_square_hour), residual = nnls(terms, lost)
    explained = 1 - residual**2 / max(lost.var() * len(lost), 1e-30)
    return FittedWear(float(per_kwh), float(per_square_hour), float(explained))


@cache
def charging_fade(points: int = 201) -> np.ndarray:
    """The fade from charging an empty cell up to each of evenly spaced levels.

    The side current is in proportion to the charging current, so the rate hardly matters.
    """
    middles = (np.arange(points - 1) + 0.5) / (points - 1)
    shares = [
        side_current_a(soc, -circuit.MOST_CHARGE_A) / circuit.MOST_CHARGE_A for soc in middles
    ]
    return np.concatenate([[0.0], np.cumsum(shares) / (points - 1)])
