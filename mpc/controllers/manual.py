"""What a site's owner can put in the place of its controller for a while."""

from dataclasses import dataclass, replace

from wattahead.mpc.controllers.base import (
    EMPTY_BRIEF,
    Brief,
    Controller,
    Decision,
    Needs,
    self_consumption,
)
from wattahead.mpc.instruction import Instruction
from wattahead.mpc.outlook import Outlook


@dataclass(frozen=True)
class Pause(Controller):
    """Leaves the battery on self-consumption."""

    name = "pause"
    needs = Needs(forecasts=False)

    def reason(self, instruction: Instruction) -> str:
        return "Paused by the owner: self-consumption."


@dataclass(frozen=True)
class ForcedCharge(Controller):
    """Charges as fast as the battery and the import limit allow, until a time since 1970."""

    name = "charge"
    needs = Needs(forecasts=False)

    until_s: float

    def decide(self, outlook: Outlook, soc: float, brief: Brief = EMPTY_BRIEF) -> Decision:
        system = self.system
        free = self_consumption(system, outlook)
        if outlook.seconds is not None and outlook.seconds[0] >= self.until_s:
            return Decision(free)
        room_kw = max(system.grid.import_limit_kw(outlook)[0] - outlook.net_kw[0], 0.0)
        fastest_kw = system.battery.power_range_kw(soc, system.step_hours)[0]
        return Decision(replace(free, battery_max_kw=float(min(max(fastest_kw, -room_kw), 0.0))))

    def reason(self, instruction: Instruction) -> str:
        return "Charging by the owner's order."
