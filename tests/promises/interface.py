"""The public interface of whichever Wattahead is imported, as lines of text.

A line that says `needs` is a demand on the caller. Every other line is an offer.
"""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints

import typer.main
from pydantic import BaseModel

import wattahead
import wattahead.client
import wattahead.extend
from wattahead.cli import app
from wattahead.models.estimators.catalogue import FORECASTERS
from wattahead.mpc.controllers.registry import AUTO, CONTROLLERS
from wattahead.pipelines import studies
from wattahead.pipelines.config import Site
from wattahead.service.api.routes import http_server

_PLAIN = (bool, int, float, str)
_EXTENDING = Path(__file__).parents[2] / "docs/extending.md"


def lines() -> set[str]:
    names = {
        "controller": (*CONTROLLERS, AUTO),
        "forecaster": FORECASTERS,
        "study": studies.NAMES,
    }
    found = {f"{kind} {name}" for kind, each in names.items() for name in each}
    for module in (wattahead, wattahead.client, wattahead.extend):
        for name in module.__all__:
            offered = _object(f"{module.__name__}.{name}", getattr(module, name))
            is_public = {wattahead: _in_the_library, wattahead.extend: _documented}.get(module)
            found.update(filter(is_public, offered))
    found.update(_command("wattahead", typer.main.get_command(app)), _keys("site.toml", Site))
    return found | set(_routes(http_server({}, None).config.app.openapi()))


def _in_the_library(line: str) -> bool:
    """The parts of a system are public as settings. Their methods serve the solvers alone."""
    _, name, *path = re.findall(r"\w+", line.split()[0])
    kind = getattr(wattahead, name)
    if not isinstance(kind, type) or issubclass(kind, Exception) or path[:1] == ["__init__"]:
        return True
    if not path:
        return " is a " not in line or line.endswith("BaseEstimator")
    if dataclasses.is_dataclass(kind) and kind is not wattahead.Result:
        return len(path) == 1 and path[0] in kind.__dataclass_fields__
    # scikit-learn adds these, and may change them.
    return not re.fullmatch(r"__\w+|set_\w+_request|get_metadata_routing", path[0])


def _documented(line: str) -> bool:
    """Of the classes that plug-ins are given, only what their page names is public."""
    spans = re.findall(r"`([^`]+)`", re.sub(r"(?s)```.*?```", "", _EXTENDING.read_text()))
    words = {"instruction", *re.findall(r"\w+", " ".join(spans))}
    _, _, kind, *path = re.findall(r"\w+", line.split()[0])
    return " is a " not in line and (kind == "Instruction" or set(path) <= words)


def broken(released: set[str], today: set[str]) -> list[str]:
    """The offers that are gone, and the new demands of things that were there."""
    demands = {line for line in today - released if line.partition(" needs ")[0] in released}
    return sorted({line for line in released - today if " needs " not in line} | demands)


def _object(name: str, value: object) -> Iterator[str]:
    yield name
    if not isinstance(value, type):
        yield from _function(name, value)
    elif issubclass(value, BaseModel):
        yield from _attributes(name, value)
    else:
        yield from (f"{name} is a {base.__name__}" for base in value.__mro__[1:-1])
        yield from _attributes(name, value) if dataclasses.is_dataclass(value) else ()
        for key, method in inspect.getmembers(value, inspect.isfunction):
            if key.endswith("__") or not key.startswith("_"):
                yield from _object(f"{name}.{key}", method)


def _function(name: str, function) -> Iterator[str]:
    signature = inspect.signature(function)
    for place, each in enumerate(signature.parameters.values()):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            continue
        if each.kind is not each.KEYWORD_ONLY:
            yield f"{name} takes {each.name} in place {place}"
        yield f"{name} takes {each.name}"
        if each.default is each.empty:
            yield f"{name} needs {each.name}"
        else:
            yield f"{name} may go without {each.name}"
            if isinstance(each.default, _PLAIN):
                yield f"{name} takes {each.name} = {each.default!r}"
    yield from _attributes(f"{name}()", signature.return_annotation)


def _attributes(name: str, kind: object) -> Iterator[str]:
    """Those of our own classes within `kind`. A site's sections are held as keys of its file."""
    for inner in get_args(kind):
        yield from _attributes(name, inner)
    if isinstance(kind, type) and kind.__module__.startswith("wattahead"):
        if issubclass(kind, BaseModel):
            fields = {key: field.annotation for key, field in kind.model_fields.items()}
        else:
            fields = get_type_hints(kind)
        for key in {*fields, *dir(kind)} - {*dir(BaseModel)}:
            if not key.startswith("_"):
                yield f"{name}.{key}"
                yield from () if kind is Site else _attributes(f"{name}.{key}", fields.get(key))


def _command(name: str, command) -> Iterator[str]:
    yield name
    for key, inner in getattr(command, "commands", {}).items():
        yield from _command(f"{name} {key}", inner)
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        words = [f"argument {arguments.index(each)}"] if each in arguments else each.opts
        for word in words:
            yield f"{name} takes {word}{' alone' * getattr(each, 'is_flag', False)}"
            if each.multiple or each.nargs == -1:
                yield f"{name} takes {word} many times"
            if each.required:
                yield f"{name} needs {word}"
            elif each.default is not None:
                yield f"{name} takes {word} = {each.default}"


def _keys(name: str, kind: object) -> Iterator[str]:
    yield name
    if get_origin(kind) is Literal:
        yield from (f"{name} may be {value!r}" for value in get_args(kind))
    elif isinstance(kind, type) and issubclass(kind, BaseModel):
        for key, field in kind.model_fields.items():
            yield from _keys(f"{name} {key}", field.annotation)
            if field.is_required():
                yield f"{name} needs {key}"
            elif isinstance(field.default, _PLAIN):
                yield f"{name} {key} = {field.default!r}"
    for inner in get_args(kind):
        yield from _keys(name, inner)


def _routes(api: dict) -> Iterator[str]:
    def fields(name: str, schema: dict, sent: bool) -> Iterator[str]:
        schema = api["components"]["schemas"].get(schema.get("$ref", "").split("/")[-1], schema)
        yield name
        if "type" in schema:
            yield f"{name} as {schema['type']}"
        yield from (f"{name} may be {value!r}" for value in schema.get("enum", ()))
        within = (schema.get("items"), schema.get("additionalProperties"), *schema.get("anyOf", ()))
        for inner in within:
            yield from fields(name, inner, sent) if isinstance(inner, dict) else ()
        for key, inner in schema.get("properties", {}).items():
            yield from fields(f"{name}.{key}", inner, sent)
        for key in schema.get("required", ()):
            yield f"{name} needs {key}" if sent else f"{name}.{key} always"

    for path, methods in api["paths"].items():
        for method, route in methods.items():
            yield (name := f"{method.upper()} {path}")
            for each in route.get("parameters", ()):
                yield from fields(f"{name} ?{each['name']}", each["schema"], sent=True)
                yield from [f"{name} needs {each['name']}"] * each["required"]
            body, answer = route.get("requestBody", {}), route["responses"]["200"]
            yield from [f"{name} needs a body"] * body.get("required", False)
            for word, part in (("body", body), ("answer", answer)):
                for form in part.get("content", {}).values():
                    yield from fields(f"{name} {word}", form["schema"], sent=part is body)
