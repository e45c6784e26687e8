"""The `[control]` section: what the controller aims at and how careful it is."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from wattahead.mpc.costs.quadratic import GridFriendly
from wattahead.mpc.windows import clock_range
from wattahead.pipelines.config.section import Duration, Fraction, NonNegative, Positive, Section

Band = Annotated[float, Field(gt=0, le=1)]


class ControlSection(Section):
    objective: Literal["bill", "grid-friendly"] = "bill"
    coverage: Annotated[float, Field(gt=0, lt=1)] | None = None
    risk: Annotated[float, Field(ge=0, lt=1)] | None = None
    reserve_soc: Fraction = 0.0
    mode_change_cost: NonNegative | None = None
    grid_weight: Positive = 500.0
    dwell_weight: NonNegative = 400.0
    cycling_weight: NonNegative = 3.0
    controller: str | None = None
    plant_step: Duration | None = None
    droop: dict[str, NonNegative] | None = None
    discount: Annotated[float, Field(gt=0, le=1)] = 1.0
    curtailment_weight: NonNegative = 0.0
    curtailment_from: Literal["available", "rating"] = "available"
    margin_cost_per_kwh: Positive | None = None
    solver: Literal["fast", "exact"] = "fast"
    time_limit_s: Positive = 10.0
    fuzzy_low_band: Band = 0.1
    fuzzy_high_band: Band = 0.1
    generator_start_soc: Fraction | None = None
    generator_stop_soc: Fraction | None = None
    store_charge_soc: Fraction | None = None
    store_discharge_soc: Fraction | None = None
    import_weight: NonNegative = 1.0
    peak_hours: str | None = None

    @field_validator("peak_hours")
    @classmethod
    def _within_a_day(cls, hours: str) -> str:
        start, end = clock_range(hours)
        if not 0 < start < end:
            raise ValueError('Give hours that lie within one day, like "16:00-20:00"')
        return hours

    @model_validator(mode="after")
    def _leaves_a_choice(self) -> Self:
        if self.risk is not None and (self.controller or self.coverage or self.objective != "bill"):
            raise ValueError(
                "With a risk, training chooses the controller and its coverage by the bill. Remove "
                "risk, or else controller, coverage and objective"
            )
        return self

    def settings(self) -> dict[str, Any]:
        """Its keys, from which each controller takes the parameters that it has."""
        smooth = GridFriendly(self.grid_weight, self.dwell_weight, self.cycling_weight)
        return self.model_dump() | {"objective": None if self.objective == "bill" else smooth}
