"""A site's link to an MQTT broker: measurements in, retained answers out."""

import json
import logging
import math
import re
import ssl
import time
from collections import deque
from functools import cache, reduce
from pathlib import Path
from typing import Any
from urllib.parse import quote

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from pydantic import TypeAdapter, ValidationError

from wattahead import credentials
from wattahead.errors import InputError, StoreError
from wattahead.pipelines.config.section import from_home
from wattahead.pipelines.config.service import MqttSection, MqttSensor
from wattahead.service.integrations import formats, mqtt_discovery
from wattahead.service.integrations.mqtt_connection import Connection
from wattahead.service.refusals import explain
from wattahead.service.runtime.integration import Integration
from wattahead.service.runtime.live_site import LiveSite
from wattahead.service.schemas import (
    MOST_BYTES,
    Forecast,
    Measurement,
    Measurements,
    Plan,
    Prices,
    Provenance,
    WeatherForecast,
)

log = logging.getLogger(__name__)

# The broker holds measurements for this long while the service is down.
_SESSION_S = 7 * 86400
_SAMPLE_S = 10
_INSTRUCTION = {*Provenance.model_fields, "reason"}
# Shared by all sites, since each takes long to make.
_adapter = cache(TypeAdapter)
# A Victron GX device publishes its topics only for a minute after each keep-alive message.
_VICTRON_TOPIC, _KEEP_ALIVE_S = re.compile(r"N/([^/]+)/.+"), 30


@cache
def _tls(ca_file: Path | None, verify_hostname: bool) -> ssl.SSLContext:
    context = ssl.create_default_context(cafile=ca_file)
    context.check_hostname = verify_hostname
    return context


