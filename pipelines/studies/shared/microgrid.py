"""The components file of a DC bus and its stores. A table that is left out is the thesis's."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import control
from pydantic import BeforeValidator, Field, model_validator

from wattahead.errors import InputError
from wattahead.mpc.converters import observer
from wattahead.mpc.converters.splitting import Microgrid, Rules, Supercapacitor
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
    """A site's battery table, but ideal in whatever is left out."""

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


class Components(Section):
    format: Literal[1] = 1
    bus: Bus = Bus(capacitance_f=2.72e-3, kp=2, ki=20, observer_gains=[8218.131, 3453.284, 22.24])
    current_loop: CurrentLoop = CurrentLoop(
        inductance_h=34.3e-6, resistance_ohm=0.043, kp=0.134, ki=96.231
    )
    battery_loop: CurrentLoop = CurrentLoop(
        inductance_h=192e-6, resistance_ohm=0.04, kp=0.0138, ki=17.222
    )
    fuel_cell_loop: CurrentLoop = CurrentLoop(
        inductance_h=574.3e-6, resistance_ohm=0.05, kp=0.0142, ki=16.321
    )
    splitting: Splitting = Splitting()
    supercapacitor: Annotated[list[SupercapacitorSection], _ONE_OR_MORE] = Field(
        default=[SupercapacitorSection(capacitance_f=20, rest_v=35)], min_length=1
    )
    battery: Annotated[list[BatterySection], _ONE_OR_MORE] = Field(
        default=[BatterySection(capacity_kwh=0.004, initial_soc=soc) for soc in (0.5, 0.6)],
        min_length=1,
    )
    fuel_cell: Annotated[list[FuelCellSection], _ONE_OR_MORE] = Field(
        default=[FuelCellSection(rated_kw=kw) for kw in (0.4, 0.6)]
    )
    imbalance: Annotated[list[Imbalance], _ONE_OR_MORE] = Field(
        default=[Imbalance(current_a=3, duration_s=80), Imbalance(current_a=-2, duration_s=50)],
        min_length=1,
        max_length=20,
    )

    def assumed(self, *tables: str) -> list[str]:
        """A caution if a user's file leaves any of these tables to the thesis."""
        left = ", ".join(f"[{table}]" for table in tables if table not in self.model_fields_set)
        stated = self.model_fields_set
        return [f"The thesis's values stand in for {left}."] if stated and left else []

    def microgrid(self, units: Sequence[assets.BatterySection] = ()) -> Microgrid:
        """A site's battery `units`, if given, take the place of the file's slow stores."""
        batteries = units or self.battery
        return Microgrid(
            self.bus.voltage_v,
            Rules(**self.splitting.model_dump()),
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
        """From imbalance to voltage, under the file's observer gains or else the designed ones."""
        return self.responses(self.bus.observer_gains or self.designed_gains())[0]

    def _loops(self) -> tuple[control.TransferFunction, control.TransferFunction]:
        return control.tf([self.bus.kp, self.bus.ki], [1, 0]), self.current_loop.closed()
