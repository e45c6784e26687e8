"""Model predictive control over the forecast's error paths."""

from dataclasses import dataclass, field, replace

import numpy as np

from wattahead.mpc.assets.generator import Generator
from wattahead.mpc.controllers.base import EMPTY_BRIEF, Brief, Needs
from wattahead.mpc.controllers.mpc import Mpc
from wattahead.mpc.controllers.tightening import standby_kwh
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.problem import Margins, Problem
from wattahead.mpc.state import CONNECTED

_STANDBY_COVERAGE = 0.95
# At most this share of the battery's range is kept for spikes of load.
_MOST_SPIKE_SHARE = 0.25


@dataclass(frozen=True)
class StochasticMpc(Mpc):
    """Plan for the lowest expected bill over the forecast's errors. It takes `Mpc`'s parameters.

    Parameters
    ----------
    coverage
        With it, plans keep energy in hand for this share of the next hour's errors. Without it,
        they do so for 95%, and only with no grid and no generator that starts by itself.

    Examples
    --------
    >>> StochasticMpc().needs.scenarios
    True
    """

    name = "stochastic-mpc"
    _plans_over_scenarios = True

    coverage: float | None = field(default=None, kw_only=True)

    @property
    def needs(self) -> Needs:  # type: ignore[override]
        return super().needs._replace(scenarios=True, store_values=self._uses_scenarios)

    @property
    def _uses_scenarios(self) -> bool:
        is_bound = hasattr(self, "system")
        return not is_bound or (self._solvers.usual(True).takes_scenarios and not self.objective)

    @property
    def label(self) -> str:
        """The name of what it really does on its system."""
        if self._uses_scenarios:
            return self.name if self.coverage is None else f"{self.name} at {self.coverage:.0%}"
        if self.coverage is not None:
            return f"{Mpc.name} with a reserve at {self.coverage:.0%}"
        return Mpc.name if self.system.grid.connected else f"{Mpc.name} with a reserve"

    @property
    def warnings(self) -> list[str]:
        if self._uses_scenarios:
            return []
        share = self.coverage or _STANDBY_COVERAGE
        reserve = f"keeps energy in hand for {share:.0%} of the next hour's errors"
        on_grid = self.system.grid.connected and self.coverage is None
        return [
            "stochastic-mpc plans over scenarios unless there is droop, a discount, the exact "
            "solver or a cost that only cvxpy takes. Here it plans on the mean forecast, and "
            + (f"in an outage {reserve}." if on_grid else f"{reserve}.")
        ]

    def problem(self, outlook: Outlook, soc: float, brief: Brief = EMPTY_BRIEF) -> Problem:
        problem = replace(super().problem(outlook, soc, brief), errors_kw=brief.errors_kw)
        hours, generators = self.system.step_hours, self.system.all_of(Generator)
        starts = self._uses_scenarios and any(each.auto_start for each in generators)
        has_backup = problem.state[CONNECTED] or starts
        reserve_kwh = 0.0 if problem.state[CONNECTED] else self._spike_kwh(brief.recent_days)
        if brief.errors_kw is not None and not (has_backup and self.coverage is None):
            # A few classes of error miss the rare ones, which black out an island with no backup.
            # Only more net load can do that, so the share is that below the upper end of a band.
            band = max(2 * (self.coverage or _STANDBY_COVERAGE) - 1, 0)
            reserve_kwh = max(reserve_kwh, standby_kwh(brief.errors_kw, band, hours))
        if not reserve_kwh:
            return problem
        energy_kwh = np.outer([reserve_kwh, 0.0], np.ones(len(outlook)))
        return replace(problem, margins=Margins(energy_kwh, np.zeros_like(energy_kwh)))

    def _spike_kwh(self, recent_days: Outlook | None) -> float:
        """The most load in one recent day that all generators together could not have met.

        Such spikes are too rare to be among the error paths, and only the battery can serve them.
        """
        battery, firm_kw = self.system.battery, sum(g.max_kw for g in self.system.all_of(Generator))
        if recent_days is None or not firm_kw:
            return 0.0
        daily_kwh = np.maximum(recent_days.load_kw - firm_kw, 0).reshape(-1, 24).sum(axis=1)
        most_kwh = _MOST_SPIKE_SHARE * (battery.max_soc - battery.lowest_soc) * battery.capacity_kwh
        return min(float(daily_kwh.max()) / battery.discharge_efficiency, most_kwh)
