"""The page of routes, written from the service's OpenAPI schema."""

from collections.abc import Iterator
from types import SimpleNamespace

from docs.tooling.reference.markdown import entry, link, prose
from docs.tooling.reference.values import Schema, allowed, presence
from wattahead.service.api.routes import http_server

_INTRODUCTION = """\
# HTTP routes

These are the routes of `wattahead serve`. A running service has the same list at `/docs`, where
each can be tried, and its OpenAPI schema at `/openapi.json`. [Serving](../serving.md) explains
tokens and limits. `{name}` is the `name` in the site file. A refused request is answered with a
[`Refusal`](#refusal)."""


def _without_titles(schema: object) -> object:
    """FastAPI gives every value a title, which only repeats its name."""
    if isinstance(schema, dict):
        return {key: _without_titles(each) for key, each in schema.items() if key != "title"}
    return [_without_titles(each) for each in schema] if isinstance(schema, list) else schema


def _fields(table: Schema) -> str:
    return "\n".join(
        entry(key, [allowed(key, value, link), presence(key, table)], value.get("description"))
        for key, value in table.get("properties", {}).items()
    )


def _route(operation: Schema) -> Iterator[str]:
    yield prose(operation.get("description"))
    query = [each for each in operation.get("parameters", []) if each["in"] == "query"]
    lines = _fields({"properties": {each["name"]: each["schema"] for each in query}}).splitlines()
    lines = [line.replace("- ", "- Query ", 1) for line in lines]
    messages = {"Body": operation.get("requestBody", {}), "Answer": operation["responses"]["200"]}
    for label, message in messages.items():
        if schema := message.get("content", {}).get("application/json", {}).get("schema"):
            lines.append(f"- {label}: {allowed('', schema, link)}")
    yield "\n".join(lines)


def page() -> list[str]:
    app = http_server(SimpleNamespace(sites={}, rejected=[]), token=None).config.app
    api = _without_titles(app.openapi())
    parts = [_INTRODUCTION, prose(api["info"]["description"]), "## Routes"]
    for path, operations in api["paths"].items():
        for method, operation in operations.items():
            parts += [f"### `{method.upper()} {path}`", *_route(operation)]
    parts.append("## Bodies and answers")
    for name, table in api["components"]["schemas"].items():
        parts += [f"### `{name}`", prose(table.get("description")), _fields(table)]
    return parts
