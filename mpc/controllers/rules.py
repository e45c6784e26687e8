"""The two rules that every other controller is compared with. Neither needs a forecast."""

from dataclasses import dataclass
from typing import Self

from wattahead.mpc.controllers.base import Controller, Needs
from wattahead.mpc.system import System


@dataclass(frozen=True)
class SelfConsumption(Controller):
    """Store any surplus and cover any deficit, as most inverters do by themselves.

    Examples
    --------
    >>> SelfConsumption().name
    'self-consumption'
    """

    name = "self-consumption"
    needs = Needs(forecasts=False)


@dataclass(frozen=True)
class NoBattery(Controller):
    """Run the site as if it had no battery. All other assets follow their own rules."""

    name = "none"
    needs = Needs(forecasts=False)

    def bind(self, system: System) -> Self:
        return super().bind(system.with_battery(system.battery.switched_off()))
