"""The `[control]` section: what the controller aims at and how careful it is."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from wattahead.mpc.assets import Aims
from wattahead.pipelines.config.section import Duration, Fraction, NonNegative, Positive, Section
from wattahead.pipelines.config.tariff import clock_range

Band = Annotated[float, Field(gt=0, le=1)]


class ControlSection(Section):
    objective: Literal["bill", "grid-friendly"] = "bill"
    coverage: Annotated[float, Field(gt=0, lt=1)] | None = None
    reserve_soc: Fraction = 0.0
    grid_weight: Positive = 500.0
    dwell_weight: NonNegative = 400.0
    cycling_weight: NonNegative = 3.0
    controller: str | None = None
    plant_step: Duration | None = None
    droop: dict[str, NonNegative] | None = None
    discount: Annotated[float, Field(gt=0, le=1)] = Aims.discount
    curtailment_weight: NonNegative = Aims.curtailment_weight
    curtailment_from: Literal["available", "rating"] = "available"
    margin_cost_per_kwh: Positive | None = None
    solver: Literal["fast", "exact"] = "fast"
    time_limit_s: Positive = Aims.time_limit_s
    fuzzy_low_band: Band = Aims.fuzzy_low_band
    fuzzy_high_band: Band = Aims.fuzzy_high_band
    import_weight: NonNegative = Aims.import_weight
    peak_hours: str | None = None

    @field_validator("peak_hours")
    @classmethod
    def _within_a_day(cls, hours: str) -> str:
        start, end = clock_range(hours)
        if not 0 < start < end:
            raise ValueError('Give hours that lie within one day, like "16:00-20:00"')
        return hours
