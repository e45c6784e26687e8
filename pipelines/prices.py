"""A tariff's prices: as they turned out, and as they were known at any step."""

import logging
from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features import clock
from wattahead.mpc.costs.energy import Tariff
from wattahead.mpc.outlook import DAY, DAY_TYPE, Outlook
from wattahead.mpc.windows import clock_hour
from wattahead.pipelines.config import Site

log = logging.getLogger(__name__)

_LOOK_BACK = 14 * clock.DAY
_HOLIDAY = 7


@dataclass(frozen=True)
class Calendar:
    """A site's clock, its public holidays and the length of its steps."""

    timezone: str
    holiday_region: str | None
    step: timedelta

    @classmethod
    def of(cls, site: Site) -> "Calendar":
        return cls(site.timezone, site.holiday_region, site.step)

    def outlook(self, times: pd.DatetimeIndex) -> Outlook:
        """The calendar of these steps, with no power and no prices yet.

        The arrays must not be changed.
        """
        return self._outlook(clock.unix_seconds(times).tobytes())

    # A service asks for the same days again after every measurement.
    @lru_cache(maxsize=6)  # noqa: B019
    def _outlook(self, seconds: bytes) -> Outlook:
        times = pd.DatetimeIndex(np.frombuffer(seconds, "datetime64[s]"), tz="UTC")
        wall, nothing = clock.wall_clock(times, self.timezone), np.zeros(len(times))
        days, seconds_into_day = np.divmod(clock.unix_seconds(wall), 86400)
        holiday = clock.is_holiday(times, self.timezone, self.holiday_region)
        return Outlook(
            pv_kw=nothing,
            load_kw=nothing,
            import_price=nothing,
            export_price=nothing,
            month=np.asarray(12 * wall.year + wall.month - 1),
            seconds=clock.unix_seconds(times).astype(float),
            hour=seconds_into_day // 60 / 60,
            series={DAY: days, DAY_TYPE: np.where(holiday, _HOLIDAY, wall.day_of_week)},
        )


def prices(
    tariff: Tariff, calendar: Calendar, data: pd.DataFrame, times: pd.DatetimeIndex
) -> list[np.ndarray]:
    """Import and export prices at evenly spaced `times`, with blanks in their columns filled."""
    columns = {name: filled(data[name], times, calendar) for name in tariff.price_columns}
    return _priced(tariff, calendar.outlook(times), columns)


def given_prices(
    tariff: Tariff, calendar: Calendar, data: pd.DataFrame, times: pd.DatetimeIndex
) -> list[np.ndarray]:
    """Import and export prices, with NaN where a column is blank."""
    columns = {name: data[name].reindex(times).to_numpy(float) for name in tariff.price_columns}
    return _priced(tariff, calendar.outlook(times), columns)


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
    def of(
        cls,
        tariff: Tariff,
        calendar: Calendar,
        data: pd.DataFrame,
        times: pd.DatetimeIndex,
        horizon_steps: int,
    ) -> "PriceBook":
        """`times` runs to the end of the last step's horizon."""
        day_steps, zone = clock.DAY // calendar.step, calendar.timezone
        if tariff.published_at is None:
            return cls(np.array([prices(tariff, calendar, data, times)]), None, day_steps)
        late = clock.hour_of_day(times, zone) >= clock_hour(tariff.published_at)
        midnight = clock.wall_clock(times, zone).normalize() + pd.to_timedelta(1 + late, unit="D")
        unpublished = times.searchsorted(clock.from_wall_clock(midnight, zone))
        # Prices that no step may see yet are not missed.
        seen = times[: unpublished[max(len(times) - horizon_steps, 0)]]
        columns = {name: filled(data[name], seen, calendar) for name in tariff.price_columns}
        by_age, steps = [], calendar.outlook(times)
        for age in range(horizon_steps // day_steps + 2):
            earlier = times - age * clock.DAY
            aged = {
                name: pd.Series(column, seen).combine_first(data[name].reindex(earlier)).ffill()
                for name, column in columns.items()
            }
            values = {n: column.bfill()[earlier].to_numpy() for n, column in aged.items()}
            by_age.append(_priced(tariff, steps, values))
        return cls(np.array(by_age), unpublished, day_steps)

    def ahead(self, step: int, count: int) -> np.ndarray:
        """Import and export prices for `count` steps, as known at the first of them."""
        if self.unpublished is None or step + count <= self.unpublished[step]:
            return self.by_age[0, :, step : step + count]
        at = np.arange(step, step + count)
        age = np.maximum((at - self.unpublished[step]) // self.day_steps + 1, 0)
        return self.by_age[age, :, at].T


def _priced(tariff: Tariff, steps: Outlook, columns: dict[str, np.ndarray]) -> list[np.ndarray]:
    return [each.by_step(steps, columns.get(each.column or "")) for each in tariff.schedules]


def filled(column: pd.Series, times: pd.DatetimeIndex, calendar: Calendar) -> np.ndarray:
    """A column at `times`. A blank takes the latest value at its time of day, or else the last."""
    values = column.reindex(times).to_numpy(float)
    blank = np.isnan(values)
    if not blank.any():
        return values
    latest = column[: times[0]].last_valid_index() or times[0]
    column = column[latest - _LOOK_BACK : times[-1]].dropna()
    column = column.reindex(column.index.union(times))
    column = column.groupby(clock.hour_of_day(column.index, calendar.timezone)).ffill().ffill()
    first = times[blank][0].tz_convert(calendar.timezone).isoformat(timespec="minutes")
    if column[times].isna().any():
        raise InputError(f"{column.name} has no value by {first}. Fill it in.")
    note = "%s is not given for %d steps from %s; taking earlier days' prices."
    log.warning(note, column.name, blank.sum(), first)
    return column[times].to_numpy(float)
