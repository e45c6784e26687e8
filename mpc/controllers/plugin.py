"""Controllers from other packages, whose decisions are checked before anything follows them."""

import copy
import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from wattahead.errors import InputError
from wattahead.mpc.controllers.base import EMPTY_BRIEF, Brief, Controller, Decision
from wattahead.mpc.instruction import Instruction
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.system import System
from wattahead.plugins import load_plugin

GROUP = "controllers"


@dataclass(frozen=True)
class PluginController(Controller):
    """Stands for the entry point of this name, which is made with the system as its argument."""

    name: str
    _own: Controller = field(init=False, repr=False, compare=False)

    def bind(self, system: System) -> Self:
        bound = super().bind(system)
        object.__setattr__(bound, "_own", load_plugin(GROUP, self.name, Controller)(system))
        return bound

    def decide(self, outlook: Outlook, soc: float, brief: Brief = EMPTY_BRIEF) -> Decision:
        # The prices are views of those that the bill is worked out from.
        found = self._own.decide(copy.deepcopy(outlook), soc, brief)
        if remedy := _remedy(found, len(outlook)):
            raise InputError(f"The controller '{self.name}' must {remedy}.")
        return found

    def reason(self, instruction: Instruction) -> str:
        return f"As the controller '{self.name}' decided."


def _remedy(found: object, steps: int) -> str:
    if not (isinstance(found, Decision) and isinstance(found.instruction, Instruction)):
        return f"return Decision(Instruction(...)), not a {type(found).__name__}"
    given, plan = found.instruction, found.battery_kw
    if not (given.battery_min_kw <= given.battery_max_kw and given.max_export_kw >= 0):
        return f"keep battery_min_kw up to battery_max_kw, and max_export_kw from 0, unlike {given}"
    if not math.isfinite(given.grid_setpoint_kw + given.battery_min_kw + given.battery_max_kw):
        return f"give finite powers, unlike {given}"
    if plan is not None and not (np.shape(plan) == (steps,) and np.isfinite(plan).all()):
        return f"give battery_kw as {steps} finite numbers, or as None"
    return ""
