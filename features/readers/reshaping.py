"""Give a table one column of times, where they run across the page or come in pieces."""

import re
from itertools import pairwise

import pandas as pd

from wattahead.features.readers.cells import grid
from wattahead.features.readers.numbers import NUMBER
from wattahead.features.readers.time_cells import CLOCK, STAMP

_DATE_PARTS = ("year|jahr", "month|monat", "day|tag")


def transposed(cells: pd.DataFrame, head: list[list[str]]) -> pd.DataFrame | None:
    """Return the cells with the times running down the page, or None if they already do."""
    for number, row in enumerate(head[:-1][:30]):
        across = [column for column, cell in enumerate(row) if STAMP.fullmatch(cell)]
        if len(across) < 2 or across[0] == 0:
            continue
        below = [other[column] for other in head[number + 1 :] for column in across[:50]]
        if any(map(STAMP.fullmatch, below)) or not any(re.fullmatch(NUMBER, c) for c in below):
            continue
        rows = cells.iloc[number + 1 :].to_numpy()
        day = next((c for c in range(across[0]) if STAMP.fullmatch(rows[0][c])), None)
        named = [column for column in range(across[0]) if column != day]
        labels = [" ".join(other[named]) for other in rows]
        title = " ".join(cell for other in head[:number] for cell in other if cell)
        if day is None and not any(STAMP.fullmatch(other[0]) for other in rows):
            turned = {column + 1: [row[column], *rows[:, column]] for column in across}
            return grid({-1: [title], 0: [" ".join(row[: across[0]]), *labels]} | turned, "column")
        if day is not None and len(across) >= 24 and CLOCK.fullmatch(row[across[0]]):
            clocks = [row[column] for column in across]
            days = zip(
                cells.index[number + 1 :], rows[:, day], labels, rows[:, across], strict=True
            )
            title = " ".join([title, *row[: across[0] + 1]])
            return _day_by_day(title, clocks, [d for d in days if STAMP.fullmatch(d[1])])
    return None


def _day_by_day(title: str, clocks: list[str], days: list[tuple]) -> pd.DataFrame:
    """Make a long table of one with a row for each day and a column for each time of day."""
    at_end = re.fullmatch(r"(0?0|24):00(:00)?", clocks[-1]) and clocks[0] != clocks[-1]
    if at_end:
        clocks[-1] = "24:00"
    rows = [[title, "", "", ""], ["date", "end" if at_end else "time", "name", "value"]]
    lines = [-1, 0]
    for line, day, label, values in days:
        rows += [[day, c, label or "value", v] for c, v in zip(clocks, values, strict=True)]
        lines += [line] * len(clocks)
    return pd.DataFrame(rows, pd.Index(lines, name="line"), dtype=str)


def with_joined_dates(cells: pd.DataFrame, head: list[list[str]]) -> pd.DataFrame | None:
    """Return the cells with one date in place of columns for year, month and day, if any."""
    for number, (row, below) in enumerate(pairwise(head[:30])):
        parts = [
            column
            for pattern in _DATE_PARTS
            for column, cell in enumerate(row)
            if re.fullmatch(pattern, cell.lower()) and below[column].isdigit()
        ]
        # A whole date beside them needs no help.
        dated = any(STAMP.fullmatch(cell) and not CLOCK.fullmatch(cell) for cell in below)
        if len(parts) != len(_DATE_PARTS) or dated:
            continue
        year, month, day = (cells[column].iloc[number + 1 :].astype(str) for column in parts)
        dates = (year + "-" + month + "-" + day).where(day != "", year)
        header = pd.Series("date", cells.index[number : number + 1])
        joined = cells.drop(columns=parts[1:])
        joined[parts[0]] = pd.concat([cells[parts[0]].iloc[:number], header, dates])
        return joined.set_axis(range(joined.shape[1]), axis=1)
    return None
