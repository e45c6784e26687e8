"""The periods over which a tariff adds energy up, and what is left of one."""

from typing import TYPE_CHECKING, Literal

import numpy as np

from wattahead.mpc.outlook import DAY, Outlook

if TYPE_CHECKING:
    from scipy.sparse import csr_array

BillingPeriod = Literal["day", "month", "year"]
_MONTH_OF_1970 = 12 * 1970


def period_numbers(outlook: Outlook, period: BillingPeriod, first_month: int = 1) -> np.ndarray:
    """A number for each step's period. A year starts with `first_month`."""
    if period == "year":
        return (outlook.months - first_month + 1) // 12
    return outlook.days if period == "day" else outlook.months


def hours_left(outlook: Outlook, step: int, period: BillingPeriod, first_month: int = 1) -> float:
    """The time from a step's start to the end of its period, or 0 without a calendar."""
    if DAY not in outlook.series or outlook.hour is None:
        return 0.0
    day, month = int(outlook.days[step]), int(outlook.months[step])
    end_day = day + 1
    if period != "day":
        months_left = 1 if period == "month" else 12 - (month - first_month + 1) % 12
        end = np.datetime64(month + months_left - _MONTH_OF_1970, "M")
        end_day = int(end.astype("datetime64[D]").astype(int))
    return 24 * (end_day - day) - float(outlook.hour[step])


def sums_by_period(numbers: np.ndarray, counts: np.ndarray | bool = True) -> "csr_array":
    """The matrix that adds a series up over each period, as far as its steps count."""
    from scipy.sparse import csr_array

    rows = np.unique(numbers, return_inverse=True)[1]
    return csr_array((np.ones(len(rows)) * counts, (rows, np.arange(len(rows)))))
