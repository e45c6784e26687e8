"""The site file's JSON Schema, and the page of keys that is written from it."""

import math
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from docs.tooling.reference.fields import field_docstrings
from docs.tooling.reference.markdown import either, entry, link, prose
from docs.tooling.reference.values import Schema, allowed, presence
from wattahead.pipelines.config.schema import Site
from wattahead.pipelines.config.section import Section

_INTRODUCTION = """\
# Site file keys

This page lists every key of `site.toml`, with its unit and its default. [The site
file](../site-file.md) shows how to write one, and how to have an editor check it against [the
JSON Schema](site.schema.json).

Paths are relative to the site file. A duration is text like `"15min"`, `"24h"` or `"7d"`. A
state of charge (`soc`) runs from 0 to 1, and money is in the tariff's currency. A table in
double brackets may be repeated. A required key is required only where its table is present."""


class _AsWritten(GenerateJsonSchema):
    """Describes what a user writes in TOML, where that differs from what the models hold."""

    def model_schema(self, schema: Any) -> Schema:
        table = super().model_schema(schema)
        table.pop("description", None)
        sections = [each for each in schema["cls"].__mro__ if issubclass(each, Section)]
        # A generic model such as `Modes[float]` has no source of its own.
        for section in reversed([each for each in sections if "[" not in each.__name__]):
            for key, text in field_docstrings(section).items():
                table["properties"][key]["description"] = text
        # The site inherits the tables of its further assets, which a reader needs last.
        if schema["cls"] is Site:
            order = [*field_docstrings(Site), *table["properties"]]
            table["properties"] = {key: table["properties"][key] for key in order}
        return table

    def nullable_schema(self, schema: Any) -> Schema:
        # TOML has no null. Such a key is left out.
        return self.generate_inner(schema["schema"])

    def timedelta_schema(self, schema: Any) -> Schema:
        pattern = r"^\s*[0-9]+\s*([mM][iI][nN]|[hH]|[dD])\s*$"
        return {"type": "string", "title": "duration", "pattern": pattern}

    def function_before_schema(self, schema: Any) -> Schema:
        value = super().function_before_schema(schema)
        # Each validator before a list lets one item stand alone.
        return {"anyOf": [value, value["items"]]} if value.get("type") == "array" else value

    def default_schema(self, schema: Any) -> Schema:
        default, value = schema.get("default"), self.generate_inner(schema["schema"])
        if isinstance(default, timedelta):
            minutes = default // timedelta(minutes=1)
            units = [(1440, "d")] * (default.days > 1) + [(60, "h"), (1, "min")]
            default = next(f"{minutes // n}{unit}" for n, unit in units if minutes % n == 0)
        elif isinstance(default, Section):
            # One number stands for both of a weight's modes. Other tables have no default to show.
            default = getattr(default, "on_grid", None)
        return value if default in (None, math.inf) else value | {"default": default}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def sort(self, value: Schema, parent_key: str | None = None) -> Schema:
        return value


def json_schema() -> Schema:
    """Return the schema of a site file. `load_site` also checks how keys go together."""
    schema = Site.model_json_schema(schema_generator=_AsWritten)
    return {"$schema": _AsWritten.schema_dialect} | schema | {"title": "A Wattahead site file"}


def _table_in(value: Schema) -> tuple[str, bool, bool] | None:
    """The table that a key may hold: its definition, and whether it is repeated or named."""
    if "$ref" in value:
        return value["$ref"].rpartition("/")[2], False, False
    for part, is_named in (("items", False), ("additionalProperties", True)):
        if isinstance(value.get(part), dict) and (inner := _table_in(value[part])):
            return inner[0], inner[1] or not is_named, is_named
    return next(filter(None, map(_table_in, value.get("anyOf") or value.get("oneOf", []))), None)


def _tables(table: Schema, path: str, schema: Schema, seen: dict[str, str]) -> Iterator[str]:
    """The list of a table's keys, and then a section for each table inside it."""
    entries, inner = [], []
    for key, value in table["properties"].items():
        if found := _table_in(value):
            name, is_repeated, is_named = found
            own = f"{path}{key}" + ".NAME" * is_named
            heading = f"[[{own}]]" if is_repeated else f"[{own}]"
            # A table that recurs deeper down is listed once. Those at the top all have a section.
            if not path or name not in seen:
                seen[name] = heading
                inner.append((heading, own, value, schema["$defs"][name]))
            plain = value.get("anyOf") or value.get("oneOf", [])
            forms = [allowed(key, each, str) for each in plain if not _table_in(each)]
            if not path:
                continue
            kind = either([*forms, f"the keys of {link(seen[name])}"])
        else:
            kind = allowed(key, value, str)
        entries.append(entry(key, [kind, presence(key, table)], value.get("description")))
    yield "\n".join(entries)
    for heading, own, value, definition in inner:
        yield f"{'###' if path else '##'} `{heading}`"
        yield prose(value.get("description"))
        yield from _tables(definition, f"{own}.", schema, seen)


def page(schema: Schema) -> list[str]:
    return [_INTRODUCTION, "## Above the first table", *_tables(schema, "", schema, {})]
