"""One planning problem as plain numbers. Every solver reads the same ones."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from wattahead.mpc.outlook import Outlook
from wattahead.mpc.state import State

TERMINAL_SLICES = 40
"""The terminal value gives a price for each of so many equal slices of the battery's range."""


@dataclass(frozen=True)
class Margins:
    """What a plan keeps free in the battery for forecast errors, by direction and lead.

    Row 0 is kept for more net load than forecast, and row 1 for less.
    """

    energy_kwh: np.ndarray
    power_kw: np.ndarray


class Peak(NamedTuple):
    """A charge on the highest import over some of the horizon's steps."""

    steps: np.ndarray
    """Whether each step counts."""
    paid_kw: float
    """The peak that will be paid for in any case, so that import up to it adds nothing."""
    price_per_kw: float


class Allowance(NamedTuple):
    """Energy over some of the horizon's steps, beyond which each kWh costs more."""

    steps: np.ndarray
    """Whether each step counts."""
    flow: Literal["import_kw", "export_kw"]
    left_kwh: float
    surcharge: float


class QuadraticTerms(NamedTuple):
    """Costs per step on three squares."""

    grid: float = 0.0
    """On the squared grid power, in kW."""
    stored: float = 0.0
    """On the squared energy in the battery, in kWh."""
    gain: float = 0.0
    """On the squared change of that energy in a step."""


NO_QUADRATIC_TERMS = QuadraticTerms()


@dataclass(frozen=True)
class Objective:
    """What a plan minimises, in the tariff's currency. Prices are per kWh, and arrays by step."""

    import_price: np.ndarray
    export_price: np.ndarray
    discharge_price: np.ndarray
    curtailment_price: np.ndarray
    shedding_price: float
    margin_price: float
    """On each kWh by which a step ends inside the reserve or a margin."""
    terminal_value: np.ndarray
    """What a kWh left in the battery is worth, in each slice from `min_soc` up to `max_soc`."""
    replacement_price: float
    """The price of the energy that is needed after the horizon, which stored energy replaces."""
    top_price: float
    """The price of the dearest kWh in sight. Penalties are multiples of it."""
    peaks: tuple[Peak, ...] = ()
    allowances: tuple[Allowance, ...] = ()
    quadratic: QuadraticTerms = NO_QUADRATIC_TERMS
    mode_change_price: float = 0.0
    """On each change of the battery's mode."""
    store_values: Mapping[str, float] = field(default_factory=dict)
    """By name, what a kWh left in another store is worth, where past days have shown it."""


@dataclass(frozen=True)
class Problem:
    """All that changes from one plan of a system to the next."""

    outlook: Outlook
    state: State
    objective: Objective
    margins: Margins | None = None
    errors_kw: np.ndarray | None = None
    """Equally likely paths of actual minus forecast net load, by scenario and lead."""
