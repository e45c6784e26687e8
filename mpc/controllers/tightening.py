"""Constraint tightening: keep part of the battery free for forecast errors."""

from dataclasses import dataclass, replace

import numpy as np

from wattahead.mpc.controllers.base import EMPTY_BRIEF, Brief, Needs
from wattahead.mpc.controllers.mpc import Mpc
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.problem import Margins, Problem


@dataclass(frozen=True)
class TightenedMpc(Mpc):
    """`Mpc` with margins on the battery's charge and power. It takes `Mpc`'s parameters too.

    Parameters
    ----------
    coverage
        The share of the forecast's error paths that the margins hold, between 0 and 1. Without it,
        the margins are those of Nair's thesis, from the mean error of a horizon's energy.

    Examples
    --------
    >>> TightenedMpc(coverage=0.8).label
    'tightened-mpc at 80%'
    """

    name = "tightened-mpc"

    coverage: float | None = None

    @property
    def needs(self) -> Needs:  # type: ignore[override]
        return super().needs._replace(scenarios=self.coverage is not None)

    @property
    def label(self) -> str:
        return self.name if self.coverage is None else f"{self.name} at {self.coverage:.0%}"

    def problem(self, outlook: Outlook, soc: float, brief: Brief = EMPTY_BRIEF) -> Problem:
        hours = self.system.step_hours
        if self.coverage is not None and brief.errors_kw is not None:
            margins = path_margins(brief.errors_kw, self.coverage, hours)
        else:
            margins = window_margins(brief.window_error_kwh, len(outlook), hours)
        return replace(super().problem(outlook, soc, brief), margins=margins)


def window_margins(window_error_kwh: float, steps: int, hours: float) -> Margins:
    """A window's energy error, spread so that it grows with the lead (Nair's thesis, 6.2.2)."""
    ramp = np.arange(steps, dtype=float)
    power = np.tile(window_error_kwh * ramp / max(ramp.sum(), 1) / hours, (2, 1))
    return Margins(np.cumsum(power, axis=1) * hours, power)


def path_margins(error_paths_kw: np.ndarray, coverage: float, hours: float) -> Margins:
    """Room for `coverage` of the net-load errors at each lead, and of their running total.

    Totals come from whole paths, since errors are correlated in time.
    """
    places = (1 + np.array([coverage, -coverage])) / 2 * (len(error_paths_kw) - 1)
    at, share = places.astype(int), places[:, None] % 1

    def sides(errors: np.ndarray) -> np.ndarray:
        # Several times quicker than np.quantile, which would take most of a plan's time.
        ranked = np.sort(errors.T)
        more, less = (1 - share) * ranked[:, at].T + share * ranked[:, at + (share[:, 0] > 0)].T
        return np.maximum([more, -less], 0)

    return Margins(sides(np.cumsum(error_paths_kw, axis=1) * hours), sides(error_paths_kw))


def standby_kwh(error_paths_kw: np.ndarray, coverage: float, hours: float) -> float:
    """The energy for one hour's extra net load, after which new plans answer."""
    first_hour = path_margins(error_paths_kw[:, : max(round(1 / hours), 1)], coverage, hours)
    return float(first_hour.energy_kwh[0].max())
