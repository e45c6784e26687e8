"""A charge on each month's highest import.

A higher peak makes energy cheaper on every day that is left in the month. So a plan takes as paid
the peak that is best for all of those days, if they are like the recent ones.
"""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise

import numpy as np

from wattahead.errors import InputError
from wattahead.mpc.builder import Expression, ProblemBuilder
from wattahead.mpc.costs.base import CostTerm, Flows, PlanContext, Terms
from wattahead.mpc.costs.billing_period import hours_left, sums_by_period
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.problem import Peak
from wattahead.mpc.windows import Window

# A plan stays this share under the edge of a band, and prices a peak by a rise of this share.
_UNDER_EDGE, _RISE = 0.005, 0.1
_TRIED_PEAKS = 100


@dataclass(frozen=True)
class DemandCharge(CostTerm):
    """A charge on each month's peak of import. A part of a month pays it in full.

    Parameters
    ----------
    price_per_kw
        Per month, on each kW of the peak.
    min_kw
        The lowest peak that is billed, in kW.
    window
        The hours, days and months in which import counts. By default, all.
    highest_days
        The peak is the mean of the highest daily peaks of this many days.
    interval_minutes
        Import is averaged over such intervals of the clock. By default, over each step.
    bands
        Pairs of a peak in kW and the month's charge from that peak up, in rising order.

    Examples
    --------
    >>> DemandCharge(price_per_kw=5).name
    'peak'
    >>> norway = DemandCharge(highest_days=3, interval_minutes=60, bands=[(0, 130), (5, 350)])
    >>> float(norway.monthly_charge(6.2))
    350.0
    """

    name = "peak"
    reads_past = True

    price_per_kw: float = 0.0
    _: KW_ONLY
    min_kw: float = 0.0
    window: Window = Window()  # noqa: RUF009
    highest_days: int = 1
    interval_minutes: int | None = None
    bands: Sequence[tuple[float, float]] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "bands", tuple(map(tuple, self.bands)))
        if self.highest_days not in range(1, 29):
            raise InputError("DemandCharge: give highest_days as a whole number from 1 to 28.")
        if self.interval_minutes is not None and self.interval_minutes not in (
            5,
            10,
            15,
            20,
            30,
            60,
        ):
            raise InputError("DemandCharge: give an interval of 5, 10, 15, 20, 30 or 60 minutes.")
        steps = pairwise([(-1e-9, 0.0), *self.bands])
        if not all(low[0] < high[0] and low[1] <= high[1] for low, high in steps):
            raise InputError("DemandCharge: give the bands with rising peaks and charges, from 0.")

    def monthly_charge(self, peak_kw: np.ndarray | float) -> np.ndarray:
        """What a month with this peak pays."""
        billed_kw = np.maximum(peak_kw, self.min_kw)
        edges_kw, charges = np.array([(0.0, 0.0), *self.bands]).T
        return (
            self.price_per_kw * billed_kw + charges[edges_kw.searchsorted(billed_kw, "right") - 1]
        )

    def bill(self, flows: Flows, outlook: Outlook, step_hours: float) -> np.ndarray:
        """What each day adds to the month's charge falls on the step of its peak."""
        cost, counts = np.zeros(len(outlook)), self.window.covers(outlook)
        metered_kw = self._metered_kw(flows["import_kw"], outlook)
        for month in np.unique(outlook.months[counts]):
            steps, peaks_kw, charged = np.flatnonzero(counts & (outlook.months == month)), [], 0.0
            for day in np.split(steps, np.flatnonzero(np.diff(outlook.days[steps])) + 1):
                peaks_kw.append(metered_kw[top := day[metered_kw[day].argmax()]])
                charge = float(self.monthly_charge(self._peak_kw(np.array(peaks_kw))))
                cost[top], charged = charge - charged, charge
        return cost

    def terms(self, context: PlanContext) -> Terms:
        outlook, peaks = context.outlook, []
        counts, months = self.window.covers(outlook), outlook.months
        for month in range(months[0], months[-1] + 1):
            if (steps := counts & (months == month)).any():
                peaks.append(Peak(steps, *self._paid_kw_and_price(context, int(steps.argmax()))))
        return Terms(peaks=tuple(peaks))

    def relaxed_bill(self, builder: ProblemBuilder, outlook: Outlook) -> Expression:
        cp, counts, total = builder.cp, self.window.covers(outlook), 0
        intervals = self._intervals(outlook)
        sums, rows = sums_by_period(intervals), np.unique(intervals, return_inverse=True)[1]
        metered_kw = cp.multiply(1 / sums.sum(axis=1), sums @ builder.flows["import_kw"])
        most_kw = max(outlook.load_kw.max(), 0) + builder.rated_kw
        for month in np.unique(outlook.months[counts]):
            own = counts & (outlook.months == month)
            days, day_of = np.unique(outlook.days[own], return_inverse=True)
            daily_kw, highest = cp.Variable(len(days)), min(self.highest_days, len(days))
            builder.constraints.append(daily_kw[day_of] >= metered_kw[rows[own]])
            peak_kw = cp.maximum(cp.sum_largest(daily_kw, highest) / highest, self.min_kw)
            total += self.price_per_kw * peak_kw
            for (_, lower), (edge_kw, charge) in pairwise([(0.0, 0.0), *self.bands]):
                reached = cp.Variable(boolean=True) if edge_kw > self.min_kw else 1
                builder.constraints.append(peak_kw <= edge_kw + (most_kw + self.min_kw) * reached)
                total += (charge - lower) * reached
        return total

    def _intervals(self, outlook: Outlook) -> np.ndarray:
        """A number for each step's metering interval."""
        if self.interval_minutes is None or outlook.seconds is None or outlook.hour is None:
            return np.arange(len(outlook))
        return outlook.seconds - 60 * (np.round(60 * outlook.hour) % self.interval_minutes)

    def _metered_kw(self, import_kw: np.ndarray, outlook: Outlook) -> np.ndarray:
        """The mean import of each step's interval."""
        if self.interval_minutes is None:
            return import_kw
        _, rows, sizes = np.unique(
            self._intervals(outlook), return_inverse=True, return_counts=True
        )
        return (np.bincount(rows, import_kw) / sizes)[rows]

    def _peak_kw(self, daily_kw: np.ndarray) -> np.ndarray:
        """The billed peak, from daily peaks along the last axis."""
        return np.sort(daily_kw)[..., -self.highest_days :].mean(axis=-1)

    def _daily_peaks_kw(self, context: PlanContext, step: int) -> tuple[np.ndarray, float]:
        """The highest peaks of the earlier days in a step's month, and that of its day so far."""
        outlook, past = context.outlook, context.past
        if (month := outlook.months[step]) != outlook.months[0]:
            return np.empty(0), 0.0
        if past is None or past.stated_peak_kw is not None:
            return np.full(self.highest_days, context.peak_kw), 0.0
        first = int(past.outlook.months.searchsorted(month))
        earlier, import_kw = past.outlook[first:], np.fmax(past.grid_kw[first:], 0)
        if self.interval_minutes and outlook.hour is not None:
            # The present interval is not over, and the rest of it may have no import.
            minutes = round(60 * outlook.hour[0]) % self.interval_minutes
            if begun := round(minutes / 60 / context.step_hours):
                import_kw[-begun:] *= minutes / self.interval_minutes
        counts = self.window.covers(earlier)
        if not counts.any():
            return np.empty(0), 0.0
        metered_kw, days = self._metered_kw(import_kw, earlier)[counts], earlier.days[counts]
        starts = np.flatnonzero(np.diff(days, prepend=-1))
        daily_kw, is_today = (
            np.maximum.reduceat(metered_kw, starts),
            days[starts] == outlook.days[step],
        )
        return np.sort(daily_kw[~is_today])[-self.highest_days :], daily_kw[is_today].sum()

    def _paid_kw_and_price(self, context: PlanContext, step: int) -> tuple[float, float]:
        """The import that adds nothing to the expected charge, and the price of a kW above it."""
        earlier_kw, today_kw = self._daily_peaks_kw(context, step)
        days_left = max(hours_left(context.outlook, step, "month") / 24, 1.0)
        later_days = min(math.ceil(days_left), self.highest_days) - 1

        def peak_kw(cap_kw: np.ndarray, today_cap_kw: np.ndarray) -> np.ndarray:
            days_kw = np.empty((len(cap_kw), len(earlier_kw) + 1 + later_days))
            days_kw[:, : len(earlier_kw)], days_kw[:, len(earlier_kw) :] = (
                earlier_kw,
                cap_kw[:, None],
            )
            days_kw[:, -1] = np.maximum(today_cap_kw, today_kw)
            return self._peak_kw(days_kw)

        edges_kw = np.array([self.min_kw, *(kw * (1 - _UNDER_EDGE) for kw, _ in self.bands)])
        usual_price = self.price_per_kw + (
            self.bands[-1][1] / max(edges_kw[-1], 1) if self.bands else 0
        )
        recent = context.cap_costs and context.cap_costs(
            self.window, usual_price / self.highest_days
        )
        useful_kw = recent.caps_kw[-1] if recent else 0.0
        kinks_kw = np.unique(
            [0.0, today_kw, *earlier_kw, useful_kw, 2 * self.highest_days * edges_kw.max()]
        )
        at_edges_kw = np.interp(edges_kw, peak_kw(kinks_kw, kinks_kw), kinks_kw)
        caps_kw = np.concatenate([kinks_kw, at_edges_kw, np.linspace(0, useful_kw, _TRIED_PEAKS)])
        charges = self.monthly_charge(peak_kw(caps_kw, caps_kw))
        best = (charges + (days_left * np.interp(caps_kw, *recent) if recent else 0)).argmin()
        paid_kw = caps_kw[charges <= charges[best] * (1 + 1e-9)].max(keepdims=True)
        rise_kw = _RISE * max(paid_kw[0], edges_kw.max()) * self.highest_days or 1.0
        jump = self.monthly_charge(peak_kw(paid_kw, paid_kw + rise_kw))[0] - charges[best]
        return float(paid_kw[0]), float(jump / rise_kw)
