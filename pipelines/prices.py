"""A site's prices at any times."""

import logging

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features import clock
from wattahead.pipelines.site import Site
from wattahead.pipelines.times import local

log = logging.getLogger(__name__)


def prices(site: Site, data: pd.DataFrame, times: pd.DatetimeIndex) -> list[np.ndarray]:
    """Import and export prices at evenly spaced `times`."""
    if site.tariff is None:
        raise InputError(f"{site.path}: a bill needs prices. Add [tariff] with an import_price.")
    holiday = clock.is_holiday(times, site.timezone, site.holiday_region)
    found = []
    for schedule in site.tariff.schedules().values():
        if isinstance(schedule.base, str):
            price = _column(site, data[schedule.base.lower()], times)
        else:
            price = np.full(len(times), schedule.base)
        for period in schedule.periods:
            price = np.where(period.covers(times, site.timezone, holiday), period.price, price)
        found.append(price)
    return found


def _column(site: Site, column: pd.Series, times: pd.DatetimeIndex) -> np.ndarray:
    """A blank takes the latest earlier price at its time of day, or else the last price."""
    blank = column.reindex(times).isna().to_numpy()
    if blank.any():
        column = column.reindex(column.index.union(times))
        column = column.groupby(clock.hour_of_day(column.index, site.timezone)).ffill().ffill()
        first = local(site, times[blank][0])
        if column[times].isna().any():
            raise InputError(f"{site.path}: {column.name} has no value by {first}. Fill it in.")
        note = "%s is not given for %d steps from %s; taking earlier days' prices."
        log.warning(note, column.name, blank.sum(), first)
    return column[times].to_numpy()
