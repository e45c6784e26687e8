"""What a driver is. The service calls it from one thread, and does all that concerns safety."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from wattahead.errors import WattaheadError
from wattahead.mpc.capabilities import Capabilities, Ratings
from wattahead.mpc.instruction import Instruction

DeviceSettings = Mapping[str, float | str]
"""Values by the hardware's own names for them."""

# A power that follows the meter is rounded to this share of the rating, to spare writes.
_TRACKING_STEP = 0.02


class DriverError(WattaheadError):
    """The hardware cannot be read or written. The message names the cause and the remedy."""


class LinkError(DriverError):
    """The hardware gave no answer at all."""


@dataclass(frozen=True)
class MeterReading:
    """What the hardware measures now. Powers are in kW; import and discharge are positive."""

    soc: float | None = None
    battery_kw: float | None = None
    grid_kw: float | None = None
    pv_kw: float | None = None
    load_kw: float | None = None

    @property
    def net_kw(self) -> float | None:
        """The load less the generation, which the grid and the battery share."""
        if self.grid_kw is None or self.battery_kw is None:
            return None
        return self.grid_kw + self.battery_kw


class Driver(ABC):
    """Connects one battery. Its constructor must not reach the hardware, as backtests call it too.

    Parameters
    ----------
    options
        The driver's table in the site file.
    battery
        The battery's ratings.
    """

    capabilities = Capabilities(curtails=False)
    """What the hardware can follow. Plans and backtests keep to it."""
    lapses_after_s: float | None = None
    """How long the hardware keeps a setting that is not repeated. None if it has no timer."""
    daily_writes = 300
    """How many writes a day the hardware can bear."""
    repeats_are_writes = True
    """Whether `repeat` reaches the hardware's memory, and so counts as a write."""

    def __init__(self, options: Any, battery: Ratings) -> None:
        self.options, self.battery = options, battery

    def read(self) -> MeterReading:
        """Measure whatever the hardware can."""
        return MeterReading()

    @abstractmethod
    def settings(self, instruction: Instruction, reading: MeterReading) -> DeviceSettings:
        """The settings with which the hardware would follow an instruction. Nothing is written."""

    @abstractmethod
    def self_consumption(self) -> DeviceSettings:
        """The settings with which the hardware runs by itself."""

    @abstractmethod
    def write(self, settings: DeviceSettings) -> DeviceSettings:
        """Write the settings, and return them as they are then read back."""

    def repeat(self, settings: DeviceSettings) -> DeviceSettings:
        """Restart the hardware's timer, and return the settings as they are then read back."""
        return self.write(settings)

    def close(self) -> None:  # noqa: B027
        """Let go of any connection."""

    def tracking_kw(self, power_kw: float) -> float:
        """Round a power that is worked out from the meter."""
        step_kw = _TRACKING_STEP * max(self.battery.max_charge_kw, self.battery.max_discharge_kw)
        return round(power_kw / step_kw) * step_kw if step_kw else power_kw
