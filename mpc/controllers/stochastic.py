"""Model predictive control over the forecast's error paths."""

from dataclasses import dataclass, field, replace

from wattahead.mpc.assets.generator import Generator
from wattahead.mpc.controllers.base import EMPTY_BRIEF, Brief, Needs
from wattahead.mpc.controllers.mpc import Mpc
from wattahead.mpc.controllers.tightening import standby_margins
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.problem import Problem
from wattahead.mpc.state import CONNECTED

_STANDBY_COVERAGE = 0.95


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
        starts = self._uses_scenarios and any(g.auto_start for g in self.system.all_of(Generator))
        has_backup = problem.state[CONNECTED] or starts
        if brief.errors_kw is None or (has_backup and self.coverage is None):
            return problem
        # A few classes of error miss the rare ones, which black out an island with no backup.
        # Only more net load can do that, so the share is that below the upper end of a band.
        band = max(2 * (self.coverage or _STANDBY_COVERAGE) - 1, 0)
        margins = standby_margins(brief.errors_kw, band, self.system.step_hours)
        return replace(problem, margins=margins)