class MqttLink(Integration):
    name, subscribes = "mqtt", True

    def __init__(self, live: LiveSite, settings: MqttSection) -> None:
        self._live, self._settings = live, settings
        self._root = f"{settings.prefix}/{live.site.name}"
        self._address = (settings.host, settings.port or (8883 if settings.tls else 1883))
        self._inputs: dict[str, tuple[TypeAdapter[Any], Any]] = {
            f"{self._root}/measurements": (_adapter(Measurements), live.add_measurements),
            f"{self._root}/prices": (_adapter(Prices), live.add_prices),
            f"{self._root}/weather": (_adapter(WeatherForecast), live.add_weather),
        }
        self._published: tuple[int, int] | None = None
        self._sampled: dict[str, float] = {}
        victron = (_VICTRON_TOPIC.fullmatch(each.topic) for each in settings.sensors.values())
        self._keep_alive_topics = {f"R/{found[1]}/keepalive" for found in victron if found}
        self._keep_alive_at = 0.0
        self._waiting: deque[paho.MQTTMessage] = deque()
        self._client = client = paho.Client(
            CallbackAPIVersion.VERSION2, quote(self._root), protocol=paho.MQTTv5, manual_ack=True
        )
        if settings.username:
            client.username_pw_set(settings.username, credentials.secret(settings.password_env))
        if settings.tls:
            ca_file = (
                live.site.path.parent / from_home(settings.ca_file) if settings.ca_file else None
            )
            try:
                client.tls_set_context(_tls(ca_file, settings.verify_hostname))
            except OSError as error:
                raise InputError(
                    f"{live.site.path}: {ca_file} cannot be read as a certificate ({error}). Set "
                    "service.mqtt.ca_file to a PEM file."
                ) from None
        client.will_set(f"{self._root}/availability", "offline", 1, retain=True)
        # An exception would end the connection's thread, and the link with it.
        client.suppress_exceptions = True
        client.on_connect, client.on_message = self._connected, self._received
        client.on_disconnect = self._lost
        self._connection = Connection(client, self._failed, self._tick)

    def start(self) -> None:
        session = Properties(PacketTypes.CONNECT)
        session.SessionExpiryInterval = _SESSION_S
        self._client.connect_async(*self._address, 30, clean_start=False, properties=session)
        self._connection.start()

    def stop(self) -> None:
        self._client.on_disconnect = None
        self._client.publish(f"{self._root}/availability", "offline", retain=True)
        self._connection.end()

    def join(self, timeout_s: float) -> None:
        if self._connection.is_alive():
            self._connection.join(timeout_s)

    def publish(self, forecast: Forecast, plan: Plan | None) -> None:
        """Send the current answers, if the broker does not have them."""
        if not self._client.is_connected():
            return
        live = self._live
        # Without a plan, empty messages take the last one off the broker.
        payloads = {
            "forecast": forecast.model_dump_json(),
            "plan": plan.model_dump_json() if plan else "",
            "instruction": _instruction(plan) if plan else "",
            "home-assistant": formats.home_assistant(live.site, forecast, plan).model_dump_json(),
        }
        current = self.session, hash(tuple(payloads.values()))
        if current == self._published:
            return
        self._published = current
        lifetime = Properties(PacketTypes.PUBLISH)
        left_s = (forecast.expires_at - live.now()).total_seconds()
        lifetime.MessageExpiryInterval = max(math.ceil(left_s), 1)
        # At a higher QoS, paho would deliver an old instruction after an outage.
        for name, payload in payloads.items():
            self._client.publish(f"{self._root}/{name}", payload, retain=True, properties=lifetime)

    def _connected(self, client: paho.Client, _: Any, __: Any, reason: Any, ___: Any) -> None:
        if reason.is_failure:
            remedy = f"Check username and {self._settings.password_env}; it must speak MQTT 5."
            self._live.report("mqtt", f"The MQTT broker refused the service ({reason}). {remedy}")
            client.on_disconnect = None
            return
        client.on_disconnect = self._lost
        self._live.report("mqtt", None)
        # A device's own message has no time, so it must not wait at the broker.
        topics = {sensor.topic: 0 for sensor in self._settings.sensors.values()}
        client.subscribe(list((topics | dict.fromkeys(self._inputs, 1)).items()))
        if self._settings.discovery:
            for topic, config in mqtt_discovery.configs(self._live.site, self._root).items():
                prefix = self._settings.discovery_prefix
                client.publish(f"{prefix}/{topic}", json.dumps(config), retain=True)
        client.publish(f"{self._root}/availability", "online", retain=True)
        # The broker sends again whatever was not acknowledged.
        self._waiting.clear()
        self._keep_alive_at = 0.0
        # A broker that restarted may have lost the retained answers.
        self.session += 1

    def _lost(self, *_: Any) -> None:
        host, port = self._address
        self._live.report("mqtt", f"The MQTT broker at {host}:{port} is out of reach; retrying.")

    def _failed(self, error: Exception) -> None:
        if not isinstance(error, ssl.SSLCertVerificationError):
            return self._lost()
        self._live.report(
            "mqtt",
            f"The MQTT broker's certificate is not trusted ({error.verify_message}). Name its "
            "authority in ca_file; if it is for another host name, add verify_hostname = false.",
        )

    def _tick(self) -> None:
        self._take_waiting()
        if self._client.is_connected() and time.monotonic() >= self._keep_alive_at:
            self._keep_alive_at = time.monotonic() + _KEEP_ALIVE_S
            for topic in self._keep_alive_topics:
                self._client.publish(topic)

    def _received(self, _: paho.Client, __: Any, message: paho.MQTTMessage) -> None:
        if message.qos:
            self._waiting.append(message)
        else:
            self._handle(message)

    def _take_waiting(self) -> None:
        """Store and acknowledge the waiting messages in order.

        While the store fails they stay unacknowledged, so the broker holds back the rest.
        """
        while self._waiting and self._handle(self._waiting[0]):
            message = self._waiting.popleft()
            self._client.ack(message.mid, message.qos)

    def _handle(self, message: paho.MQTTMessage) -> bool:
        """Store or refuse a message. Returns False if the store cannot take it for now."""
        try:
            if len(message.payload) > MOST_BYTES:
                raise InputError(f"Send at most {MOST_BYTES // 2**20} MiB at a time.")
            if message.topic in self._inputs:
                self._take(message.topic, bytes(message.payload))
            elif not message.retain:
                self._sample(message.topic, bytes(message.payload))
        except StoreError as error:
            self._live.report("store", str(error))
            return False
        # No message, however malformed, may end the link or block the queue.
        except Exception as error:
            fault = explain(error.errors()) if isinstance(error, ValidationError) else error
            self._live.report(f"mqtt {message.topic}", f"Refused on {message.topic}: {fault}")
            self._client.publish(f"{self._root}/refused", f"{message.topic}: {fault}")
        else:
            self._live.report(f"mqtt {message.topic}", None)
        return True

    def _take(self, topic: str, payload: bytes) -> None:
        kind, add = self._inputs[topic]
        if not topic.endswith("/weather") and re.match(rb"\s*\{", payload):
            payload = b"[%s]" % payload
        if payload:
            add(kind.validate_python(_parsed(payload)))

    def _sample(self, topic: str, payload: bytes) -> None:
        now = self._live.now()
        # Some meters report every second, which would fill the disk and add nothing.
        if 0 <= now.timestamp() - self._sampled.get(topic, 0) < _SAMPLE_S:
            return
        sensors = {
            k: sensor for k, sensor in self._settings.sensors.items() if sensor.topic == topic
        }
        numbers = {name: _number(sensor, payload) for name, sensor in sensors.items()}
        if any(value is not None for value in numbers.values()):
            self._live.add_measurements([Measurement.of(now, numbers)])
            self._sampled[topic] = now.timestamp()


def _parsed(payload: bytes) -> Any:
    try:
        return json.loads(payload)
    except (ValueError, RecursionError):
        raise InputError("It is not valid JSON.") from None


def _number(sensor: MqttSensor, payload: bytes) -> float | None:
    """None for null or an empty message, which is how a device says that it has no value."""
    keys = sensor.key.split(".") if sensor.key else []
    try:
        value = reduce(dict.__getitem__, keys, _parsed(payload)) if payload else None
        return None if value is None else float(value) * sensor.scale
    except (KeyError, TypeError, ValueError, OverflowError):
        place = f" under '{sensor.key}'" if keys else ""
        raise InputError(f"It holds no number{place}. Check the sensor's topic and key.") from None


def _instruction(plan: Plan) -> str:
    about = plan.model_dump(mode="json", include=_INSTRUCTION)
    return json.dumps(plan.instruction.model_dump() | about)
