"""The tables that model a site's battery and PV from their cells."""

from typing import Annotated

from pydantic import Field

from wattahead.pipelines.config.section import NonNegative, Positive, Section


class CellsSection(Section):
    capacity_cost_per_kwh: NonNegative = 0.0
    """What each kWh of lost capacity costs. Above 0, plans weigh wear against the bill."""


class ArraySection(Section):
    cells: Annotated[int, Field(gt=0)]
    """The number of cells in the array."""
    photocurrent_a: Positive
    """One cell's photocurrent under 1000 W/m²."""
    saturation_current_a: Annotated[float, Field(gt=0, lt=1e-2)]
    """The saturation current of one cell's diode."""
    ideality: Annotated[float, Field(ge=0.5, le=5)]
    """The diode's ideality factor."""
    shunt_ohm: Positive
    """One cell's shunt resistance."""
