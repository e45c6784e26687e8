"""Find each series' unit, and the conversion from it to the unit in the quantity's name."""

import re
from typing import NamedTuple

import numpy as np

from wattahead.errors import InputError
from wattahead.features.readers.options import Options, option_hint
from wattahead.features.readers.tables import Table
from wattahead.features.readers.vocabulary import (
    CONSUMPTION,
    ENERGY_KWH,
    POWER_KW,
    price_unit_in,
    unit_in,
)

_PRICE_UNITS = {
    "kwh": (1.0, "price per kWh"),
    "ct/kwh": (1e-2, "cents per kWh"),
    "mwh": (1e-3, "price per MWh"),
}
_SPEEDS_M_S = {"km/h": 1 / 3.6, "mph": 0.44704, "mp/h": 0.44704, "kn": 1852 / 3600}


class Conversion(NamedTuple):
    factor: float
    offset: float
    written_unit: str


def power_unit(name: str, label: str, table: Table, options: Options) -> str:
    """Return the lower-case unit of a power or an energy, or "" if nothing states it."""
    in_label = table.profile.unit if table.profile.wrong_units_in_headers else unit_in(label)
    option = options.units.get("load_kw" if name == CONSUMPTION else name)
    stated = (option, in_label, options.unit, table.unit, table.profile.unit)
    unit = next(filter(None, stated), "").lower()
    return unit if unit in POWER_KW | ENERGY_KWH else ""


def price_unit(
    name: str, label: str, values: np.ndarray, table: Table, options: Options, for_power: bool
) -> str:
    """Return "kwh", "ct/kwh" or "mwh" for a price, or refuse a price whose unit nothing shows.

    `for_power` says that the general `unit` option is there for the table's powers or energies.
    """
    own, general = options.units.get(name, "").lower(), (options.unit or "").lower()
    in_label = price_unit_in(label)
    stated = (
        # "kWh" says nothing of the coin, so a header's cents still hold.
        None if (own, in_label) == ("kwh", "ct/kwh") else own,
        in_label,
        None if for_power and general == "kwh" else general,
        table.price_unit,
        (table.profile.price_unit or "").lower(),
    )
    if unit := next((unit for unit in stated if unit in _PRICE_UNITS), None):
        return unit
    sizes = np.abs(values[~np.isnan(values)])
    # No market or tariff stays below 1 in cents per kWh, or per MWh.
    if label == name.lower() or "price" not in name or (sizes < 1).sum() >= 0.95 * len(sizes):
        return "kwh"
    raise InputError(
        f"'{label}' is about {np.median(sizes):.4g}, and does not say per what. Give {name}=MWh, "
        f"{name}=kWh or {name}=ct/kWh with {option_hint('units')}."
    )


def conversion(name: str, label: str, unit: str, values: np.ndarray) -> Conversion:
    """Return how to turn a series' `values` into the unit in the quantity's `name`."""
    if name.endswith("_kw"):
        return Conversion(
            (POWER_KW | ENERGY_KWH)[unit], 0, unit.replace("w", "W").replace("m", "M")
        )
    if name.endswith("temp_c"):
        if re.search(r"°f|fahrenheit|[\[(]f[\])]|deg ?f|temperature_?f\b", label):
            return Conversion(5 / 9, -160 / 9, "°F")
        in_kelvin = (values > 200).any() and not (values <= 200).any()
        return Conversion(1, -273.15, "K") if in_kelvin else Conversion(1, 0, "°C")
    if name == "wind_speed_m_s":
        written = next(
            (each for each in _SPEEDS_M_S if re.search(rf"(\b|speed){each}\b", label)), "m/s"
        )
        return Conversion(_SPEEDS_M_S.get(written, 1), 0, written)
    if name == "ghi_w_m2":
        return Conversion(1, 0, "W/m²")
    factor, written = _PRICE_UNITS[unit]
    return Conversion(factor, 0, written)
