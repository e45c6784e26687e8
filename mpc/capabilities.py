"""What a battery's hardware can be told, and the mode that an instruction means to it."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, get_args

from wattahead.errors import InputError, suggest
from wattahead.mpc.instruction import MODE_KW, Instruction

Mode = Literal["normal", "hold", "holdcharge", "charge", "discharge"]
"""Self-consumption; the same without discharging; without charging; and the two forced ways."""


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

    Examples
    --------
    >>> Capabilities(frozenset({"normal", "hold", "charge"}), curtails=False).has("discharge")
    False
    """

    modes: frozenset[str] | None = None
    sets_power: bool = False
    curtails: bool = True

    def __post_init__(self) -> None:
        if self.modes is None:
            return
        object.__setattr__(self, "modes", frozenset(self.modes))
        for name in self.modes - set(get_args(Mode)):
            raise InputError(f"A battery has no mode '{name}'. {suggest(name, get_args(Mode))}")
        if not self.modes >= {"normal", "hold"}:
            raise InputError('No plan can be followed without "normal" and "hold". Add both modes.')

    def has(self, mode: Mode) -> bool:
        """Whether the hardware has that mode, or can do the same by a set-point and bounds."""
        return self.modes is None or mode in self.modes

    @property
    def forces_at_rating(self) -> bool:
        """Whether forced charging and discharging can only run at the battery's rating."""
        return self.modes is not None and not self.sets_power

    def mode(self, instruction: Instruction, has_surplus: bool = False) -> Mode:
        """The mode that an instruction's bounds mean.

        No mode keeps the battery idle, so `has_surplus` says which way it is to be blocked then.
        """
        low_kw, high_kw = instruction.battery_min_kw, instruction.battery_max_kw
        if high_kw < -MODE_KW and self.has("charge"):
            return "charge"
        if low_kw > MODE_KW and self.has("discharge"):
            return "discharge"
        may_charge, may_discharge = low_kw < -MODE_KW, high_kw > MODE_KW
        if self.has("holdcharge") and not may_charge and (may_discharge or has_surplus):
            return "holdcharge"
        return "normal" if may_discharge else "hold"

    def as_followed(
        self, instruction: Instruction, battery: Ratings, has_surplus: bool = False
    ) -> Instruction:
        """The bounds that hold while the battery is in the instruction's mode."""
        if self.modes is None:
            return instruction
        charge_kw, discharge_kw = -battery.max_charge_kw, battery.max_discharge_kw
        if self.sets_power:
            forced_kw = instruction.battery_max_kw, instruction.battery_min_kw
        else:
            forced_kw = charge_kw, discharge_kw
        low_kw, high_kw = {
            "normal": (charge_kw, discharge_kw),
            "hold": (charge_kw, 0.0),
            "holdcharge": (0.0, discharge_kw),
            "charge": (battery.clip(forced_kw[0]),) * 2,
            "discharge": (battery.clip(forced_kw[1]),) * 2,
        }[self.mode(instruction, has_surplus)]
        return replace(
            instruction, grid_setpoint_kw=0.0, battery_min_kw=low_kw, battery_max_kw=high_kw
        )
