"""What a file cannot always say about itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Options:
    """Each is a flag of `wattahead import` and a key of the site file."""

    timezone: str | None = None
    unit: str | None = None
    stamps: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)


def setting(key: str) -> str:
    """How a message names an option."""
    flag = "column NAME=HEADER" if key == "columns" else key.replace("_", "-")
    return f"--{flag} ({key} under [data] in a site file)"
