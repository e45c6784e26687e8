"""Read a TOML file into a validated model, and put what is wrong with it in plain words."""

import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from wattahead.errors import InputError, suggest
from wattahead.features.readers.decoding import marked_encoding
from wattahead.pipelines.config.section import reason_for

Model = TypeVar("Model", bound=BaseModel)


def read_toml(file: Path, model: type[Model], example: str = "Check the path.") -> Model:
    """The file as `model`. `example` tells a user who lacks the file where to get one."""
    try:
        return model.model_validate(_parse(file, example))
    except ValidationError as error:
        # A misspelt key is also a missing one; the misspelling is the more useful, so it leads.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        lines = dict.fromkeys(_explain(fault, model) for fault in faults)
        raise InputError(f"{file}: " + "\n  ".join(lines)) from None


def _parse(file: Path, example: str) -> dict[str, Any]:
    try:
        raw = file.read_bytes()
        text = raw.decode(marked_encoding(raw) or "utf-8").rstrip("\x1a")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except FileNotFoundError:
        raise InputError(f"{file}: no such file. {example}") from None
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror}). Check the path.") from None
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(f"{file}: line {line} is not UTF-8. Save the file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        remedy = "Text needs straight quotes, numbers a decimal point, and paths forward slashes."
        # These are the ways in which tomllib complains of a second definition.
        if str(error).startswith(("Cannot ", "Duplicate ")):
            remedy = "That key or table is already set further up. Merge the two, or remove one."
        raise InputError(f"{file}: not valid TOML: {error}. {remedy}") from None


def _explain(fault: ErrorDetails, model: type[BaseModel]) -> str:
    # Pydantic puts the branch of a union in the location too; the user never wrote that.
    parts = [p for p in fault["loc"] if not str(p).startswith("<") and p not in ("float", "str")]
    key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in parts)
    if fault["type"] == "extra_forbidden":
        names = [part for part in parts if isinstance(part, str)]
        return f"unknown key '{key}'. {_likely_key(names, model)}"
    if fault["type"] == "missing":
        return f"'{key}' is missing. Add it."
    reason = reason_for(fault)
    if fault["type"] == "model_type":
        reason = f"It should be a table, headed [{key}]."
    if isinstance(fault["input"], dict):
        return f"[{key}]: {reason}" if key else reason
    return f"{key} = {fault['input']!r} is not possible. {reason}"


def _likely_key(parts: list[str], model: type[BaseModel]) -> str:
    tables = dict(_tables(model, ()))
    homes = [path for path, keys in tables.items() if parts[-1] in keys]
    if homes:
        table = ".".join(homes[0])
        return f"It belongs under [{table}]." if table else "It belongs above the first table."
    return suggest(parts[-1], tables.get(tuple(parts[:-1]), []))


def _tables(kind: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], list[str]]]:
    """Every table that the file may hold, with its keys."""
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        yield path, list(kind.model_fields)
        for name, field in kind.model_fields.items():
            yield from _tables(field.annotation, (*path, name))
    for inner in get_args(kind):
        yield from _tables(inner, path)
