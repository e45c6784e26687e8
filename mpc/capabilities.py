"""What a battery's hardware can follow, and the nearest instruction that keeps to that."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from wattahead.mpc.instruction import Instruction

Mode = Literal["normal", "hold", "holdcharge", "charge", "discharge"]
"""Self-consumption; the same without discharging; without charging; and the two forced ways."""

_SMALL_KW = 1e-3


class Ratings(NamedTuple):
    max_charge_kw: float
    max_discharge_kw: float

    def clip(self, battery_kw: float) -> float:
        return min(max(battery_kw, -self.max_charge_kw), self.max_discharge_kw)


@dataclass(frozen=True)
class Capabilities:
    """What hardware can be told.

    Parameters
    ----------
    modes
        The modes that the battery can be put in, of which "normal" and "hold" must be two. None if
        it can follow any grid set-point and any bounds on its power.
    sets_power
        Whether "charge" and "discharge" take a power. Otherwise they run at the battery's rating.
    curtails
        Whether export and PV can be limited from step to step.
    """

    modes: frozenset[str] | None = None
    sets_power: bool = False
    curtails: bool = True

    def mode(self, instruction: Instruction, battery: Ratings, has_surplus: bool = False) -> Mode:
        """The mode that comes nearest to an instruction's bounds.

        No mode keeps the battery idle, so `has_surplus` says which way it is to be blocked then.
        """
        low_kw, high_kw, modes = (
            instruction.battery_min_kw,
            instruction.battery_max_kw,
            self.modes or (),
        )
        charge_kw, discharge_kw = (2 * _SMALL_KW,) * 2 if self.sets_power else battery
        if "charge" in modes and high_kw <= _SMALL_KW - charge_kw < 0:
            return "charge"
        if "discharge" in modes and low_kw >= discharge_kw - _SMALL_KW > 0:
            return "discharge"
        may_charge, may_discharge = low_kw < -_SMALL_KW, high_kw > _SMALL_KW
        if "holdcharge" in modes and not may_charge and (may_discharge or has_surplus):
            return "holdcharge"
        return "normal" if may_discharge else "hold"

    def as_followed(
        self, instruction: Instruction, battery: Ratings, has_surplus: bool = False
    ) -> Instruction:
        """The instruction that the nearest mode amounts to."""
        if self.modes is None:
            return instruction
        low_kw, high_kw = {
            "normal": (-battery.max_charge_kw, battery.max_discharge_kw),
            "hold": (-battery.max_charge_kw, 0.0),
            "holdcharge": (0.0, battery.max_discharge_kw),
            "charge": (battery.clip(instruction.battery_max_kw),) * 2,
            "discharge": (battery.clip(instruction.battery_min_kw),) * 2,
        }[self.mode(instruction, battery, has_surplus)]
        return replace(
            instruction, grid_setpoint_kw=0.0, battery_min_kw=low_kw, battery_max_kw=high_kw
        )
