"""A site's prices: as they turned out, and as they were known at any step."""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features import clock
from wattahead.pipelines.config import Site
from wattahead.pipelines.config.tariff import TariffSection, hour_of
from wattahead.pipelines.times import local

log = logging.getLogger(__name__)

_LOOK_BACK = 14 * clock.DAY


def tariff_of(site: Site) -> TariffSection:
    if site.tariff is None:
        raise InputError(f"{site.path}: a bill needs prices. Add [tariff] with an import_price.")
    return site.tariff


def prices(site: Site, data: pd.DataFrame, times: pd.DatetimeIndex) -> list[np.ndarray]:
    """Import and export prices at evenly spaced `times`."""
    columns = {name: _filled(site, data[name], times) for name in tariff_of(site).columns()}
    return _priced(site, columns, times)


def given_prices(site: Site, data: pd.DataFrame, times: pd.DatetimeIndex) -> list[np.ndarray]:
    """The same, with NaN where a column is blank."""
    names = tariff_of(site).columns()
    return _priced(site, {name: data[name].reindex(times).to_numpy(float) for name in names}, times)


def billing_months(site: Site, times: pd.DatetimeIndex) -> np.ndarray:
    wall = clock.wall_clock(times, site.timezone)
    return np.asarray(12 * wall.year + wall.month)


@dataclass(frozen=True)
class PriceBook:
    """What a controller may know of the prices, at each step of a period."""

    by_age: np.ndarray
    """By age in days, import or export, and step. Age 0 is the price itself; the others put the
    market price of that many days earlier in its place."""
    unpublished: np.ndarray | None
    """For each step, the first step whose market price is not yet published."""
    day_steps: int

    @classmethod
    def of(cls, site: Site, data: pd.DataFrame, times: pd.DatetimeIndex) -> "PriceBook":
        tariff, day_steps = tariff_of(site), clock.DAY // site.step
        if tariff.published_at is None:
            return cls(np.array([prices(site, data, times)]), None, day_steps)
        wall = clock.wall_clock(times, site.timezone)
        late = clock.hour_of_day(times, site.timezone) >= hour_of(tariff.published_at)
        midnight = wall.normalize() + pd.to_timedelta(1 + late, unit="D")
        unpublished = times.searchsorted(clock.from_wall_clock(midnight, site.timezone))
        # Prices that no step may see yet are not missed.
        seen = times[: unpublished[max(len(times) - site.horizon_steps, 0)]]
        columns = {name: _filled(site, data[name], seen) for name in tariff.columns()}
        by_age = []
        for age in range(site.horizon_steps // day_steps + 2):
            earlier = times - age * clock.DAY
            aged = {
                name: pd.Series(column, seen).combine_first(data[name].reindex(earlier)).ffill()
                for name, column in columns.items()
            }
            values = {n: column.bfill()[earlier].to_numpy() for n, column in aged.items()}
            by_age.append(_priced(site, values, times))
        return cls(np.array(by_age), unpublished, day_steps)

    def ahead(self, step: int, count: int) -> np.ndarray:
        """Import and export prices for `count` steps, as known at the first of them."""
        if self.unpublished is None or step + count <= self.unpublished[step]:
            return self.by_age[0, :, step : step + count]
        at = np.arange(step, step + count)
        age = np.maximum((at - self.unpublished[step]) // self.day_steps + 1, 0)
        return self.by_age[age, :, at].T


def _priced(
    site: Site, columns: dict[str, np.ndarray], times: pd.DatetimeIndex
) -> list[np.ndarray]:
    found = []
    for schedule in tariff_of(site).schedules().values():
        base = columns[schedule.base.lower()] if isinstance(schedule.base, str) else schedule.base
        price, fee = np.full(len(times), base * schedule.factor), np.full(len(times), schedule.fee)
        if schedule.periods:
            holiday = clock.is_holiday(times, site.timezone, site.holiday_region)
        for period in schedule.periods:
            inside = period.covers(times, site.timezone, holiday)
            for values, stated in ((price, period.price), (fee, period.fee)):
                if stated is not None:
                    values[inside] = stated
        found.append((price + fee) * (1 + schedule.tax))
    return found


def _filled(site: Site, column: pd.Series, times: pd.DatetimeIndex) -> np.ndarray:
    """A blank takes the latest earlier price at its time of day, or else the last price."""
    values = column.reindex(times).to_numpy(float)
    blank = np.isnan(values)
    if not blank.any():
        return values
    latest = column[: times[0]].last_valid_index() or times[0]
    column = column[latest - _LOOK_BACK : times[-1]].dropna()
    column = column.reindex(column.index.union(times))
    column = column.groupby(clock.hour_of_day(column.index, site.timezone)).ffill().ffill()
    first = local(site, times[blank][0])
    if column[times].isna().any():
        raise InputError(f"{site.path}: {column.name} has no value by {first}. Fill it in.")
    note = "%s is not given for %d steps from %s; taking earlier days' prices."
    log.warning(note, column.name, blank.sum(), first)
    return column[times].to_numpy(float)
