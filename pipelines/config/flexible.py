"""The tables for flexible demand, outages and the modes that go with them."""

from dataclasses import replace
from datetime import timedelta
from itertools import pairwise
from typing import Annotated, Generic, Literal, Self, TypeVar, get_args

from pydantic import AwareDatetime, BeforeValidator, Field, field_validator, model_validator

from wattahead.errors import InputError
from wattahead.features.clock import HOUR
from wattahead.mpc.assets.appliance import Appliance
from wattahead.mpc.assets.community import Community
from wattahead.mpc.assets.flexible_load import FlexibleLoad
from wattahead.mpc.assets.requests import Routine
from wattahead.mpc.assets.virtual_store import VirtualStore
from wattahead.mpc.costs.charge_target import ChargeTarget
from wattahead.mpc.modes import ByMode, Outage
from wattahead.mpc.windows import clock_range
from wattahead.pipelines.config.asset_tables import AssetSection, SiteFacts
from wattahead.pipelines.config.section import Duration, Fraction, NonNegative, Positive, Section
from wattahead.pipelines.config.sessions import Sessions

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
Number = TypeVar("Number", bound=float)


class Modes(Section, Generic[Number]):
    on_grid: Number
    off_grid: Number

    def build(self) -> ByMode:
        return ByMode(self.on_grid, self.off_grid)


_ONE_OR_BOTH = BeforeValidator(
    lambda x: x if isinstance(x, dict | Modes) else {"on_grid": x, "off_grid": x}
)
Weight = Annotated[Modes[NonNegative], _ONE_OR_BOTH]
_NO_WEIGHT = Modes[NonNegative](on_grid=0.0, off_grid=0.0)


class RoutineSection(Section):
    hours: str
    days: Annotated[list[Weekday], Field(min_length=1)] = list(get_args(Weekday))  # noqa: RUF012

    @field_validator("hours")
    @classmethod
    def _readable(cls, hours: str) -> str:
        clock_range(hours)
        return hours

    def routine(self, energy_kwh: float) -> Routine:
        start, end = clock_range(self.hours)
        weekdays = tuple(get_args(Weekday).index(day) for day in dict.fromkeys(self.days))
        return Routine(start, end if end > start else end + 24, energy_kwh, weekdays)


class NeedSection(RoutineSection):
    energy_kwh: Positive | None = None
    arrival_soc: Fraction | None = None
    target_soc: Fraction | None = None

    @model_validator(mode="after")
    def _has_one_amount(self) -> Self:
        given = self.model_fields_set - {"hours", "days"}
        if given not in ({"energy_kwh"}, {"arrival_soc", "target_soc"}):
            raise ValueError("Give energy_kwh, or else both arrival_soc and target_soc")
        return self

    def build(self, car: FlexibleLoad) -> Routine:
        charges = self.arrival_soc or 0.0, self.target_soc or 0.0
        return self.routine(self.energy_kwh or car.energy_to_kwh(*charges))


def _apart(tables: list[RoutineSection]) -> list[RoutineSection]:
    routines = [table.routine(0) for table in tables]
    spans = sorted(
        (24 * day + each.from_hour, 24 * day + each.to_hour)
        for each in routines
        for weekday in each.weekdays
        for day in (weekday, weekday + 7)
    )
    if any(start < end for (_, end), (start, _) in pairwise(spans)):
        raise ValueError("Two of them overlap. Give each its own hours or days")
    return tables


class FlexibleLoadSection(AssetSection):
    max_kw: Positive
    min_kw: NonNegative = 0.0
    from_battery: bool = True
    routine: list[NeedSection] = Field(default_factory=list)
    sessions: Sessions = None
    capacity_kwh: Positive | None = None
    charge_efficiency: Annotated[float, Field(gt=0, le=1)] = 0.9

    _routines_apart = field_validator("routine")(_apart)

    @model_validator(mode="after")
    def _powers_in_order(self) -> Self:
        if self.min_kw > self.max_kw:
            raise ValueError(f"Lower min_kw to max_kw ({self.max_kw}) or less")
        if self.routine and self.sessions:
            raise ValueError("Its sessions take the place of a routine. Remove one of them")
        return self

    def build(self, site: SiteFacts) -> FlexibleLoad:
        car = self.bare(site)
        sessions = self.sessions.read(site, car) if self.sessions else ()
        routines = tuple(table.build(car) for table in self.routine)
        return replace(car, routines=routines, sessions=sessions)

    def bare(self, site: SiteFacts) -> FlexibleLoad:
        """The load with no routine and no session."""
        keys = self.model_dump(exclude={"routine", "sessions"})
        return FlexibleLoad(**keys, timezone=site.timezone)


