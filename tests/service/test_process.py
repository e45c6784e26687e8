"""`wattahead serve` as a process: its start, its log, and its end."""

import os
import re
import signal
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager

import pytest

from tests.service.rig import FILED_UNTIL, STEP, eventually
from wattahead import InputError
from wattahead.client import Client, ServiceError
from wattahead.service.run import serve

TOKEN = "a-token-for-this-test"


@contextmanager
def process(site, log):
    with log.open("w") as stream:
        child = subprocess.Popen(
            [sys.executable, "-m", "wattahead", "serve", site.path, "--port", "0"],
            stderr=stream,
            env=os.environ | {"WATTAHEAD_TOKEN": TOKEN},
        )

    def address():
        assert child.poll() is None, log.read_text()
        return re.search(r"at (http://127\.0\.0\.1:\d+)", log.read_text())

    try:
        with Client("home", eventually(address, 300)[1], token=TOKEN) as client:
            yield child, client
    finally:
        child.kill()
        child.wait()


def test_what_was_acknowledged_outlives_a_kill_and_a_stop_is_clean(site, tmp_path):
    acknowledged, log = {}, tmp_path / "log"
    with process(site, log) as (child, client), pytest.raises(ServiceError, match="No answer"):
        for count in range(10_000):
            if count == 20:
                threading.Timer(0.01, child.kill).start()
            time, load_kw = FILED_UNTIL + count * STEP, 1 + count / 1000
            client.send_measurements([{"time": time, "load_kw": load_kw}])
            acknowledged[time] = load_kw
    with process(site, log) as (child, client):
        assert client.forecast(at=max(acknowledged) + STEP).model_versions["load"] != "baseline"
        with pytest.raises(ServiceError, match="at: "):
            client.forecast(at=TOKEN)
        child.send_signal(signal.SIGTERM)
        assert child.wait(120) == 0
    assert site.measurements()["load_kw"][list(acknowledged)].to_dict() == acknowledged
    assert TOKEN not in log.read_text() and "Traceback" not in log.read_text()


def test_a_start_that_cannot_work_is_refused_at_once(site, monkeypatch):
    monkeypatch.delenv("WATTAHEAD_TOKEN", raising=False)
    with pytest.raises(InputError, match="needs a token"):
        serve([site.path], "0.0.0.0", 0, 2000)
    with pytest.raises(InputError, match="share one name"):
        serve([site.path, site.path], "127.0.0.1", 0, 2000)
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="port"):
        serve([site.path], "127.0.0.1", taken.getsockname()[1], 2000)
    monkeypatch.setenv("WATTAHEAD_TOKEN", "short")
    with pytest.raises(InputError, match="16 characters"):
        serve([site.path], "127.0.0.1", 0, 2000)
