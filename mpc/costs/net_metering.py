"""Export that offsets import, kWh for kWh, within a billing period."""

from dataclasses import dataclass
from typing import get_args

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.mpc.builder import Expression, ProblemBuilder
from wattahead.mpc.costs.base import MONTH_DAYS, CostTerm, Flows, PlanContext, Terms
from wattahead.mpc.costs.billing_period import (
    BillingPeriod,
    hours_left,
    period_numbers,
    sums_by_period,
)
from wattahead.mpc.outlook import Outlook

# The net energy of the rest of a period is uncertain by this share of what flows either way in it.
_UNCERTAINTY = 0.2


@dataclass(frozen=True)
class NetMetering(CostTerm):
    """Export earns the import price of its time, up to the energy that the period imported.

    Where a period exports more, that share of each exported kWh earns the export price. It is part
    of the bill's `energy_cost`.

    Parameters
    ----------
    period
        "day", "month" or "year", on the site's clock.
    first_month
        The month, from 1 to 12, with which a year starts.

    Examples
    --------
    >>> NetMetering("year", first_month=4).past_days
    367
    """

    name = "energy"
    reads_past = True

    period: BillingPeriod = "month"
    first_month: int = 1

    def __post_init__(self) -> None:
        if self.period not in get_args(BillingPeriod) or self.first_month not in range(1, 13):
            raise InputError(
                'NetMetering: give "day", "month" or "year", and a month from 1 to 12.'
            )

    @property
    def past_days(self) -> int:
        return 367 if self.period == "year" else MONTH_DAYS

    def bill(self, flows: Flows, outlook: Outlook, step_hours: float) -> np.ndarray:
        both = pd.DataFrame({name: flows[name] for name in ("import_kw", "export_kw")})
        imported, exported = both.groupby(self._periods(outlook)).transform("sum").to_numpy().T
        offset_share = np.minimum(imported, exported) / np.maximum(exported, 1e-12)
        return -offset_share * _credit(outlook) * flows["export_kw"] * step_hours

    def terms(self, context: PlanContext) -> Terms:
        """The prices of one more kWh, weighted by the chance that the period imports more."""
        outlook, periods = context.outlook, self._periods(context.outlook)
        credit, on_import, on_export = _credit(outlook), *np.zeros((2, len(outlook)))
        for period in np.unique(periods):
            steps = periods == period
            imported, exported, open_kwh = self._expected_kwh(context, period, steps)
            chance = (1 + np.tanh((imported - exported) / max(_UNCERTAINTY * open_kwh, 1e-9))) / 2
            # An exporter's import is all offset, at the mean credit of its export.
            weights = np.maximum(-outlook.net_kw, 1e-9)
            mean_credit, share = (
                np.average(credit, weights=weights),
                min(imported / max(exported, 1e-9), 1),
            )
            as_exporter = share * (credit[steps] - mean_credit)
            on_import[steps] = -(1 - chance) * mean_credit
            on_export[steps] = -chance * credit[steps] - (1 - chance) * as_exporter
        return Terms({"import_kw": on_import, "export_kw": on_export})

    def relaxed_bill(self, builder: ProblemBuilder, outlook: Outlook) -> Expression:
        """This is exact where the credit is the same at all times."""
        periods, credit, flows = (
            self._periods(outlook),
            np.maximum(_credit(outlook), 0),
            builder.flows,
        )
        highest = pd.Series(credit).groupby(periods).transform("max").to_numpy()
        on_export = sums_by_period(periods, credit) @ flows["export_kw"]
        on_import = sums_by_period(periods, highest) @ flows["import_kw"]
        return -builder.step_hours * builder.cp.sum(builder.cp.minimum(on_export, on_import))

    def _periods(self, outlook: Outlook) -> np.ndarray:
        return period_numbers(outlook, self.period, self.first_month)

    def _expected_kwh(
        self, context: PlanContext, period: int, steps: np.ndarray
    ) -> tuple[float, float, float]:
        """A period's import and export, and how much of both is still to come."""
        outlook, past, hours = context.outlook, context.past, context.step_hours
        grid_kw, is_own = outlook.net_kw, steps
        if past is not None:
            grid_kw = np.concatenate([past.likely_grid_kw, grid_kw])
            is_own = np.concatenate([self._periods(past.outlook) == period, steps])
        both_kwh = hours * np.maximum([grid_kw, -grid_kw], 0)
        later_kwh = np.zeros(2)
        if steps[-1]:
            later_steps = max(hours_left(outlook, -1, self.period, self.first_month) / hours - 1, 0)
            later_kwh = later_steps * np.nanmean(both_kwh, axis=1)
        imported, exported = np.nansum(both_kwh[:, is_own], axis=1) + later_kwh
        return imported, exported, later_kwh.sum() + hours * np.abs(outlook.net_kw[steps]).sum()


def _credit(outlook: Outlook) -> np.ndarray:
    """What an offset kWh earns beyond the export price."""
    return outlook.import_price - outlook.export_price
