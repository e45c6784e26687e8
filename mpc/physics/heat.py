"""A store of heat with one temperature, such as a building or a tank of water.

It is the first-order model `C dT/dt = H (T_ambient - T) + Q`, with the heat capacity C in kWh/K,
the heat loss coefficient H in kW/K and the heat flow Q in kW. Every function takes numbers or
arrays.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

WATER_KWH_PER_LITRE_K = 4.186 / 3600

Values = Any
"""A number, an array by step, or an expression of the optimiser."""
Cop = float | Sequence[tuple[float, float]]
"""A coefficient of performance: one number, or points of outdoor temperature in °C and COP."""


class StepResponse(NamedTuple):
    """The model's exact solution over one step in which its inputs are constant."""

    retention: float
    """The share of the difference to the ambient temperature that is left."""
    rise_k_per_kw: float
    """What each kW of heat adds to the temperature at the step's end."""


def step_response(capacity_kwh_per_k: float, loss_kw_per_k: float, hours: float) -> StepResponse:
    if not loss_kw_per_k:
        return StepResponse(1.0, hours / capacity_kwh_per_k)
    lost_share = -math.expm1(-hours * loss_kw_per_k / capacity_kwh_per_k)
    return StepResponse(1 - lost_share, lost_share / loss_kw_per_k)


def next_temp_c(step: StepResponse, temp_c: Values, ambient_c: Values, heat_kw: Values) -> Values:
    """The temperature at the end of a step."""
    return ambient_c + step.retention * (temp_c - ambient_c) + step.rise_k_per_kw * heat_kw


def cop_at(cop: Cop, outdoor_c: Values) -> Values:
    """The COP, linear between its points and constant beyond the first and the last."""
    if not isinstance(cop, Sequence):
        return cop + 0 * outdoor_c
    points_c, values = zip(*cop, strict=True)
    return np.interp(outdoor_c, points_c, values)


def outside_band_k(temp_c: Values, min_c: Values, max_c: Values) -> Values:
    """How far a temperature is below or above a band, and 0 inside it."""
    return np.maximum(np.maximum(min_c - temp_c, temp_c - max_c), 0)
