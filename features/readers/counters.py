"""Energy counters, which stand still, start again, roll over and drop out."""

import re

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features.readers.intervals import Intervals, is_regular, row_widths
from wattahead.features.readers.options import option_hint
from wattahead.features.readers.times import DAY_S, HOUR_S

COUNTER_WORD = r"counter|z.e?hler|reading|meterstand|index|[ck]umul|lifetime|today|heute"

_DOUBTFUL_RISES = 8
# The readings at which a counter rolls over: powers of ten, and of two in units or thousandths.
_CAPACITIES = np.sort(
    np.r_[10.0 ** np.arange(3, 13), np.outer([2**16, 2**31, 2**32], [1, 1e-3]).flat]
)


def is_counter(times: np.ndarray, values: np.ndarray, label: str, beside_counter: bool) -> bool:
    """Whether energy readings are a running total: they rise, and fall only to start again.

    `beside_counter` says that the file has another counter. That settles one that hardly moves.
    """
    seen = values[~np.isnan(values)]
    if not len(seen):
        return False
    change = np.diff(seen)
    rises, falls = (change > 0).sum(), (change < 0).sum()
    if rises >= 10 * max(falls, 2):
        return True
    if falls:
        gentle = (change < 0) & (seen[1:] > seen[:-1] / 2)
        daily = falls <= 1 + np.ptp(times) / DAY_S and not gentle.any() and rises >= 4 * falls
        # One that counts each day anew holds its total for a while; a day's power has no plateau.
        held = ((change == 0) & (seen[1:] > 0)).any() and falls > 1
        far_from_zero = falls == 1 and seen.max() > 100 * change.max() > 0
        return bool(
            far_from_zero or (daily and (held or beside_counter or re.search(COUNTER_WORD, label)))
        )
    if beside_counter or re.search(COUNTER_WORD, label) or (rises and seen[0] > 100 * change.max()):
        return True
    if rises >= _DOUBTFUL_RISES:
        raise InputError(
            f"'{label}' only rises, and may be a counter or the energy of each interval. "
            f"Give counter or interval with {option_hint('energy')}."
        )
    return False


def difference_side(counter: np.ndarray, energy: np.ndarray) -> str | None:
    """Return "end", "start" or "either" if `energy` is the rise of `counter` to or from its row."""
    rise, fitting = np.diff(counter), []
    for side, amounts in (("end", energy[1:]), ("start", energy[:-1])):
        compared = (amounts > 0) & ~np.isnan(rise)
        close = np.isclose(rise[compared], amounts[compared], rtol=0.05, atol=0.0021)
        fitting += [side] if close.size > 1 and close.mean() >= 0.8 else []
    return "either" if len(fitting) == 2 else next(iter(fitting), None)


def counter_rows(times: np.ndarray, total: np.ndarray, usual: int, on_change: bool) -> Intervals:
    """Return the rise per hour between readings. It is blank over an outage or a meter change."""
    rate = np.diff(total) / np.diff(times)
    rising = rate[rate > 0]
    # The most that one second can add. The jump back from a drop-out is far above all real rises.
    max_rate = 3 * rising[rising <= 1000 * np.median(rising)].max() if len(rising) else 0.0
    valid = ~_dropped_out(times, total, usual, max_rate * usual)
    times, total = times[valid], total[valid]
    if len(times) < 2:
        return Intervals(times[:0], times[:0], total[:0])
    gaps, energy = np.diff(times), np.diff(total)

    fell = np.flatnonzero(energy < 0)
    before, after, limit = total[fell], total[fell + 1], max_rate * gaps[fell]
    capacity = _CAPACITIES[np.searchsorted(_CAPACITIES, before).clip(max=len(_CAPACITIES) - 1)]
    rolled = capacity - before + after
    restarted = np.where((after <= limit) & (after >= 0) & (after < before / 2), after, np.nan)
    energy[fell] = np.where(
        (rolled >= 0) & (rolled <= limit) & (capacity > 20 * limit), rolled, restarted
    )

    active_s = gaps
    if on_change:
        # The counter stood still until the step before it was written again.
        step = row_widths(times[::-1], usual)[:0:-1] if is_regular(times, usual) else HOUR_S
        active_s = np.minimum(gaps, step)
        steady = (energy / gaps)[(active_s == gaps) & (energy > 0)]
        active_s = np.where(energy / active_s > 3 * steady.max(initial=0), gaps, active_s)
    power = np.where((energy == 0) | (active_s <= HOUR_S), energy / active_s * HOUR_S, np.nan)
    rows = Intervals(times[1:] - active_s, times[1:], power)
    still = Intervals(times[:-1], rows.start, power * 0).at(active_s < gaps)
    places = np.flatnonzero(active_s < gaps)
    return Intervals(*(np.insert(a, places, b) for a, b in zip(rows, still, strict=True)))


def _dropped_out(times: np.ndarray, total: np.ndarray, usual: int, limit: float) -> np.ndarray:
    """Mark the readings to ignore: dips that the counter returns from, and harmless blanks.

    A blank is harmless if the counter has not moved across it, or returns within one step.
    """
    readings = pd.Series(total)
    if not (readings.hasnans or (np.diff(total) < 0).any()):
        return np.zeros(len(total), bool)
    levels = readings.dropna()
    levels = levels[levels.diff() != 0]
    before, after = levels.shift(), levels.shift(-1)
    dip = (
        (levels < before)
        & (after >= before)
        & ((before > limit) | (before > 20 * (after - before)))
    )
    dip = dip.reindex(readings.index, method="ffill", fill_value=False) & readings.notna()
    back = pd.Series(times).where(readings.notna()).bfill() - times
    harmless = readings.isna() & ((readings.ffill() == readings.bfill()) | (back < usual))
    return (dip | harmless).to_numpy()
