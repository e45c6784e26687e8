"""Choose how many days of history a forecaster reads."""

import numpy as np
import pandas as pd

_MIN_DAYS = 3
_WEEK = 7


def lag_days(power_kw: pd.Series, day_steps: int) -> int:
    """The window that reaches the strongest of the autocorrelation's daily peaks in a week.

    As in Nair's thesis (5.4.1, 5.4.2), a series that resembles yesterday most gets three days,
    and one with a weekly rhythm gets seven.
    """
    if power_kw.count() < 3 * _WEEK * day_steps or power_kw.std() < 1e-9:
        return _MIN_DAYS
    peaks = np.nan_to_num([power_kw.autocorr(day * day_steps) for day in range(1, _WEEK + 1)])
    # Two standard errors, so that noise does not pass for a weekly rhythm.
    weekly = peaks[-1] > peaks[2:-1].max() + 2 / np.sqrt(power_kw.count())
    return _WEEK if weekly else max(_MIN_DAYS, int(peaks.argmax()) + 1)
