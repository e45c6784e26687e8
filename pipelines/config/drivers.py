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
    """Whether the service writes to the hardware. Without it, the service only shows what it would
    write."""
    daily_writes: Annotated[int, Field(ge=1)] | None = None
    """The most writes to the hardware in a day. Each driver has a default of its own."""


class MeteringDriverSection(DriverSection):
    meters: bool = True
    """Whether the hardware's readings are stored as the site's measurements."""


def _require_basic_modes(modes: Any) -> Any:
    if missing := [mode for mode in ("normal", "hold") if mode not in modes]:
        raise ValueError(f'No plan can be followed without the mode "{missing[0]}". Add it')
    return modes


class EvccSection(MeteringDriverSection):
    url: Url
    """The address of evcc, like "http://127.0.0.1:7070"."""
    # evcc passes over a mode that the inverter lacks, and few have "holdcharge".
    modes: list[Literal["normal", "hold", "charge", "holdcharge"]] = ["normal", "hold", "charge"]  # noqa: RUF012
    """The battery modes that evcc's template for the inverter has. "normal" and "hold" are
    needed."""

    _usable = field_validator("modes")(_require_basic_modes)


class SunSpecSection(MeteringDriverSection):
    host: Host
    """The inverter's host name or IP address."""
    port: Port = 502
    """The inverter's Modbus TCP port."""
    unit: Unit = 1
    """The inverter's Modbus unit ID."""
    meter_unit: Unit | None = None
    """The grid meter's Modbus unit ID. The default is the inverter's."""
    flip_meter: bool = False
    """Whether the meter counts export as positive."""
    curtail: bool = False
    """Whether the service may limit export and PV."""
    revert_after: Annotated[Duration, Field(le=timedelta(hours=8))] = timedelta(minutes=2)
    """How long the inverter keeps a setting if the service falls silent, up to 8 hours."""


class VictronSection(MeteringDriverSection):
    host: Host
    """The GX device's host name or IP address."""
    port: Port = 502
    """The GX device's Modbus TCP port."""
    unit: Unit = 100
    """The Modbus unit ID of the GX device's system service."""


class PluginDriverSection(MeteringDriverSection):
    name: str
    """The name under which the plug-in registers its driver."""
    options: dict[str, Any] = Field(default_factory=dict)
    """The settings that are handed to the driver."""


class Action(Section):
    """Sets an `entity` to a `value`, or performs an `action` with its `data`."""

    entity: Entity | None = None
    """A number, select or switch entity to set. It is read back afterwards."""
    value: str | float | None = None
    """The entity's value. "{power_w}", "{power_kw}" and "{power_percent}" stand for the planned
    power."""
    action: Annotated[str, matching(r"\w+\.\w+", 'Name an action, like "script.hold"')] | None = (
        None
    )
    """An action to perform in place of setting an entity, like "script.hold"."""
    data: dict[str, Any] = Field(default_factory=dict)
    """The action's data. Its values may stand for the planned power too."""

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
    """The steps that put the battery into each mode. "normal" and "hold" are needed, and "charge",
    "holdcharge" and "discharge" are optional."""
    timer: Annotated[str, matching(r"timer\.\w+", 'Name a timer, like "timer.battery"')] | None = (
        None
    )
    """A timer entity that the service keeps restarting, so that an automation can release the
    battery if the service falls silent."""

    _usable = field_validator("modes")(_require_basic_modes)

    def sets_power(self) -> bool:
        """Whether every mode that forces the battery is told at which power."""
        return all(
            any(value in POWERS for step in steps for value in (step.value, *step.data.values()))
            for mode, steps in self.modes.items()
            if mode in ("charge", "discharge")
        )
