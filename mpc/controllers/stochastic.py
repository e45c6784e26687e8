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
# A stage's error is that of a forecast from now, but later plans will have new ones. On the full
# errors, plans would cut a generator's runs short for surpluses that later plans see coming.
_ERROR_SHARE_WITH_BACKUP = 0.5
# A spike is an hour at this many times the forecast's highest load, or else a recent day's worst.
_SPIKE_FACTOR = 2.0
# At most this share of the battery's range is kept for spikes of load.
_MOST_SPIKE_SHARE = 0.25
# In top prices per kWh and hour. Spikes are rare, so their reserve is not worth a start of its own.
_SPIKE_PRICE = 0.2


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
        generators, is_island = self.system.all_of(Generator), not problem.state[CONNECTED]
        starts = self._uses_scenarios and any(each.auto_start for each in generators)
        spike_kwh = self._spike_kwh(outlook, brief.recent_days) if is_island else 0.0
        if brief.errors_kw is None:
            return _with_reserve(problem, spike_kwh)
        if self.coverage is not None or (is_island and not starts):
            # A few classes of error miss the rare ones, which black out an island with no backup.
            # Only more net load can do that, so the share is that below the upper end of a band.
            band = max(2 * (self.coverage or _STANDBY_COVERAGE) - 1, 0)
            errors_kwh = standby_kwh(brief.errors_kw, band, self.system.step_hours)
            return _with_reserve(problem, max(spike_kwh, errors_kwh))
        if not is_island:
            return problem
        objective, battery = problem.objective, self.system.battery
        if self.margin_cost_per_kwh is None and battery.reserve_soc <= battery.min_soc:
            price = _SPIKE_PRICE * objective.top_price * self.system.step_hours
            objective = replace(objective, margin_price=price)
        errors_kw = _ERROR_SHARE_WITH_BACKUP * brief.errors_kw
        return _with_reserve(replace(problem, objective=objective, errors_kw=errors_kw), spike_kwh)

    def _spike_kwh(self, outlook: Outlook, recent_days: Outlook | None) -> float:
        """The energy of a spike of load that all generators together could not meet.

        Such spikes are too rare to be among the error paths, and only the battery can serve them.
        """
        battery, firm_kw = self.system.battery, sum(g.max_kw for g in self.system.all_of(Generator))
        if recent_days is None or not firm_kw:
            return 0.0
        daily_kwh = np.maximum(recent_days.load_kw - firm_kw, 0).reshape(-1, 24).sum(axis=1)
        short_kwh = max(daily_kwh.max(), _SPIKE_FACTOR * outlook.load_kw.max() - firm_kw)
        most_kwh = _MOST_SPIKE_SHARE * (battery.max_soc - battery.lowest_soc) * battery.capacity_kwh
        return min(float(short_kwh) / battery.discharge_efficiency, most_kwh)


def _with_reserve(problem: Problem, reserve_kwh: float) -> Problem:
    """The problem with a soft margin above the battery's lower limit."""
    if not reserve_kwh:
        return problem
    energy_kwh = np.outer([reserve_kwh, 0.0], np.ones(len(problem.outlook)))
    return replace(problem, margins=Margins(energy_kwh, np.zeros_like(energy_kwh)))
