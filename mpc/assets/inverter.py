"""A hybrid inverter, through which both PV and the battery reach the site."""

import math
from dataclasses import dataclass

import numpy as np

from wattahead.mpc.assets.base import Asset
from wattahead.mpc.builder import Formulation, ProblemBuilder
from wattahead.mpc.outlook import Outlook


@dataclass(frozen=True)
class Inverter(Asset):
    """The AC limit that PV and the battery share. PV above it can still charge the battery.

    Parameters
    ----------
    max_ac_kw
        The most that passes between its DC side and the site, either way, in kW.

    Examples
    --------
    >>> Inverter(max_ac_kw=5).rating_kw
    5
    """

    name = "inverter"

    max_ac_kw: float

    @property
    def rating_kw(self) -> float:
        return self.max_ac_kw

    def headroom_kw(self, outlook: Outlook) -> np.ndarray:
        """What PV leaves of the limit, by step. If negative, the battery must take that much, or
        else it is clipped."""
        return self.max_ac_kw - np.maximum(outlook.pv_kw, 0)

    def formulate(self, builder: ProblemBuilder) -> Formulation | None:
        """Its power is minus what it clips."""
        if math.isinf(self.max_ac_kw):
            return None
        headroom_kw = builder.series(lambda problem: self.headroom_kw(problem.outlook))
        excess_kw = builder.series(lambda problem: np.maximum(-headroom_kw.value, 0))
        clipped_kw, battery_kw = builder.variable(nonneg=True), builder.flows["battery_kw"]
        builder.constraints += [
            battery_kw - clipped_kw <= headroom_kw,
            battery_kw >= headroom_kw - 2 * self.max_ac_kw,
            clipped_kw <= excess_kw,
        ]
        builder.flows["clipped_kw"] = clipped_kw
        return Formulation(-clipped_kw, lambda _: (-excess_kw.value, 0.0))


NO_INVERTER = Inverter(math.inf)
"""Stands in where PV and the battery share no limit, so that no other code needs to ask."""
