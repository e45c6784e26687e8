"""Constant droop set-points that put the units in order (Pratap and Hofmann, proposition 1).

Renewables give way only when the stores take all that they can, and generators rise above their
minimum only when the stores give all that they can.
"""

import math

from wattahead.mpc.assets.generator import Generator
from wattahead.mpc.instruction import SetPoint
from wattahead.mpc.system import System


def constant_setpoints(system: System) -> dict[str, SetPoint]:
    """The set-point of every store, generator and renewable, with all generators running."""
    gains = system.droop_gains_kw
    sharing = [(store, gains[store.name]) for store in system.stores if gains[store.name]]
    # The frequency deviations at which the last store saturates, in each direction.
    lowest = min((-store.max_charge_kw / gain for store, gain in sharing), default=0.0)
    highest = max((store.max_discharge_kw / gain for store, gain in sharing), default=0.0)
    found = {store.name: store.free_setpoint(0.0) for store in system.stores}
    for each in system.all_of(Generator):
        found[each.name] = each.free_setpoint(each.min_kw - highest * gains[each.name])
    for source in system.renewables:
        found[source.name] = SetPoint(source.peak_kw - lowest * gains[source.name], 0.0, math.inf)
    return found


def uncurtailed_setpoints(system: System) -> dict[str, SetPoint]:
    """The renewables' part of the constant set-points."""
    every = constant_setpoints(system)
    return {asset.name: every[asset.name] for asset in system.renewables}
