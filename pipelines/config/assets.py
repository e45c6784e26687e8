"""The sections that describe a site's hardware."""

import math
from typing import Annotated, Any, Self

from pydantic import Field, StringConstraints, model_validator

from wattahead.mpc.assets.battery import Battery
from wattahead.mpc.assets.grid import Grid
from wattahead.mpc.modes import Outage
from wattahead.mpc.physics.ageing import Chemistry
from wattahead.pipelines.config.section import Fraction, NonNegative, Positive, Section

Efficiency = Annotated[float, Field(gt=0, le=1)]
Column = Annotated[str, StringConstraints(to_lower=True, min_length=1)]
_LINES = ("charge_lines", "discharge_lines")


class RenewableSection(Section):
    peak_kw: Positive


class OrientedArraySection(Section):
    peak_kw: Positive
    tilt_deg: Annotated[float, Field(ge=0, le=90)]
    azimuth_deg: Annotated[float, Field(ge=0, le=360)]
    """Clockwise from north, so that 180 is south."""


class PvSection(RenewableSection):
    arrays: list[OrientedArraySection] = Field(default_factory=list)
    switchable: bool = False


class InverterSection(Section):
    max_ac_kw: Positive


class LineSection(Section):
    """A limit on power, as a straight line over the state of charge."""

    at_empty_kw: float
    at_full_kw: float


class StorageSection(Section):
    """What the battery and the other stores have in common."""

    capacity_kwh: Positive
    max_charge_kw: NonNegative
    max_discharge_kw: NonNegative
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    min_soc: Fraction = 0.1
    max_soc: Fraction = 0.9
    initial_soc: Fraction = 0.5
    charge_lines: list[LineSection] = Field(default_factory=list, init=False)
    discharge_lines: list[LineSection] = Field(default_factory=list, init=False)
    self_discharge_per_day: Annotated[float, Field(ge=0, lt=1)] = 0.0
    value_per_kwh: NonNegative | None = None
    target_soc: Fraction = 0.0
    soc_weight: NonNegative = 0.0
    cycling_weight: NonNegative = 0.0
    power_weight: NonNegative = 0.0

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if self.min_soc >= self.max_soc:
            raise ValueError(f"Set min_soc ({self.min_soc}) below max_soc ({self.max_soc})")
        return self

    @model_validator(mode="after")
    def _lines_leave_power(self) -> Self:
        middle = (self.min_soc + self.max_soc) / 2
        for key in _LINES:
            for line in getattr(self, key):
                if line.at_empty_kw + (line.at_full_kw - line.at_empty_kw) * middle <= 0:
                    raise ValueError(
                        f"One of {key} allows no power at a charge of {middle:g}. Write limits as "
                        "positive kW in both directions; `wattahead fit-limits` prints them"
                    )
        return self

    def parameters(self) -> dict[str, Any]:
        """The keys that all stores have, as the arguments of an asset."""
        lines = {
            key: tuple((x.at_empty_kw, x.at_full_kw) for x in getattr(self, key)) for key in _LINES
        }
        return self.model_dump(include=set(StorageSection.model_fields)) | lines


class BatterySection(StorageSection):
    guards_lines: bool = Field(default=True, init=False)
    standby_kw: NonNegative = 0.0
    running_loss_kw: NonNegative = 0.0
    chemistry: Chemistry = "lfp"

    @model_validator(mode="after")
    def _losses_are_small(self) -> Self:
        rating_kw = max(self.max_charge_kw, self.max_discharge_kw)
        for key in ("standby_kw", "running_loss_kw"):
            if getattr(self, key) > rating_kw / 2:
                raise ValueError(f"{key} is over half the battery's power. Give it in kW, not W")
        return self

    def build(self) -> Battery:
        own = BatterySection.model_fields.keys() - StorageSection.model_fields.keys()
        return Battery(**self.parameters(), **self.model_dump(include=own))


class GridSection(Section):
    max_import_kw: NonNegative = math.inf
    max_export_kw: NonNegative = math.inf
    battery_may_import: bool = True
    battery_may_export: bool = True
    import_limit_column: Column | None = None
    export_limit_column: Column | None = None
    connected: bool = True
    unserved_cost_per_kwh: NonNegative = 0.0

    @model_validator(mode="after")
    def _island_is_whole(self) -> Self:
        if self.connected:
            return self
        if unused := sorted(self.model_fields_set - {"connected", "unserved_cost_per_kwh"}):
            raise ValueError(f"With connected = false there is no link. Remove {unused[0]}")
        if not self.unserved_cost_per_kwh:
            raise ValueError(
                "With no grid, a blackout would look like a saving. Add unserved_cost_per_kwh, "
                "well above the cost of fuel"
            )
        return self

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.import_limit_column, self.export_limit_column) if name]

    def build(self, outages: tuple[Outage, ...]) -> Grid:
        return Grid(**self.model_dump(exclude={"unserved_cost_per_kwh"}), outages=outages)
