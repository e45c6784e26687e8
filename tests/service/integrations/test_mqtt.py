"""The MQTT link, against a real Mosquitto broker on loopback."""

import getpass
import json
import os
import re
import resource
import shutil
import socket
import subprocess
from contextlib import ExitStack, contextmanager

import jinja2
import pytest
from paho.mqtt import client as paho

from tests.service.rig import (
    FILED_UNTIL,
    SITE,
    STEP,
    eventually,
    free_port,
    room_for,
    served,
    write_site,
)
from wattahead import StoreError

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
pytestmark = pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed")
TOPIC = "wattahead/home"


@contextmanager
def broker(folder, port, anonymous="true", more=""):
    (folder / "broker.conf").write_text(
        f"listener {port} 127.0.0.1\nallow_anonymous {anonymous}\n{more}"
    )
    process = subprocess.Popen([MOSQUITTO, "-c", folder / "broker.conf"], stderr=subprocess.DEVNULL)

    def listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    try:
        eventually(listening)
        yield
    finally:
        process.kill()
        process.wait()


@contextmanager
def listener(port):
    """A client, and the last message that it has seen on each topic."""
    seen = {}
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5)
    client.on_message = lambda _, __, message: seen.update({message.topic: message})
    client.connect("127.0.0.1", port)
    client.subscribe("#")
    client.loop_start()
    try:
        yield client, seen
    finally:
        client.disconnect()
        client.loop_stop()


def text(seen, name):
    return getattr(seen.get(f"{TOPIC}/{name}"), "payload", b"").decode()


def stored_load_kw(service):
    at = int(FILED_UNTIL.timestamp())
    return next(iter(service.live.store.series("load_kw", at, at)["value"]), None)


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def site(models, tmp_path, port):
    link = f"""
    [service.mqtt]
    host = "127.0.0.1"
    port = {port}
    sensors.pv_kw = {{ topic = "inverter", key = "pv.watts", scale = 0.001 }}
    sensors.soc = {{ topic = "inverter", key = "level", scale = 0.01 }}
    """
    return write_site(tmp_path, link)


def test_measurements_go_in_and_retained_answers_come_out(site, tmp_path, port):
    with broker(tmp_path, port), listener(port) as (client, seen):
        with served(site) as service:
            eventually(lambda: text(seen, "forecast"))
            assert (text(seen, "availability"), text(seen, "instruction")) == ("online", "")
            client.publish(f"{TOPIC}/measurements", '{"time": "now"}', 1)
            assert "[0].time" in eventually(lambda: text(seen, "refused"))
            client.publish("inverter", '{"pv": {"watts": 2500}, "level": 40}')
            told = json.loads(eventually(lambda: text(seen, "instruction")))
            assert told.items() >= service.get("/plan")["instruction"].items()
            assert told["expires_at"] == "2023-05-20T15:31:00Z"
            assert service.live.store.readings()["pv_kw"]["value"].tolist() == [2.5]

            with listener(port) as (_, later):
                kept = eventually(lambda: later.get(f"{TOPIC}/instruction"))
            assert kept.retain and 0 < kept.properties.MessageExpiryInterval <= 31 * 60
            check_discovery(seen, service.get("/home-assistant"))

            service.clock.time += STEP
            eventually(lambda: "15:30" in json.loads(text(seen, "instruction"))["origin"])
            service.clock.time += STEP
            eventually(lambda: not text(seen, "instruction"))
        eventually(lambda: text(seen, "availability") == "offline")

        row = {"time": FILED_UNTIL.isoformat(), "load_kw": 1.25}
        client.publish(f"{TOPIC}/measurements", json.dumps(row), 1).wait_for_publish()
        with served(site) as service:
            eventually(lambda: stored_load_kw(service) == 1.25)


def test_an_unloaded_site_goes_on_publishing_among_a_thousand_open_files(site, tmp_path, port):
    other = write_site(tmp_path / "other", text=SITE.replace('"home"', '"other"'))
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    with broker(tmp_path, port), listener(port) as (client, seen), ExitStack() as stack:
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 2048), limits[1]))
        for _ in range(512):
            for end in socket.socketpair():
                stack.enter_context(end)
        service = stack.enter_context(served(other, site, memory=room_for(1)))
        service.get("/forecast")
        live = service.of("home").live
        eventually(lambda: text(seen, "forecast") and not live.loaded)
        client.publish("inverter", '{"pv": {"watts": 2500}, "level": 40}')
        eventually(lambda: text(seen, "instruction") and not live.loaded)
        service.clock.time += STEP
        eventually(lambda: "15:30" in json.loads(text(seen, "instruction"))["origin"])
        assert service.live.loads == 1


