"""The two weeks before each day, by which a plan judges what lies beyond its horizon."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wattahead.mpc.outlook import Outlook

DAYS = 14
_MOST_BLANK_HOURS = 4


@dataclass(frozen=True)
class RecentDays:
    """Hourly means from `DAYS` before a period's first day in UTC, up to its last day."""

    hourly: Outlook
    """It is NaN where nothing was measured."""
    known_in_time: np.ndarray
    """By day, whether its last hour was known when it ended."""
    first_step: int
    """The number of steps from the start of the period's first day to the period."""
    hour_steps: int

    def before(self, day: int) -> Outlook | None:
        """The days before a day of the period that are measured well enough, with gaps filled."""
        hours = self.hourly[24 * day : 24 * (day + DAYS)]
        numbers = hours.net_kw + hours.import_price + hours.export_price
        usable = np.isnan(numbers).reshape(DAYS, 24).sum(axis=1) <= _MOST_BLANK_HOURS
        usable[-1] &= self.known_in_time[day + DAYS - 1]
        if not usable.any():
            return None
        kept = hours[usable.repeat(24)]
        columns = [kept.renewable_kw, kept.net_kw, kept.import_price, kept.export_price]
        filled = pd.DataFrame(np.transpose([*columns, *kept.series.values()])).ffill().bfill()
        renewable_kw, net_kw, import_price, export_price, *others = filled.fillna(0).to_numpy().T
        pairs = zip(kept.series.items(), others, strict=True)
        return replace(
            kept,
            pv_kw=renewable_kw,
            wind_kw=None,
            load_kw=net_kw + renewable_kw,
            import_price=import_price,
            export_price=export_price,
            series={name: values.astype(old.dtype) for (name, old), values in pairs},
        )
