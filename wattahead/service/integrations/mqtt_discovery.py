"""The messages from which Home Assistant makes a site's sensors by itself."""

import hashlib
import re
from typing import Any

from wattahead.pipelines.config import Site
from wattahead.service.runtime.engine import GRACE

_POWER = {"device_class": "power", "unit_of_measurement": "kW"}
_ENERGY = {"device_class": "energy", "unit_of_measurement": "kWh"}
_DIAGNOSTIC = {"entity_category": "diagnostic"}


def configs(site: Site, root: str) -> dict[str, dict[str, Any]]:
    """Each sensor's discovery message, by its topic below the discovery prefix."""
    state = f"{root}/home-assistant"
    series = {
        "json_attributes_topic": state,
        "json_attributes_template": "{{ value_json.forecast | tojson }}",
    }
    sensors: dict[str, tuple[str, dict[str, Any]]] = {
        "load_kw": ("Load forecast", _POWER | series),
        "load_kwh": ("Load energy ahead", _ENERGY),
        "measurement_age_s": (
            "Measurement age",
            {"device_class": "duration", "unit_of_measurement": "s"} | _DIAGNOSTIC,
        ),
    }
    if site.pv:
        sensors |= {"pv_kw": ("PV forecast", _POWER), "pv_kwh": ("PV energy ahead", _ENERGY)}
    if site.battery:
        sensors |= {
            "grid_setpoint_kw": ("Grid setpoint", _POWER),
            "battery_min_kw": ("Battery minimum", _POWER),
            "battery_max_kw": ("Battery maximum", _POWER),
            "max_export_kw": ("Export limit", _POWER),
            "reason": ("Reason", {}),
        }
    # An id takes only ASCII; the digest keeps "a b" and "a.b" apart.
    digest = hashlib.sha256(root.encode()).hexdigest()[:8]
    node = f"wattahead_{re.sub(r'[^a-zA-Z0-9]', '_', site.name)}_{digest}"

    def config(key: str, name: str, template: str, more: dict[str, Any]) -> dict[str, Any]:
        return {
            "name": name,
            "unique_id": f"{node}_{key}",
            "state_topic": state,
            "value_template": "{{ " + template + " }}",
            "availability_topic": f"{root}/availability",
            "expire_after": int((site.step + GRACE).total_seconds()),
            "device": {"identifiers": [node], "name": f"Wattahead {site.name}"},
            "origin": {"name": "Wattahead"},
            **more,
        }

    found = {
        f"sensor/{node}/{key}/config": config(key, name, f"value_json.{key}", more)
        for key, (name, more) in sensors.items()
    }
    found[f"binary_sensor/{node}/degraded/config"] = config(
        "degraded",
        "Degraded",
        "'ON' if value_json.degraded else 'OFF'",
        {"device_class": "problem"} | _DIAGNOSTIC,
    )
    return found
