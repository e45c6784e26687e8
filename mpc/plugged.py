"""Controllers from other packages, whose decisions are checked before anything follows them."""

import copy
import math

import numpy as np

from wattahead.errors import InputError
from wattahead.mpc.assets import Plant
from wattahead.mpc.controllers import NOTHING, Decision, SelfConsumption
from wattahead.mpc.outlook import Brief, Instruction, Outlook
from wattahead.plugins import load_plugin

GROUP = "controllers"


class Controller(SelfConsumption):
    """Override `decide`, which here gives self-consumption. It may get any step first."""


class Plugged(SelfConsumption):
    def __init__(self, plant: Plant, name: str) -> None:
        super().__init__(plant)
        self._name, self._own = name, load_plugin(GROUP, name, Controller)(plant)

    def decide(self, outlook: Outlook, soc: float, brief: Brief = NOTHING) -> Decision:
        # The prices are views of those that the bill is worked out from.
        found = self._own.decide(copy.deepcopy(outlook), soc, brief)
        if remedy := _remedy(found, len(outlook)):
            raise InputError(f"The controller '{self._name}' must {remedy}.")
        return found


def _remedy(found: object, steps: int) -> str:
    if not (isinstance(found, Decision) and isinstance(found.instruction, Instruction)):
        return f"return Decision(Instruction(...)), not a {type(found).__name__}"
    order, plan = found.instruction, found.battery_kw
    if not (order.battery_min_kw <= order.battery_max_kw and order.max_export_kw >= 0):
        return f"keep battery_min_kw up to battery_max_kw, and max_export_kw from 0, unlike {order}"
    if not math.isfinite(order.grid_setpoint_kw + order.battery_min_kw + order.battery_max_kw):
        return f"give finite powers, unlike {order}"
    if plan is not None and not (np.shape(plan) == (steps,) and np.isfinite(plan).all()):
        return f"give battery_kw as {steps} finite numbers, or as None"
    return ""
