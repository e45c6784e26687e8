"""The one registry of controllers. Nothing else goes by their names."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from wattahead.errors import InputError, suggest
from wattahead.mpc.controllers.base import Controller
from wattahead.mpc.controllers.cycle_charging import CycleCharging
from wattahead.mpc.controllers.day_periods import ChargeSearch, PeakShifting
from wattahead.mpc.controllers.feed_in import FeedInLimiter
from wattahead.mpc.controllers.fuzzy import Fuzzy
from wattahead.mpc.controllers.minimax import ConstantSetpoints, Minimax
from wattahead.mpc.controllers.mpc import Mpc
from wattahead.mpc.controllers.plugin import GROUP, PluginController
from wattahead.mpc.controllers.rules import NoBattery, SelfConsumption
from wattahead.mpc.controllers.stochastic import StochasticMpc
from wattahead.mpc.controllers.tightening import TightenedMpc
from wattahead.plugins import plugin_names

AUTO = "auto"
"""The name that stands for whichever controller training chose for a site."""

RULES = (NoBattery, SelfConsumption)
PLANNERS = (Mpc, TightenedMpc, StochasticMpc)
_FOR_ISLANDS = (CycleCharging, Fuzzy, Minimax, ConstantSetpoints)
_ON_REQUEST = (*_FOR_ISLANDS, FeedInLimiter, PeakShifting, ChargeSearch)
CONTROLLERS: dict[str, Any] = {kind.name: kind for kind in (*RULES, *PLANNERS, *_ON_REQUEST)}
USUAL_NAMES = (*(kind.name for kind in (*RULES, *PLANNERS)), AUTO)
"""What a backtest runs unless it is told otherwise."""


def controller_names() -> list[str]:
    """Ours, and then those of plug-ins."""
    return [*CONTROLLERS, *plugin_names(GROUP)]


def controller_named(name: str, settings: Mapping[str, Any] | None = None) -> Controller:
    """A controller, with those of `settings` that it has a parameter for and that are not None."""
    if name in CONTROLLERS:
        wanted = {each.name for each in fields(CONTROLLERS[name]) if each.init}
        given = {key: value for key, value in (settings or {}).items() if value is not None}
        return CONTROLLERS[name](**{key: given[key] for key in wanted & given.keys()})
    if name in plugin_names(GROUP):
        return PluginController(name)
    raise InputError(
        f"There is no controller '{name}'. {suggest(name, [*controller_names(), AUTO])}"
    )
