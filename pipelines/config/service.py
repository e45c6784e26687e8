"""The `[service]` section: what `wattahead serve` connects to, and how often it retrains.

Secrets are named by their environment variable, so that a site file can be shared.
"""

from datetime import timedelta
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from wattahead.errors import suggest
from wattahead.pipelines.config.addresses import Entity, Host, Port, SignedEntity, Topic, Url
from wattahead.pipelines.config.drivers import (
    DriverSection,
    EvccSection,
    HomeAssistantBatterySection,
    PluginDriverSection,
    SunSpecSection,
    VictronSection,
)
from wattahead.pipelines.config.section import Duration, Section, parse_duration

QUANTITIES = (
    *(f"{flow}_kw" for flow in ("pv", "wind", "load", "submeter", "grid", "battery")),
    *(f"{flow}_total_kwh" for flow in ("pv", "wind", "load", "submeter", "import", "export")),
    *("charge_total_kwh", "discharge_total_kwh", "soc", "temp_c"),
)


def _measurable(sensors: dict[str, object]) -> dict[str, object]:
    for name in sensors:
        if name not in QUANTITIES and not name.endswith("_temp_c"):
            raise ValueError(f"'{name}' is not a quantity. {suggest(name, QUANTITIES)}".rstrip("."))
    return sensors


Entities = Annotated[
    list[SignedEntity],
    Field(min_length=1),
    BeforeValidator(lambda value: value if isinstance(value, list) else [value]),
]


class MqttSensor(Section):
    """A device's own topic, whose message is a number, or JSON with one under `key`."""

    topic: Topic
    """The topic on which the device reports."""
    key: str = ""
    """The path of the number in a JSON message, like "pv.watts". By default the message is the
    number."""
    scale: float = 1.0
    """The factor that brings the number to the quantity's unit, like 0.001 for W."""


class MqttSection(Section):
    host: Host
    """The broker's host name or IP address."""
    port: Port | None = None
    """The broker's port. The default is 1883, or 8883 with `tls`."""
    tls: bool = False
    """Whether the link is encrypted."""
    ca_file: str | None = None
    """The path of a certificate to trust, for a broker that signs its own."""
    verify_hostname: bool = True
    """Whether the certificate must bear the broker's name. Turning this off needs `ca_file`."""
    username: str | None = None
    """The user name at the broker."""
    password_env: str = "WATTAHEAD_MQTT_PASSWORD"
    """The environment variable that holds the password."""
    prefix: Topic = "wattahead"
    """The start of the service's topics, which lie under `<prefix>/<name>/`."""
    discovery: bool = True
    """Whether the service announces its sensors to Home Assistant."""
    discovery_prefix: Topic = "homeassistant"
    """The topic under which Home Assistant looks for such announcements."""
    sensors: Annotated[dict[str, MqttSensor], AfterValidator(_measurable)] = Field(
        default_factory=dict
    )
    """A device's own topic for one quantity. NAME is the quantity, such as `pv_kw` or `soc`."""

    @model_validator(mode="after")
    def _certificate_is_checked(self) -> Self:
        if self.ca_file and not self.tls:
            raise ValueError("ca_file applies to an encrypted link. Add tls = true")
        if not (self.verify_hostname or self.ca_file):
            raise ValueError("Without its name, only ca_file can identify the broker. Add that")
        return self


class HomeAssistantSection(Section):
    url: Url
    """The address of Home Assistant, like "http://127.0.0.1:8123"."""
    token_env: str = "WATTAHEAD_HA_TOKEN"
    """The environment variable that holds a long-lived access token."""
    history: Duration = timedelta(days=10)
    """How much of the past is fetched at the first start."""
    sensors: Annotated[dict[str, Entities], AfterValidator(_measurable)] = Field(
        default_factory=dict
    )
    """The entity for each quantity, like `{ pv_kw = "sensor.pv" }`. A list is added up, and a "-"
    before an entity subtracts it."""
    prices: dict[str, Entity] = Field(default_factory=dict)
    """The entity for each price column that the tariff names."""
    battery: HomeAssistantBatterySection | None = None
    """The driver that controls the battery through Home Assistant's entities and actions."""

    @field_validator("sensors")
    @classmethod
    def _one_level(cls, sensors: dict[str, list[str]]) -> dict[str, list[str]]:
        if len(sensors.get("soc", ())) > 1:
            raise ValueError("States of charge cannot be added up. Name one entity for soc")
        for name in (name for name in sensors if name.endswith("temp_c") and sensors[name][1:]):
            raise ValueError(f"Temperatures cannot be added up. Name one entity for {name}")
        return sensors

    def sources(self) -> dict[str, list[str]]:
        """The entities that add up to each quantity or price column."""
        return self.sensors | {column: [entity] for column, entity in self.prices.items()}


def _interval(value: object) -> timedelta | None:
    try:
        return None if value in ("never", None) else parse_duration(value)
    except ValueError:
        raise ValueError('Write a duration with its unit, like "7d", or "never"') from None


_Interval = Annotated[
    timedelta | None,
    BeforeValidator(_interval, json_schema_input_type=timedelta | Literal["never"]),
]


class ServiceSection(Section):
    store: str = ""
    """The path of the database of measurements. The default is `measurements/<name>.db` beside the
    model store."""
    retrain_every: _Interval = timedelta(days=7)
    """How often the service retrains its models."""
    mqtt: MqttSection | None = None
    """The MQTT broker over which the service takes measurements and publishes plans. It must speak
    MQTT 5."""
    home_assistant: HomeAssistantSection | None = None
    """The Home Assistant from which the service reads measurements and prices."""
    evcc: EvccSection | None = None
    """The driver that sets the battery's mode through evcc. A site has at most one driver."""
    sunspec: SunSpecSection | None = None
    """The driver for a SunSpec inverter over Modbus TCP."""
    victron: VictronSection | None = None
    """The driver for a Victron GX device with ESS, over Modbus TCP."""
    driver: PluginDriverSection | None = None
    """A driver from a plug-in."""

    @model_validator(mode="after")
    def _one_driver(self) -> Self:
        if len(names := list(self.driver_tables())) > 1:
            raise ValueError(f"{names[0]} and {names[1]} would both drive the battery. Remove one")
        return self

    def driver_tables(self) -> dict[str, DriverSection]:
        """The tables of the drivers that are set up, by each driver's name."""
        tables = {
            "evcc": self.evcc,
            "sunspec": self.sunspec,
            "victron": self.victron,
            "home-assistant": self.home_assistant and self.home_assistant.battery,
        }
        found = {name: table for name, table in tables.items() if isinstance(table, DriverSection)}
        return found | ({f"{self.driver.name} (plug-in)": self.driver} if self.driver else {})
