"""The tables of the drivers, through which the service reads and controls a battery."""

from datetime import timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from wattahead.mpc.capabilities import Mode
from wattahead.pipelines.config.addresses import Entity, Host, Port, Url, matching
from wattahead.pipelines.config.section import Duration, Section

POWERS = ("{power_w}", "{power_kw}", "{power_percent}")
"""Values that stand for the power at which to charge or discharge."""

Unit = Annotated[int, Field(ge=0, le=255)]


class DriverSection(Section):
    control: bool = False
    daily_writes: Annotated[int, Field(ge=1)] | None = None


class MeteringDriverSection(DriverSection):
    meters: bool = True


def _require_basic_modes(modes: Any) -> Any:
    if missing := [mode for mode in ("normal", "hold") if mode not in modes]:
        raise ValueError(f'No plan can be followed without the mode "{missing[0]}". Add it')
    return modes


class EvccSection(MeteringDriverSection):
    url: Url
    # evcc passes over a mode that the inverter lacks, and few have "holdcharge".
    modes: list[Literal["normal", "hold", "charge", "holdcharge"]] = ["normal", "hold", "charge"]  # noqa: RUF012

    _usable = field_validator("modes")(_require_basic_modes)


class SunSpecSection(MeteringDriverSection):
    host: Host
    port: Port = 502
    unit: Unit = 1
    meter_unit: Unit | None = None
    flip_meter: bool = False
    curtail: bool = False
    revert_after: Annotated[Duration, Field(le=timedelta(hours=8))] = timedelta(minutes=2)


class VictronSection(MeteringDriverSection):
    host: Host
    port: Port = 502
    unit: Unit = 100


class PluginDriverSection(MeteringDriverSection):
    name: str
    options: dict[str, Any] = Field(default_factory=dict)


class Action(Section):
    """Sets an `entity` to a `value`, or performs an `action` with its `data`."""

    entity: Entity | None = None
    value: str | float | None = None
    action: Annotated[str, matching(r"\w+\.\w+", 'Name an action, like "script.hold"')] | None = (
        None
    )
    data: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if self.model_fields_set not in ({"entity", "value"}, {"action"}, {"action", "data"}):
            raise ValueError("Give an entity with its value, or an action with any data")
        for value in (self.value, *self.data.values()):
            if isinstance(value, str) and value.startswith("{") and value not in POWERS:
                raise ValueError(f"{value} stands for nothing. Use one of {', '.join(POWERS)}")
        if self.entity and self.value is not None:
            self.to_set(self.entity, 0 if self.value in POWERS else self.value)
        return self

    @staticmethod
    def to_set(entity: str, value: str | float) -> tuple[str, dict[str, Any]]:
        """The action that gives an entity a value, and its data."""
        domain, data = entity.partition(".")[0], {"entity_id": entity}
        if domain in ("number", "input_number") and not isinstance(value, str):
            return f"{domain}.set_value", data | {"value": value}
        if domain in ("select", "input_select") and isinstance(value, str):
            return f"{domain}.select_option", data | {"option": value}
        if domain in ("switch", "input_boolean") and value in ("on", "off"):
            return f"{domain}.turn_{value}", data
        raise ValueError(
            'Give a number entity a number, a select its option, and a switch "on" or "off". '
            "For anything else, name an action"
        )


class HomeAssistantBatterySection(DriverSection):
    modes: dict[Mode, Annotated[list[Action], Field(min_length=1)]]
    timer: Annotated[str, matching(r"timer\.\w+", 'Name a timer, like "timer.battery"')] | None = (
        None
    )

    _usable = field_validator("modes")(_require_basic_modes)

    def sets_power(self) -> bool:
        """Whether every mode that forces the battery is told at which power."""
        return all(
            any(value in POWERS for step in steps for value in (step.value, *step.data.values()))
            for mode, steps in self.modes.items()
            if mode in ("charge", "discharge")
        )
