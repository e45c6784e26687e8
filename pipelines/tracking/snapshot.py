"""One site's part of the model store as plain data, for a worker that cannot reach the store."""

from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from wattahead.pipelines.storage.folders import Files


class LabelChange(NamedTuple):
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
    description: str = ""
    datasets: Sequence[Mapping[str, str]] = ()
    """The data that it learned from, each as the arguments of MLflow's `Dataset`."""
    parent: str = ""
    """The parent run's ID, or its key among `Changes.records`."""
    span_ms: tuple[int, int] | None = None
    """The Unix times at which the work began and ended. By default, when the run is written."""


@dataclass(frozen=True)
class Changes:
    """The runs and labels that are still to be written.

    A new model version is known by its record's key until the store gives it a number.
    """

    records: dict[str, Record] = field(default_factory=dict)
    labels: list[LabelChange] = field(default_factory=list)

    def add(self, record: Record) -> str:
        key = f"new:{len(self.records)}"
        self.records[key] = record
        return key


@dataclass(frozen=True)
class Snapshot:
    labels: dict[tuple[str, str], dict[str, str]]
    """By registered name and version, as in `LabelChange`."""
    models: dict[tuple[str, str], Files]
    changes: Changes = field(default_factory=Changes)


in_use: ContextVar[Snapshot | None] = ContextVar("snapshot", default=None)
"""While it is set, the registry reads from it and writes to its `changes`."""
