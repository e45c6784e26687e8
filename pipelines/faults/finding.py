"""A fault that was found."""

from dataclasses import dataclass

from wattahead.pipelines.config.data import Fault


@dataclass(frozen=True)
class Finding:
    """A fault in the data. `kind` names it in `[data] accept`; training refuses a `serious` one."""

    kind: Fault
    message: str
    serious: bool = False
