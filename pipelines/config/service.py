"""The `[service]` section: what `wattahead serve` connects to, and how often it retrains.

Secrets are named by their environment variable, so that a site file can be shared.
"""

import re
from datetime import timedelta
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from wattahead.errors import suggest
from wattahead.pipelines.config.section import Duration, Section, parse_duration

QUANTITIES = (
    *(f"{flow}_kw" for flow in ("pv", "wind", "load", "grid", "battery")),
    *(f"{flow}_total_kwh" for flow in ("pv", "wind", "load", "import", "export")),
    *("charge_total_kwh", "discharge_total_kwh", "soc"),
)


def _measurable(sensors: dict[str, object]) -> dict[str, object]:
    for name in sensors:
        if name not in QUANTITIES:
            raise ValueError(f"'{name}' is not a quantity. {suggest(name, QUANTITIES)}".rstrip("."))
    return sensors


def _matching(pattern: str, remedy: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(remedy)
        return text

    return AfterValidator(check)


Topic = Annotated[str, _matching(r"[^+#\x00-\x1f]{1,200}", "Write one topic, without + or #")]
Entity = Annotated[str, _matching(r"-?[a-z_]+\.[a-z0-9_]+", 'Name an entity, like "sensor.pv"')]
Host = Annotated[str, _matching(r"[\w.:-]{1,253}", 'Write a bare host, like "127.0.0.1"')]
Url = Annotated[
    str, _matching(r"https?://[^\s@?#]+", 'Write an address, like "http://127.0.0.1:8123"')
]


class MqttSensor(Section):
    """A device's own topic, whose message is a number, or JSON with one under `key`."""

    topic: Topic
    key: str = ""
    scale: float = 1.0


class MqttSection(Section):
    host: Host
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    tls: bool = False
    username: str | None = None
    password_env: str = "WATTAHEAD_MQTT_PASSWORD"
    prefix: Topic = "wattahead"
    discovery: bool = True
    discovery_prefix: Topic = "homeassistant"
    sensors: Annotated[dict[str, MqttSensor], AfterValidator(_measurable)] = Field(
        default_factory=dict
    )


class HomeAssistantSection(Section):
    url: Url
    token_env: str = "WATTAHEAD_HA_TOKEN"
    history: Duration = timedelta(days=10)
    sensors: Annotated[dict[str, Entity], Field(min_length=1), AfterValidator(_measurable)]


def _interval(value: object) -> timedelta | None:
    try:
        return None if value in ("never", None) else parse_duration(value)
    except ValueError:
        raise ValueError('Write a duration with its unit, like "7d", or "never"') from None


class ServiceSection(Section):
    store: str = ""
    retrain_every: Annotated[timedelta | None, BeforeValidator(_interval)] = timedelta(days=7)
    mqtt: MqttSection | None = None
    home_assistant: HomeAssistantSection | None = None
