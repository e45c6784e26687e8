"""One site's part of the model store as plain data, for work where the store is out of reach."""

from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from wattahead.pipelines.storage.folders import Files


class Move(NamedTuple):
    """A new value for a label of a version, or of the registered model if `version` is empty."""

    name: str
    version: str
    key: str
    value: str


@dataclass(frozen=True)
class Record:
    """A run with all that it holds. A metric is a number, or a list that is a curve."""

    title: str
    params: Mapping[str, str] = field(default_factory=dict)
    metrics: Mapping[str, Any] = field(default_factory=dict)
    files: Files = field(default_factory=dict)
    used: Mapping[str, str] = field(default_factory=dict)
    """The versions that the run used, by registered name."""
    registers: str = ""
    """The registered model that gains a version from this run, with `labels` as its tags."""
    labels: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Changes:
    """What is still to be written. A new version goes by its record's key until it is numbered."""

    records: dict[str, Record] = field(default_factory=dict)
    moves: list[Move] = field(default_factory=list)

    def add(self, record: Record) -> str:
        key = f"new:{len(self.records)}"
        self.records[key] = record
        return key


@dataclass(frozen=True)
class Excerpt:
    labels: dict[tuple[str, str], dict[str, str]]
    """By registered name and version, as in `Move`."""
    models: dict[tuple[str, str], Files]
    changes: Changes = field(default_factory=Changes)


in_use: ContextVar[Excerpt | None] = ContextVar("excerpt", default=None)
"""While it is set, the registry reads from it and writes to its `changes`."""