class PhaseSection(Section):
    duration: Duration
    power_kw: NonNegative


class ApplianceSection(AssetSection):
    cycle: list[PhaseSection]
    routine: list[RoutineSection] = Field(default_factory=list)

    _routines_apart = field_validator("routine")(_apart)

    @field_validator("cycle")
    @classmethod
    def _takes_energy(cls, cycle: list[PhaseSection]) -> list[PhaseSection]:
        if not any(phase.power_kw for phase in cycle):
            raise ValueError('Give a phase with power, like { duration = "90min", power_kw = 0.8 }')
        return cycle

    def build(self, site: SiteFacts) -> Appliance:
        cycle = tuple((phase.duration / HOUR, phase.power_kw) for phase in self.cycle)
        energy_kwh = Appliance(self.name, cycle).cycle_kwh
        routines = tuple(table.routine(energy_kwh) for table in self.routine)
        return Appliance(self.name, cycle, routines=routines, timezone=site.timezone)


class VirtualStoreSection(AssetSection):
    max_preponed_kwh: NonNegative
    max_postponed_kwh: NonNegative
    fast_kw: NonNegative = 0.0
    fast_share: Fraction = 1.0
    slow_kw: NonNegative = 0.0
    slow_delay: Duration | None = None
    fast_weight: NonNegative = 0.0
    slow_weight: NonNegative = 0.0
    hold_weight: Weight = _NO_WEIGHT
    end_weight: Weight | None = None

    @model_validator(mode="after")
    def _has_a_channel(self) -> Self:
        if not self.fast_kw + self.slow_kw:
            raise ValueError("It can move no demand. Set fast_kw or slow_kw above 0")
        if bool(self.slow_kw) != bool(self.slow_delay):
            raise ValueError("Give both slow_kw and slow_delay, or neither")
        return self

    def build(self, site: SiteFacts) -> VirtualStore:
        delay, rest = divmod(self.slow_delay or timedelta(), site.step)
        start = f"virtual_store '{self.name}': slow_delay"
        if rest or delay >= site.horizon_steps:
            raise InputError(f"{start} cannot be planned. Use whole steps, short of the horizon.")
        if delay and site.control.plant_step not in (None, site.step):
            raise InputError(f"{start} counts the controller's steps. Remove control.plant_step.")
        return VirtualStore(
            **self.model_dump(exclude={"slow_delay", "hold_weight", "end_weight"}),
            delay_steps=delay,
            hold_weight=self.hold_weight.build(),
            end_weight=self.end_weight.build() if self.end_weight else None,
        )


class OutageSection(Section):
    start: AwareDatetime
    end: AwareDatetime
    community_kw: float = 0.0

    @field_validator("start", "end", mode="before")
    @classmethod
    def _has_an_offset(cls, time: object) -> object:
        if not getattr(time, "tzinfo", None):
            raise ValueError("Write a time with an offset and no quotes, like 2024-06-01T12:00:00Z")
        return time

    @model_validator(mode="after")
    def _ends_later(self) -> Self:
        if self.end <= self.start:
            raise ValueError("Put its end after its start")
        return self

    def build(self) -> Outage:
        return Outage(self.start.timestamp(), self.end.timestamp(), self.community_kw)


class CommunitySection(AssetSection):
    name: str = "community"
    max_kw: Positive

    def build(self, site: SiteFacts) -> Community:
        return Community(self.name, self.max_kw, site.outages)


class ChargeTargetSection(Section):
    soc: Annotated[Modes[Fraction], _ONE_OR_BOTH]
    hold_weight: Weight = _NO_WEIGHT
    end_weight: Weight = _NO_WEIGHT
    swing_weight: Weight = _NO_WEIGHT

    @model_validator(mode="after")
    def _has_a_weight(self) -> Self:
        if self.model_fields_set == {"soc"}:
            raise ValueError("Nothing holds the battery there. Add hold_weight or end_weight")
        return self

    def build(self) -> ChargeTarget:
        return ChargeTarget(**{name: modes.build() for name, modes in self})
