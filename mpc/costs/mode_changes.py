"""What it costs to change the battery's mode."""

from dataclasses import dataclass

from wattahead.mpc.costs.base import CostTerm, PlanContext, Terms


@dataclass(frozen=True)
class ModeChanges(CostTerm):
    """A cost on each change between charging from the grid, feeding it, and serving the site.

    It steers the plan and is not billed. Without it, a small cost applies wherever it pays to
    charge and discharge in turn, so that the calmest of about equal plans is taken.

    Parameters
    ----------
    cost_per_change
        In the tariff's currency. With 0, plans take no heed of modes.

    Examples
    --------
    >>> ModeChanges(cost_per_change=0.05).billed
    False
    """

    name = "mode_changes"
    billed = False

    cost_per_change: float

    def terms(self, context: PlanContext) -> Terms:
        return Terms(mode_change_price=self.cost_per_change)
