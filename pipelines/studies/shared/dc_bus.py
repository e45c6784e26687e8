"""The components file of a DC bus and its stores. `dc_bus.toml` has the default of each table."""

import math
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, Self

import control
from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from wattahead.errors import InputError
from wattahead.mpc.converters import observer
from wattahead.mpc.converters.splitting import Microgrid, SplitSettings, Supercapacitor
from wattahead.pipelines.config import assets
from wattahead.pipelines.config.section import Fraction, NonNegative, Positive, Section


class Bus(Section):
    voltage_v: Positive = 80.0
    tolerance: Annotated[float, Field(gt=0, le=1)] = 0.1
    capacitance_f: Positive
    kp: Positive
    ki: Positive
    observer_order: Annotated[int, Field(ge=1, le=8)] = 2
    observer_bandwidth_rad_s: Positive = 150.0
    observer_gains: Annotated[list[Positive], Field(min_length=2)] | None = None


class CurrentLoop(Section):
    inductance_h: Positive
    resistance_ohm: Positive
    kp: Positive
    ki: Positive

    def closed(self) -> control.TransferFunction:
        poles = [self.inductance_h, self.resistance_ohm + self.kp, self.ki]
        return control.tf([self.kp, self.ki], poles)


class Splitting(Section):
    filter_s: Annotated[float, Field(ge=0.05, le=60)] = 2.5
    restoration_s: Annotated[float, Field(ge=0.1, le=60)] = 10.0
    handover_low_soc: Fraction = 0.3
    handover_high_soc: Fraction = 0.8
    handover_steepness: Positive = 50.0
    fuel_cell_ramp_a_s: Positive = 1.0

    @model_validator(mode="after")
    def _handover_in_order(self) -> Self:
        if self.handover_low_soc >= self.handover_high_soc:
            raise ValueError("Set handover_low_soc below handover_high_soc")
        return self


class SupercapacitorSection(Section):
    capacitance_f: Positive
    rest_v: Positive
    min_v: NonNegative = 0.0

    @model_validator(mode="after")
    def _voltages_in_order(self) -> Self:
        if self.min_v >= self.rest_v:
            raise ValueError("Set min_v below rest_v")
        return self


class BatterySection(assets.BatterySection):
    """A site's battery table, whose defaults are those of an ideal battery."""

    max_charge_kw: NonNegative = math.inf
    max_discharge_kw: NonNegative = math.inf
    charge_efficiency: assets.Efficiency = 1.0
    discharge_efficiency: assets.Efficiency = 1.0
    min_soc: Fraction = 0.0
    max_soc: Fraction = 1.0


class FuelCellSection(Section):
    rated_kw: Positive


class Imbalance(Section):
    current_a: float
    duration_s: Annotated[float, Field(ge=0.1, le=600)]


# One store of a kind may be written [battery] as well as [[battery]], as in a site file.
_ONE_OR_MORE = BeforeValidator(lambda tables: [tables] if isinstance(tables, dict) else tables)


_THESIS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


class Components(Section):
    model_config = ConfigDict(validate_default=True)

    format: Literal[1] = 1
    bus: Bus = _THESIS["bus"]
    current_loop: CurrentLoop = _THESIS["current_loop"]
    battery_loop: CurrentLoop = _THESIS["battery_loop"]
    fuel_cell_loop: CurrentLoop = _THESIS["fuel_cell_loop"]
    splitting: Splitting = _THESIS["splitting"]
    supercapacitor: Annotated[list[SupercapacitorSection], _ONE_OR_MORE] = Field(
        default=_THESIS["supercapacitor"], min_length=1
    )
    battery: Annotated[list[BatterySection], _ONE_OR_MORE] = Field(
        default=_THESIS["battery"], min_length=1
    )
    fuel_cell: Annotated[list[FuelCellSection], _ONE_OR_MORE] = _THESIS["fuel_cell"]
    imbalance: Annotated[list[Imbalance], _ONE_OR_MORE] = Field(
        default=_THESIS["imbalance"], min_length=1, max_length=20
    )

    def default_warnings(self, *tables: str) -> list[str]:
        """A warning if a user's file leaves out any of these tables."""
        stated = self.model_fields_set
        left = ", ".join(f"[{table}]" for table in tables if table not in stated)
        return [f"The thesis's values stand in for {left}."] if stated and left else []

    def microgrid(self, units: Sequence[assets.BatterySection] = ()) -> Microgrid:
        """A site's battery `units`, if given, take the place of the file's slow stores."""
        batteries = units or self.battery
        return Microgrid(
            self.bus.voltage_v,
            SplitSettings(**self.splitting.model_dump()),
            [Supercapacitor(**each.model_dump()) for each in self.supercapacitor],
            [each.build() for each in batteries],
            [each.initial_soc for each in batteries],
            [] if units else [each.rated_kw for each in self.fuel_cell],
        )

    def responses(
        self, gains: list[float] | None
    ) -> tuple[control.TransferFunction, control.TransferFunction]:
        """The bus's response to imbalance and to noise, with these observer gains or none."""
        capacitance_f = self.bus.capacitance_f
        estimate = observer.estimate_filter(gains, capacitance_f) if gains else control.tf(0, 1)
        try:
            return observer.bus_responses(capacitance_f, *self._loops(), estimate)
        except InputError as error:
            if not gains:
                remedy = "Lower kp and ki, raise capacitance_f, or make [current_loop] faster."
            elif gains == self.bus.observer_gains:
                remedy = "Correct observer_gains, or leave them out to have them designed."
            else:
                remedy = "Lower observer_bandwidth_rad_s, or make [current_loop] faster."
            raise InputError(f"{error} {remedy}") from None

    def designed_gains(self) -> list[float]:
        """Gains with no higher a peak gain than the dual loop's, or than the file's own gains'."""
        bus = self.bus
        peak = min(observer.peak_gain(self.responses(g)[0]) for g in (None, bus.observer_gains))
        wanted = bus.observer_bandwidth_rad_s, bus.capacitance_f
        gains = observer.design_gains(bus.observer_order, *wanted)
        return observer.damped(gains, *wanted, self._loops(), peak)

    def rejection(self) -> control.TransferFunction:
        """The response from imbalance to voltage, with the stated or else the designed observer."""
        return self.responses(self.bus.observer_gains or self.designed_gains())[0]

    def _loops(self) -> tuple[control.TransferFunction, control.TransferFunction]:
        return control.tf([self.bus.kp, self.bus.ki], [1, 0]), self.current_loop.closed()
