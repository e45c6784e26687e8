"""What a JSON Schema allows for one key, in words and with its unit."""

import json
from collections.abc import Callable
from typing import Any

from docs.tooling.reference.markdown import either

Schema = dict[str, Any]

# A name ends in its unit. The first ending that fits counts.
_UNITS = {
    "_kwh_per_k": "kWh/K",
    "_kw_per_k": "kW/K",
    "_per_kwh": "currency per kWh",
    "_price": "currency per kWh",
    "_per_kw": "currency per kW",
    "_per_hour": "currency per hour",
    "_kwh": "kWh",
    "_kw": "kW",
    "_w_m2": "W/m²",
    "_m_s": "m/s",
    "_hours": "hours",
    "_deg": "degrees",
    "_ohm": "Ω",
    "_c": "°C",
    "_k": "K",
    "_l": "litres",
    "_a": "A",
    "_s": "seconds",
}
_KINDS = {"string": "text", "integer": "whole number", "boolean": "true or false"}
_FORMATS = {"date": "date", "date-time": "time with an offset"}
_LIMITS = {
    "minimum": "at least",
    "exclusiveMinimum": "above",
    "maximum": "at most",
    "exclusiveMaximum": "below",
}


def literal(value: object) -> str:
    return f"`{json.dumps(value, ensure_ascii=False)}`"


def allowed(key: str, schema: Schema, name_of: Callable[[str], str]) -> str:
    """Describe the values of `key`. `name_of` gives the words for a referenced definition."""
    if "$ref" in schema:
        return name_of(schema["$ref"].rpartition("/")[2])
    if choices := schema.get("anyOf") or schema.get("oneOf"):
        return either(allowed(key, each, name_of) for each in choices)
    if "enum" in schema or "const" in schema:
        return either(map(literal, schema.get("enum") or [schema["const"]]))
    kind = schema.get("type", "see its description")
    if kind == "array":
        return f"list of {allowed(key, schema['items'], name_of)}" if "items" in schema else "list"
    if kind == "object":
        values = schema.get("additionalProperties")
        is_typed = isinstance(values, dict)
        return f"table of {allowed(key, values, name_of)}" if is_typed else "table"
    if kind == "string":
        return schema.get("title") or _FORMATS.get(schema.get("format", ""), "text")
    unit = next((unit for end, unit in _UNITS.items() if f"_{key}".endswith(end)), None)
    words = [unit if unit and kind == "number" else _KINDS.get(kind, kind)]
    limits = {name: f"{schema[name]:,.10g}" for name in _LIMITS if name in schema}
    if limits.keys() == {"minimum", "maximum"}:
        return f"{words[0]}, {limits['minimum']} to {limits['maximum']}"
    return ", ".join(words + [f"{_LIMITS[name]} {limit}" for name, limit in limits.items()])


def presence(key: str, table: Schema) -> str:
    """Say whether a key is required, or else what its default is."""
    if key in table.get("required", ()):
        return "required"
    default = table["properties"][key].get("default")
    return "optional" if default in (None, "", [], {}) else f"default {literal(default)}"