def test_what_a_full_store_could_not_take_is_stored_once_it_can(site, tmp_path, port, monkeypatch):
    def full(_):
        raise StoreError("The disk is full.")

    with broker(tmp_path, port), listener(port) as (client, seen), served(site) as service:
        eventually(lambda: text(seen, "forecast"))
        with monkeypatch.context() as patch:
            patch.setattr(service.live.store, "add", full)
            for load_kw in range(30):
                row = {"time": FILED_UNTIL.isoformat(), "load_kw": load_kw}
                client.publish(f"{TOPIC}/measurements", json.dumps(row), 1).wait_for_publish()
            eventually(lambda: "disk is full" in str(service.live.alerts()))
        eventually(lambda: stored_load_kw(service) == 29)


def check_discovery(seen, state):
    """Each sensor's topic and templates, read as Home Assistant reads them."""
    eventually(lambda: json.loads(text(seen, "home-assistant")) == state)
    states = {}
    for topic, message in seen.copy().items():
        if topic.startswith("homeassistant/"):
            assert re.fullmatch(r"homeassistant/\w+/[a-zA-Z0-9_-]+/[a-zA-Z0-9_-]+/config", topic)
            config = json.loads(message.payload)
            assert config["state_topic"] in seen and config["availability_topic"] in seen
            render = jinja2.Template(config["value_template"], undefined=jinja2.StrictUndefined)
            states[config["name"]] = render.render(value_json=state)
    assert float(states["Grid setpoint"]) == state["grid_setpoint_kw"]
    assert states["Degraded"] == "OFF" and max(map(len, states.values())) <= 255


def test_a_broker_that_is_late_refuses_or_restarts_is_waited_out(site, tmp_path, port):
    def alerted(words):
        return any(words in alert for alert in service.get()["alerts"])

    with served(site) as service:
        service.post("/plan", {"soc": 0.5})
        eventually(lambda: alerted("out of reach"))
        with broker(tmp_path, port, anonymous="false"):
            eventually(lambda: alerted("refused the service"))
        for load_kw in (1.0, 2.0):
            with broker(tmp_path, port), listener(port) as (client, seen):
                eventually(lambda: text(seen, "instruction") and not alerted("MQTT"))
                row = {"time": FILED_UNTIL.isoformat(), "load_kw": load_kw}
                client.publish(f"{TOPIC}/measurements", json.dumps([row]), 1)
                eventually(lambda sent=load_kw: stored_load_kw(service) == sent)
            eventually(lambda: alerted("out of reach"))


def test_a_victron_device_is_kept_alive_and_its_null_is_a_blank(models, tmp_path, port):
    topic = "N/c0619ab/system/0/Dc/Battery/Soc"
    link = f'[service.mqtt]\nhost = "127.0.0.1"\nport = {port}\n'
    site = write_site(
        tmp_path, f'{link}sensors.soc = {{ topic = "{topic}", key = "value", scale = 0.01 }}'
    )
    with broker(tmp_path, port), listener(port) as (client, seen), served(site) as service:
        eventually(lambda: "R/c0619ab/keepalive" in seen)
        for payload in ('{"value": null}', "", '{"value": 55}'):
            client.publish(topic, payload)
        assert eventually(service.live.store.readings)["soc"]["value"].tolist() == [0.55]
        assert not text(seen, "refused")


@pytest.mark.skipif(not shutil.which("openssl"), reason="OpenSSL is not installed")
def test_a_brokers_own_certificate_is_named_as_untrusted_until_it_is_given(models, tmp_path, port):
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    request += " -subj /CN=venus.local -keyout key.pem -out ca.pem"
    subprocess.run(request.split(), cwd=tmp_path, check=True, capture_output=True)
    tls = f"certfile {tmp_path}/ca.pem\nkeyfile {tmp_path}/key.pem\nuser {getpass.getuser()}\n"
    link = f'[service.mqtt]\nhost = "127.0.0.1"\nport = {port}\ntls = true\n'
    with broker(tmp_path, port, more=tls):
        for more in ("", 'ca_file = "ca.pem"'):
            with served(write_site(tmp_path, link + more)) as service:
                eventually(lambda: "certificate is not trusted" in str(service.live.alerts()))
        trusting = write_site(tmp_path, f'{link}ca_file = "ca.pem"\nverify_hostname = false')
        with served(trusting) as service:
            eventually(lambda: service.served.sites["home"].integrations[0].session)
