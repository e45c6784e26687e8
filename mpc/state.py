"""A system's state: one flat mapping of numbers, to which each asset adds its own keys."""

from collections.abc import Mapping
from typing import NamedTuple

State = Mapping[str, float]

SOC = "soc"
"""The key of the battery's state of charge."""
CONNECTED = "grid_connected"
"""The key that is 1 while the grid is there, and 0 while it is not."""
MODE = "battery_mode"
"""The key of the last step's `Instruction.mode`."""
MAX_IMPORT, MAX_EXPORT = "max_import_kw", "max_export_kw"
"""The keys of grid limits that hold now, and the names of the series of limits by step."""


class StateBounds(NamedTuple):
    """The value that a key of the state starts from, and the values that it can take."""

    initial: float
    least: float
    most: float
    whole: bool = False
