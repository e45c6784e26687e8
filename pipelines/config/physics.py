"""The tables that model a site's battery and PV from their cells."""

from typing import Annotated

from pydantic import Field

from wattahead.pipelines.config.section import NonNegative, Positive, Section


class CellsSection(Section):
    capacity_cost_per_kwh: NonNegative = 0.0


class ArraySection(Section):
    cells: Annotated[int, Field(gt=0)]
    photocurrent_a: Positive
    saturation_current_a: Annotated[float, Field(gt=0, lt=1e-2)]
    ideality: Annotated[float, Field(ge=0.5, le=5)]
    shunt_ohm: Positive
