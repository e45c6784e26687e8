"""Bring interval means to another step, with their energy conserved."""

import numpy as np
import pandas as pd

KNOWN_AT = "known_at"
"""Column with the time at which a step's values were all measured. It lies past the step's end
where coarse rows were spread over finer steps, and no forecast may use the step before then."""

_MIN_COVER = 0.5
_ROWS_AT_ONCE = 200_000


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
    if len(rows) == count and (rows.index == grid).all() and (ends == grid + step).all():
        return rows.astype(float).set_axis(grid).assign(**{KNOWN_AT: grid + step})

    start_s, end_s = (np.asarray((times - first).total_seconds()) for times in (rows.index, ends))
    means, known_s = step_means(rows.to_numpy(float), start_s, end_s, step.total_seconds())
    result = pd.DataFrame(means, grid, rows.columns, copy=False)
    result[KNOWN_AT] = first + pd.TimedeltaIndex(np.ceil(known_s).astype("timedelta64[s]"))
    return result


def step_means(
    rows: np.ndarray, start_s: np.ndarray, end_s: np.ndarray, step_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """`resample` on arrays: the means by step and column, and when each step was known.

    All times are in seconds from the start of the first step.
    """
    count = int(np.ceil(end_s[-1] / step_s))
    cover, total = np.zeros((2, rows.shape[1], count))
    known_s = np.arange(1, count + 1) * float(step_s)
    for begin in range(0, len(rows), _ROWS_AT_ONCE):
        block = slice(begin, begin + _ROWS_AT_ONCE)
        row, cell, share = _pieces(start_s[block], end_s[block], step_s)
        for column, values in enumerate(rows[block][row].T):
            seen = ~np.isnan(values)
            np.add.at(cover[column], cell[seen], share[seen])
            np.add.at(total[column], cell[seen], (share * values)[seen])
        np.maximum.at(known_s, cell, end_s[block][row])
    cover[cover < _MIN_COVER - 1e-9] = np.nan
    return (total / cover).T, known_s


def _pieces(start: np.ndarray, end: np.ndarray, width: float) -> tuple[np.ndarray, ...]:
    """Cut rows at the edges of the steps: each piece's row, its step, and its share of that."""
    first_cell = (start // width).astype(int)
    count = np.ceil(end / width).astype(int) - first_cell
    row = np.repeat(np.arange(len(start)), count)
    cell = np.arange(len(row)) + (first_cell - np.cumsum(count) + count)[row]
    seconds = np.minimum(end[row], (cell + 1) * width) - np.maximum(start[row], cell * width)
    return row, cell, seconds / width
