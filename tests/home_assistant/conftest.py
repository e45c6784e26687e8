"""One Home Assistant for all tests here. `make test-home-assistant` runs them."""

import os
import re
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import psutil
import pytest

from tests.home_assistant import past
from tests.home_assistant.instance import TOKEN_ENV, Instance
from tests.service.rig import eventually, free_port
from wattahead.features import sample

DOCS = Path(__file__).parents[2] / "docs"
CONFIGURATION = f"""
homeassistant:
  latitude: {sample.LATITUDE}
  longitude: {sample.LONGITUDE}
  time_zone: {sample.TIMEZONE}
  currency: USD
recorder:
  auto_purge: false
history:
energy:
input_select:
  battery_mode:
    options: [Self use, Backup, Force charge]
input_number:
  charge_power: {{ min: 0, max: 5000, step: 1 }}
"""


def from_manual(page, language, having):
    """A block of the manual, with helper entities in place of an inverter's."""
    blocks = re.findall(rf"(?s)```{language}.*?\n(.*?)```", (DOCS / page).read_text())
    return re.sub(r"\b(select|number)\.", r"input_\1.", next(b for b in blocks if having in b))


@pytest.fixture(scope="session")
def service_port():
    return free_port()


@pytest.fixture(scope="session")
def began():
    """A full hour, shortly before Home Assistant's first start."""
    return pd.Timestamp.now("UTC").floor("h")


@pytest.fixture(scope="session")
def hass(tmp_path_factory, service_port, began):
    up = {name for name, link in psutil.net_if_stats().items() if link.isup}
    if "HASS" not in os.environ or up != {"lo"}:
        pytest.fail("Run these with `make test-home-assistant`, which cuts off the network.")
    rest = from_manual("home-assistant.md", "yaml", "rest:").replace(":8000", f":{service_port}")
    timer = from_manual("home-assistant.md", "yaml", "timer:")
    instance = Instance(tmp_path_factory.mktemp("hass"), CONFIGURATION + rest + timer)
    with patch.dict(os.environ):
        os.environ.pop(TOKEN_ENV, None)
        try:
            instance.start()
            past.import_statistics(instance, began)
            marker = instance.api.state("zone.home")
            eventually(lambda: past.has_statistics(instance, began), pause_s=0.5)
            instance.stop()
            past.record_states(instance, began, marker)
            instance.start()
            yield instance
        finally:
            instance.stop()
