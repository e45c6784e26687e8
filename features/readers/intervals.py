"""Turn a column's readings into means over intervals."""

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features.clock import HOUR
from wattahead.features.readers.times import row_widths, to_utc, usual_step


def merge_repeats(values: pd.Series, name: str) -> pd.Series:
    """One value for each time, in order. Repeats must agree."""
    if values.index.is_unique:
        return values.sort_index()
    groups = values.groupby(level=0)
    clash = groups.max() - groups.min() > 1e-6
    if clash.any():
        raise InputError(f"{clash.idxmax().isoformat()} has two values for {name}. Remove one.")
    return groups.first()


def locate(times: pd.Series, is_utc: pd.Series, zone: str | None, at_end: bool) -> pd.Series:
    """UTC for the stamps. An end stamp may be on the clock that held at its interval's start."""
    found = to_utc(times, is_utc, zone)
    if at_end and not is_utc.all():
        step = usual_step(times, HOUR)
        other = to_utc(times - step, is_utc, zone) + step
        return min(found, other, key=lambda utc: (utc.sort_values().diff() != step).sum())
    return found


def is_counter(energy: pd.Series) -> bool:
    """Whether energy readings are a running total: they rise, and fall only to start again."""
    seen = energy.dropna()
    change = seen.diff()
    rises, falls = (change > 0).sum(), (change < 0).sum()
    if not falls and rises and seen.min() > 100 * change.max():
        return True
    return bool(rises >= 10 * max(falls, 2))


def counter_rows(total: pd.Series, usual: pd.Timedelta, until: pd.Timestamp | None) -> pd.DataFrame:
    """Mean power between a counter's readings; blank over a reset, a roll-over or an outage.

    With `until`, readings were written only on change, and the counter stood still between them.
    """
    if until is not None:
        times = total.index.to_series()
        resumed = total.index[times.diff() > 2 * usual] - usual
        total = total.reindex(total.index.union(resumed).union([until]), method="ffill")
    starts, ends = total.index[:-1], total.index[1:]
    energy = np.diff(total.to_numpy())
    known = (energy == 0) | ((energy > 0) & (ends - starts <= HOUR))
    power = np.where(known, energy, np.nan) / ((ends - starts) / HOUR)
    return pd.DataFrame({"value": power, "end": ends}, index=starts)


def held_rows(values: pd.Series, until: pd.Timestamp) -> pd.DataFrame:
    """Each value holds up to the next."""
    ends = values.index[1:].append(pd.DatetimeIndex([until]))
    return pd.DataFrame({"value": values, "end": ends})


def stepped_rows(values: pd.Series, usual: pd.Timedelta, at_end: bool) -> pd.DataFrame:
    """Each value holds for one step, before or after its stamp."""
    times = values.index
    if at_end:
        starts, ends = times - row_widths(times[::-1], usual)[::-1], times
    else:
        starts, ends = times, times + row_widths(times, usual)
    return pd.DataFrame({"value": values.to_numpy(), "end": ends}, index=starts)
