"""What a user can state about files that do not say it themselves."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path

_FLAGS = {
    "columns": "column NAME=HEADER",
    "units": "unit NAME=UNIT",
    "flip": "flip NAME",
    "where": "where HEADER=VALUE",
    "time_columns": "time-column HEADER",
    "profiles": "profile FILE",
}


@dataclass(frozen=True)
class Options:
    """Each is a flag of `wattahead import` and a key of the site file; see docs/your-data.md."""

    timezone: str | None = None
    unit: str | None = None
    stamps: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    flip: Collection[str] = ()
    energy: str | None = None
    rows: str | None = None
    overlap: str | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    where: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    time_columns: Sequence[str] = ()
    profiles: Sequence[Path] = ()


def flag_of(key: str) -> str:
    """Return the flag for a key of `[data]`, with the form of its value where that has parts."""
    return f"--{_FLAGS.get(key, key.replace('_', '-'))}"


def option_hint(key: str) -> str:
    """Name an option in a message, as both its flag and its key in a site file."""
    return f"{flag_of(key)} ({key} under [data] in a site file)"


def with_parameter_names(message: str) -> str:
    """Reword a message's flags for a caller in Python, where each option is a parameter."""
    for key in (*(each.name for each in fields(Options)), "step"):
        message = message.replace(option_hint(key), f"the parameter `{key}`")
        message = re.sub(rf"(^| or ){flag_of(key).split()[0]}(?=[ :])", rf"\1{key}", message)
    return message
