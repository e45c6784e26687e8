"""Turn readings into means over intervals. Times are whole seconds since 1970, in UTC."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features.readers.options import option_hint
from wattahead.features.readers.times import DAY_S, HOUR_S

STEPS_S = (60, 120, 180, 300, 600, 900, 1200, 1800, HOUR_S)
_STEADY_ROWS = 12


class Intervals(NamedTuple):
    """Values that each hold from their start to their end."""

    start: np.ndarray
    end: np.ndarray
    value: np.ndarray

    def at(self, which: np.ndarray | slice) -> "Intervals":
        return Intervals(*(part[which] for part in self))


def usual_step(times: np.ndarray, default: int) -> int:
    """Return the commonest distance between stamps, or the median if none is common."""
    gaps = np.diff(np.sort(times, kind="stable"))
    gaps = gaps[gaps > 0]
    if not len(gaps):
        return default
    sizes, counts = np.unique(gaps, return_counts=True)
    return int(sizes[counts.argmax()] if counts.max() >= len(gaps) / 10 else np.median(gaps))


def require_hourly_or_finer(step: int, is_energy: bool) -> None:
    if step > HOUR_S:
        # An amount of energy cannot hold until the next row.
        holding = f", or if a value holds until the next, give on-change with {option_hint('rows')}"
        raise InputError(
            f"rows are {step / HOUR_S:g} hours apart. Export them at a step of 1 hour or less"
            f"{'' if is_energy else holding}."
        )


def daily_rows(times: np.ndarray) -> np.ndarray:
    """Mark the rows that are a day or more from both neighbours, unless all of them are."""
    far = np.r_[True, np.diff(times) >= DAY_S - HOUR_S, True]
    alone = far[:-1] & far[1:]
    return alone & ~alone.all()


def is_regular(times: np.ndarray, step: int) -> bool:
    """Whether rows come at a fixed step, apart from gaps and changes of step."""
    gaps = np.diff(times)
    others = gaps[gaps != step]
    irregular = (others % step != 0) & ~np.isin(others, STEPS_S)
    return len(gaps) < _STEADY_ROWS or irregular.sum() < 0.2 * len(gaps)


def finest_step(rows: Intervals, usual: int) -> int:
    """Return the shortest step that some run of rows has, in seconds that make whole minutes."""
    widths = rows.end - rows.start
    for step in STEPS_S:
        if step < usual and (run_lengths(widths)[widths == step] >= 4).any():
            return step
    if usual % 60 or usual > HOUR_S:
        return next((step for step in STEPS_S if step >= usual), HOUR_S)
    return usual


def run_lengths(values: np.ndarray) -> np.ndarray:
    """For each value, the length of the run of equal values that it is in."""
    lengths = np.diff(np.flatnonzero(np.r_[True, values[1:] != values[:-1], True]))
    return np.repeat(lengths, lengths)[: len(values)]


def row_widths(times: np.ndarray, usual: int) -> np.ndarray:
    """Return how long each row lasts.

    A run of equal distances between rows is a change of step. A single longer one is a gap.
    """
    gaps = np.abs(np.diff(times))
    if (gaps == usual).all():
        return np.full(len(times), usual)
    run = run_lengths(gaps)
    # Equal gaps that together hide four rows or more are a coarser step, and not chance.
    pattern = (run > 1) & np.isin(gaps, STEPS_S) & (run * (gaps - usual) >= 4 * usual)
    finer = (run > 2) & np.isin(gaps, STEPS_S) & (gaps < usual)
    steady = (gaps == usual) | pattern | finer | ((run >= _STEADY_ROWS) & (gaps <= HOUR_S))
    step = pd.Series(np.where(steady, gaps, np.nan)).ffill().fillna(usual).to_numpy(np.int64)
    return np.append(np.where(gaps < 1.5 * step, gaps, step), step[-1])


def stepped_rows(
    times: np.ndarray, values: np.ndarray, usual: int, at_end: bool, widths: np.ndarray | None
) -> Intervals:
    """Let each value hold for one step before or after its stamp, or for the stated `widths`."""
    if at_end:
        return Intervals(times - row_widths(times[::-1], usual)[::-1], times, values)
    ends = times + (row_widths(times, usual) if widths is None else widths)
    ends[:-1] = np.minimum(ends[:-1], times[1:])
    return Intervals(times, ends, values)


def without_overlaps(pieces: Sequence[Intervals]) -> Intervals:
    """Merge series that are each in order. Where they overlap, the earlier piece wins."""
    kept = pieces[0]
    for piece in pieces[1:]:
        following = np.searchsorted(kept.end, piece.start, side="right")
        free = np.append(kept.start, np.iinfo(np.int64).max)[following] >= piece.end
        kept = Intervals(*map(np.concatenate, zip(kept, piece.at(free), strict=True)))
        kept = kept.at(np.argsort(kept.start, kind="stable"))
    return kept._replace(end=np.minimum(kept.end, np.append(kept.start[1:], kept.end[-1:])))
