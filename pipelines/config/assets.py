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
    """The plant's rated power."""


class OrientedArraySection(Section):
    peak_kw: Positive
    """The array's rated power."""
    tilt_deg: Annotated[float, Field(ge=0, le=90)]
    """The angle between the modules and the horizontal."""
    azimuth_deg: Annotated[float, Field(ge=0, le=360)]
    """The direction that the modules face, clockwise from north, so that 180 is south."""


class PvSection(RenewableSection):
    arrays: list[OrientedArraySection] = Field(default_factory=list)
    """One array of the plant. Arrays matter most while there is little data to learn from. By
    default the plant faces the equator."""
    switchable: bool = False
    """Whether the PV can be switched off even where the load could use it. That pays while the
    import price is negative."""


class InverterSection(Section):
    max_ac_kw: Positive
    """The most that passes between its DC side and the site, either way. PV above it can still
    charge the battery."""


class LineSection(Section):
    """A limit on power, as a straight line over the state of charge."""

    at_empty_kw: float
    """The line's value at a state of charge of 0."""
    at_full_kw: float
    """The line's value at a state of charge of 1."""


class StorageSection(Section):
    """What the battery and the other stores have in common."""

    capacity_kwh: Positive
    """The energy that it holds when full."""
    max_charge_kw: NonNegative
    """The most power that it takes."""
    max_discharge_kw: NonNegative
    """The most power that it gives."""
    charge_efficiency: Efficiency = 0.95
    """The share of the energy taken that is stored."""
    discharge_efficiency: Efficiency = 0.95
    """The share of the energy drawn from storage that reaches the site."""
    min_soc: Fraction = 0.1
    """The lowest state of charge that it may be driven to."""
    max_soc: Fraction = 0.9
    """The highest state of charge that it may be driven to."""
    initial_soc: Fraction = 0.5
    """The state of charge at the start of a backtest."""
    charge_lines: list[LineSection] = Field(default_factory=list, init=False)
    """A limit on the charging power, as a straight line over the state of charge. `wattahead
    fit-limits` fits such lines to measurements."""
    discharge_lines: list[LineSection] = Field(default_factory=list, init=False)
    """A limit on the discharging power, as a straight line over the state of charge."""
    self_discharge_per_day: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """The share of its charge that it loses in a day."""
    value_per_kwh: NonNegative | None = None
    """What a stored kWh is worth at the end of a plan. By default this is learned from the last
    days' prices and flows."""
    target_soc: Fraction = 0.0
    """The state of charge that `soc_weight` pulls towards."""
    soc_weight: NonNegative = 0.0
    """The cost per hour of the squared distance from `target_soc`. It is not billed."""
    cycling_weight: NonNegative = 0.0
    """The cost per hour of the squared change of the state of charge in a step. It is not
    billed."""
    power_weight: NonNegative = 0.0
    """The cost per hour of its squared power in kW. It is not billed."""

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
    """Whether the battery keeps its lines by itself. If not, backtests let it be driven past them,
    and report `violation_pct` and `largest_excess_kw`."""
    standby_kw: NonNegative = 0.0
    """What the battery's system draws from the site at all times. Leave it out if the measured load
    includes it."""
    running_loss_kw: NonNegative = 0.0
    """What the converter loses whenever it charges or discharges, beside its efficiencies."""
    chemistry: Chemistry = "lfp"
    """Which model of ageing gives `fade_pct`: lithium iron phosphate or lithium manganese oxide."""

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
    """The most that the site may import. By default there is no limit."""
    max_export_kw: NonNegative = math.inf
    """The most that the site may export. By default there is no limit."""
    battery_may_import: bool = True
    """Whether the battery may charge from the grid."""
    battery_may_export: bool = True
    """Whether the battery may discharge into the grid."""
    import_limit_column: Column | None = None
    """The data column with a lower limit on import for some steps, in kW. A blank is no further
    limit."""
    export_limit_column: Column | None = None
    """The data column with a lower limit on export for some steps, in kW. A blank is no further
    limit."""
    connected: bool = True
    """Whether the site has a grid at all. An island sets it to false."""
    unserved_cost_per_kwh: NonNegative = 0.0
    """The cost that is billed on load that is shed. An island needs it. Whatever it is, a plan
    sheds load only as a last resort."""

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
        return list(self.build(outages=()).columns)

    def build(self, outages: tuple[Outage, ...]) -> Grid:
        return Grid(**self.model_dump(exclude={"unserved_cost_per_kwh"}), outages=outages)
