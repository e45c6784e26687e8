"""A fault that was found."""

from dataclasses import dataclass

from wattahead.pipelines.config.data import Fault


@dataclass(frozen=True)
class Finding:
    """`kind` is its name in `[data] accept`; training refuses a `serious` one."""

    kind: Fault
    message: str
    serious: bool = False
