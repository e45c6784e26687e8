"""A study's site file, and the variants of it that its cases need."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

from wattahead.pipelines.config.section import parse_duration


@dataclass(frozen=True)
class SiteFile:
    """The tables of a site file. `StudySeries.site` validates them."""

    tables: Mapping[str, Any]

    @classmethod
    def beside(cls, module_file: str) -> "SiteFile":
        """Read the `site.toml` in the folder of a study's module."""
        text = Path(module_file).with_name("site.toml").read_text(encoding="utf-8")
        return cls(tomllib.loads(text))

    def __getitem__(self, key: str) -> Any:
        return self.tables[key]

    @property
    def step(self) -> timedelta:
        return parse_duration(self["step"])

    @property
    def horizon(self) -> timedelta:
        return parse_duration(self["horizon"])

    def changed(self, **changes: Any) -> "SiteFile":
        """A copy with other values. A table is merged key by key, and None removes a key."""
        return SiteFile(_merged(self.tables, changes))

    def scaled(self, factor: float, **keys: tuple[str, ...]) -> "SiteFile":
        """A copy in which some keys of each named table are multiplied by `factor`."""

        def times(value: Any) -> Any:
            if isinstance(value, Mapping):
                return {key: times(each) for key, each in value.items()}
            return factor * value

        changes = {table: {key: self[table][key] for key in keys[table]} for table in keys}
        return self.changed(**times(changes))


def _merged(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(tables)
    for key, value in changes.items():
        if value is None:
            merged.pop(key, None)
        elif isinstance(value, Mapping) and isinstance(merged.get(key), Mapping):
            merged[key] = _merged(merged[key], value)
        else:
            merged[key] = value
    return merged
