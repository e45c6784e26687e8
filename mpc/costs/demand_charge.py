"""A charge on each month's highest import."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from wattahead.mpc.costs.base import CostTerm, Flows, PlanContext, Terms
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.problem import Peak


@dataclass(frozen=True)
class DemandCharge(CostTerm):
    """A charge on each month's highest import over a step. A part of a month pays it in full.

    Parameters
    ----------
    price_per_kw
        Per month, on each kW of the peak.

    Examples
    --------
    >>> DemandCharge(price_per_kw=5).name
    'peak'
    """

    name = "peak"
    reads_past = True

    price_per_kw: float

    def bill(self, flows: Flows, outlook: Outlook, step_hours: float) -> np.ndarray:
        """The charge falls on the steps that raise the month's peak."""
        peak_kw = pd.Series(flows["import_kw"]).groupby(outlook.months).cummax()
        rise_kw = peak_kw - peak_kw.groupby(outlook.months).shift(fill_value=0)
        return self.price_per_kw * rise_kw.to_numpy()

    def terms(self, context: PlanContext) -> Terms:
        months = context.outlook.months
        peaks = []
        for month in range(months[0], months[-1] + 1):
            so_far_kw = context.peak_kw if month == months[0] else 0.0
            peaks.append(Peak(months == month, so_far_kw, self.price_per_kw))
        return Terms(peaks=tuple(peaks))
