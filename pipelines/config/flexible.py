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
    """The value while the site is connected to the grid."""
    off_grid: Number
    """The value while it is not."""

    def build(self) -> ByMode:
        return ByMode(self.on_grid, self.off_grid)


_ONE_OR_BOTH = BeforeValidator(
    lambda x: x if isinstance(x, dict | Modes) else {"on_grid": x, "off_grid": x},
    json_schema_input_type=NonNegative | Modes[NonNegative],
)
Weight = Annotated[Modes[NonNegative], _ONE_OR_BOTH]
_NO_WEIGHT = Modes[NonNegative](on_grid=0.0, off_grid=0.0)


class RoutineSection(Section):
    hours: str
    """When the request opens and when it is due, like "18:00-07:00"."""
    days: Annotated[list[Weekday], Field(min_length=1)] = list(get_args(Weekday))  # noqa: RUF012
    """The days on which it opens."""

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
    """The energy that it asks for. Give this, or else both `arrival_soc` and `target_soc`."""
    arrival_soc: Fraction | None = None
    """The car's state of charge when it arrives."""
    target_soc: Fraction | None = None
    """The state of charge that the car is to have when it leaves."""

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
    """The most that it takes."""
    min_kw: NonNegative = 0.0
    """The least that it takes while it runs."""
    from_battery: bool = True
    """Whether the site's battery may feed it."""
    routine: list[NeedSection] = Field(default_factory=list)
    """A request for energy that comes back each week."""
    sessions: Sessions = None
    """Real charging sessions, in place of a routine. A path alone stands for `file`, and `{}` for
    no sessions yet. The service adds the requests that it is sent."""
    capacity_kwh: Positive | None = None
    """The capacity of the car's battery. Only requests for a state of charge need it."""
    charge_efficiency: Annotated[float, Field(gt=0, le=1)] = 0.9
    """The share of the energy taken that the car's battery stores."""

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
    """The length of the phase."""
    power_kw: NonNegative
    """The power that the appliance takes in it."""


class ApplianceSection(AssetSection):
    cycle: list[PhaseSection]
    """One phase of the appliance's cycle. The phases run in the order in which they are listed."""
    routine: list[RoutineSection] = Field(default_factory=list)
    """A request for one run that comes back each week."""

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
    """The most demand that may have been met early."""
    max_postponed_kwh: NonNegative
    """The most demand that may still be owed."""
    fast_kw: NonNegative = 0.0
    """The most demand that the fast channel moves. It acts at once."""
    fast_share: Fraction = 1.0
    """The greatest share of the load that the fast channel moves."""
    slow_kw: NonNegative = 0.0
    """The most demand that the slow channel moves. It acts after `slow_delay`."""
    slow_delay: Duration | None = None
    """The notice that the slow channel needs, in whole steps."""
    fast_weight: NonNegative = 0.0
    """The cost of each kWh that the fast channel moves. It is not billed."""
    slow_weight: NonNegative = 0.0
    """The cost of each kWh that the slow channel moves. It is not billed."""
    hold_weight: Weight = _NO_WEIGHT
    """The cost per hour of each kWh that is early or owed. It is not billed."""
    end_weight: Weight | None = None
    """The cost of each kWh that is early or owed at the end of a plan. It is not billed. The
    default is three times the highest price."""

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
    """When the grid fails, like `2024-06-01T19:00:00+02:00`."""
    end: AwareDatetime
    """When the grid comes back."""
    community_kw: float = 0.0
    """The power that the neighbours ask for meanwhile. It is negative if they send."""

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
    """The start of its columns' names, as in `community_kw`."""
    max_kw: Positive
    """The most that the link carries, either way."""

    def build(self, site: SiteFacts) -> Community:
        return Community(self.name, self.max_kw, site.outages)


class ChargeTargetSection(Section):
    soc: Annotated[Modes[Fraction], _ONE_OR_BOTH]
    """The state of charge to hold, from 0 to 1."""
    hold_weight: Weight = _NO_WEIGHT
    """The cost per hour of each kWh away from the target."""
    end_weight: Weight = _NO_WEIGHT
    """The cost of each kWh away from the target at the end of a plan."""
    swing_weight: Weight = _NO_WEIGHT
    """The cost of each kWh that goes into or out of the battery."""

    @model_validator(mode="after")
    def _has_a_weight(self) -> Self:
        if self.model_fields_set == {"soc"}:
            raise ValueError("Nothing holds the battery there. Add hold_weight or end_weight")
        return self

    def build(self) -> ChargeTarget:
        return ChargeTarget(**{name: modes.build() for name, modes in self})
