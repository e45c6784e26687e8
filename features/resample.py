"""Bring interval means to another step, with their energy conserved."""

import numpy as np
import pandas as pd

KNOWN_AT = "known_at"
"""Column with the time at which a step's values were all measured. It lies past the step's end
where coarse rows were spread over finer steps, and no forecast may use the step before then."""

_MIN_COVER = 0.5


def resample(
    rows: pd.DataFrame, ends: pd.DatetimeIndex, step: pd.Timedelta, anchor: pd.Timestamp
) -> pd.DataFrame:
    """The mean of `rows` over each step of the grid that passes through `anchor`.

    Each row holds from its time to its entry in `ends`; rows are sorted and do not overlap.
    A step takes the mean of the part of it that was measured, and is blank if that is under half.
    """
    first = anchor + (rows.index[0] - anchor) // step * step
    count = -((first - ends[-1]) // step)
    grid = pd.date_range(first, periods=count, freq=step, name="time", unit="s")

    def seconds(times: pd.DatetimeIndex) -> np.ndarray:
        return np.asarray((times - first).total_seconds())

    row_start, row_end, width = seconds(rows.index), seconds(ends), step.total_seconds()
    # Cut time at every edge, so that each piece lies in one step and at most one row.
    cuts = np.unique(np.concatenate([row_start, row_end, np.arange(count) * width]))
    row = np.searchsorted(row_start, cuts[:-1], side="right") - 1
    inside = (row >= 0) & (cuts[:-1] < row_end[row])
    row, share = row[inside], np.diff(cuts)[inside] / width
    cell = (cuts[:-1][inside] // width).astype(int)

    result = pd.DataFrame(index=grid)
    for name in rows.columns:
        values = rows[name].to_numpy(dtype=float)[row]
        seen = ~np.isnan(values)
        cover = np.bincount(cell[seen], share[seen], count)
        total = np.bincount(cell[seen], (share * values)[seen], count)
        result[name] = total / np.where(cover >= _MIN_COVER - 1e-9, cover, np.nan)
    known = np.arange(1, count + 1) * width
    np.maximum.at(known, cell, row_end[row])
    result[KNOWN_AT] = first + pd.to_timedelta(known, unit="s")
    return result
