"""Another price for the energy beyond an allowance."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.mpc.builder import Expression, ProblemBuilder
from wattahead.mpc.costs.base import CostTerm, Flows, PlanContext, Terms
from wattahead.mpc.costs.billing_period import hours_left, period_numbers, sums_by_period
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.problem import Allowance
from wattahead.mpc.windows import Window, clock_range

Per = Literal["window", "day", "month"]


@dataclass(frozen=True)
class Tier(CostTerm):
    """A surcharge on each kWh beyond an allowance. It is part of the bill's `energy_cost`.

    Parameters
    ----------
    above_kwh
        The allowance, in kWh.
    surcharge
        What each further kWh costs more, or on export earns less. It may be negative.
    per
        The allowance starts anew each "month", each "day", or each time that the "window" opens.
    window
        The hours, days and months in which energy counts. By default, all.
    unless
        Windows in which it does not count after all.
    flow
        "import_kw" or "export_kw".

    Examples
    --------
    >>> from wattahead import Window
    >>> Tier(5, surcharge=0.40, per="window", window=Window("11:00-14:00")).name
    'energy'
    """

    name = "energy"
    reads_past = True

    above_kwh: float
    surcharge: float
    _: KW_ONLY
    per: Per = "month"
    window: Window = Window()  # noqa: RUF009
    unless: Sequence[Window] = ()
    flow: Literal["import_kw", "export_kw"] = "import_kw"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.per not in get_args(Per):
            raise InputError(f"Tier: choose `per` from: {', '.join(get_args(Per))}.")
        if self.flow not in ("import_kw", "export_kw") or not math.isfinite(self.surcharge):
            raise InputError('Tier: give a number as the surcharge on "import_kw" or "export_kw".')

    def bill(self, flows: Flows, outlook: Outlook, step_hours: float) -> np.ndarray:
        used_kwh = pd.Series(flows[self.flow] * self._counts(outlook) * step_hours)
        total_kwh = used_kwh.groupby(self._periods(outlook)).cumsum()
        return self.surcharge * (total_kwh - self.above_kwh).clip(0, used_kwh).to_numpy()

    def terms(self, context: PlanContext) -> Terms:
        outlook, prices, allowances = context.outlook, np.zeros(len(context.outlook)), []
        counts, periods = self._counts(outlook), self._periods(outlook)
        expected_kwh = self._energy_kwh(outlook.net_kw, outlook, context.step_hours)
        for period in np.unique(periods[counts]):
            steps = counts & (periods == period)
            left_kwh = self.above_kwh - self._used_outside_kwh(context, period, expected_kwh)
            if left_kwh > 0 and self.surcharge > 0:
                allowances.append(Allowance(steps, self.flow, left_kwh, self.surcharge))
            elif left_kwh <= expected_kwh[steps].sum():
                # A discount is not convex, so it counts only where it comes without the battery.
                prices[steps] = self.surcharge
        return Terms({self.flow: prices}, allowances=tuple(allowances))

    def relaxed_bill(self, builder: ProblemBuilder, outlook: Outlook) -> Expression:
        sums = builder.step_hours * sums_by_period(self._periods(outlook), self._counts(outlook))
        used_kwh = sums @ builder.flows[self.flow]
        if self.surcharge >= 0:
            return self.surcharge * builder.cp.sum(builder.cp.pos(used_kwh - self.above_kwh))
        # A discount is bounded by its share of the most energy that a period could have.
        most_kwh = sums @ (np.abs(outlook.net_kw) + builder.rated_kw)
        shares = np.maximum(1 - self.above_kwh / np.maximum(most_kwh, 1e-9), 0)
        return self.surcharge * (shares @ used_kwh)

    def _counts(self, outlook: Outlook) -> np.ndarray:
        counts = self.window.covers(outlook)
        for other in self.unless:
            counts = counts & ~other.covers(outlook)
        return counts

    def _periods(self, outlook: Outlook) -> np.ndarray:
        if self.per != "window":
            return period_numbers(outlook, self.per)
        # A window that runs past midnight belongs to the day on which it opens.
        opens = clock_range(self.window.hours)[0]
        return outlook.days if outlook.hour is None else outlook.days - (outlook.hour < opens)

    def _energy_kwh(self, grid_kw: np.ndarray, outlook: Outlook, hours: float) -> np.ndarray:
        sign = 1 if self.flow == "import_kw" else -1
        return np.maximum(sign * grid_kw, 0) * self._counts(outlook) * hours

    def _used_outside_kwh(self, context: PlanContext, period: int, ahead_kwh: np.ndarray) -> float:
        """What a period has used before the horizon, and for a month is likely to use after it."""
        outlook, past, hours = context.outlook, context.past, context.step_hours
        used_kwh, known_kwh = 0.0, ahead_kwh
        if past is not None:
            past_kwh = self._energy_kwh(past.likely_grid_kw, past.outlook, hours)
            used_kwh = np.nansum(past_kwh[self._periods(past.outlook) == period])
            known_kwh = np.concatenate([past_kwh, ahead_kwh])
        if self.per == "month" and period == outlook.months[-1]:
            later_steps = max(hours_left(outlook, -1, "month") / hours - 1, 0)
            used_kwh += later_steps * np.nanmean(known_kwh)
        return float(used_kwh)
