"""Several `[[battery]]` tables, planned as one battery."""

from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, TypeAdapter

from wattahead.pipelines.config.assets import BatterySection


class Bank(BatterySection):
    """The one battery that the controllers see. `mpc.converters.sharing` splits its power again."""

    units: list[BatterySection]


def units_of(battery: BatterySection) -> list[BatterySection]:
    """The batteries that a site really has."""
    return battery.units if isinstance(battery, Bank) else [battery]


def _pooled(tables: object) -> object:
    if not isinstance(tables, list):
        return tables
    units = TypeAdapter(list[BatterySection]).validate_python(tables)
    if len(units) < 2:
        return units[0] if units else None
    sizes_kwh = np.array([unit.capacity_kwh for unit in units])
    usable_kwh = sizes_kwh * [unit.max_soc - unit.min_soc for unit in units]

    def values(key: str) -> np.ndarray:
        return np.array([getattr(unit, key) for unit in units])

    pooled = {"capacity_kwh": sizes_kwh.sum()}
    for key in ("min_soc", "max_soc", "initial_soc"):
        pooled[key] = np.average(values(key), weights=sizes_kwh)
    for key in ("charge_efficiency", "discharge_efficiency"):
        pooled[key] = np.average(values(key), weights=usable_kwh)
    # The sum of the ratings lasts only until the quickest unit is empty or full. This is the
    # power that they can keep up together over the whole range.
    for key in ("max_charge_kw", "max_discharge_kw"):
        pooled[key] = (values(key) / usable_kwh).min() * usable_kwh.sum()
    pooled |= {key: values(key).sum() for key in ("standby_kw", "running_loss_kw")}
    chemistry = units[int(sizes_kwh.argmax())].chemistry
    return Bank(
        units=units, chemistry=chemistry, **{key: float(value) for key, value in pooled.items()}
    )


Batteries = Annotated[
    BatterySection | None,
    BeforeValidator(_pooled, json_schema_input_type=BatterySection | list[BatterySection]),
]
