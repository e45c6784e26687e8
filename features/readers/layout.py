"""Find the tables in a grid of text: their titles, their headers and their rows."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise, takewhile

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features.readers.cells import EXPORT_LESS, where
from wattahead.features.readers.formats.nem12 import nem12_as_long
from wattahead.features.readers.numbers import BLANK, NUMBER
from wattahead.features.readers.options import option_hint
from wattahead.features.readers.refusals import NoTableError
from wattahead.features.readers.reshaping import transposed, with_joined_dates
from wattahead.features.readers.time_cells import STAMP, TIME_WORD, is_time, reworded
from wattahead.features.readers.time_columns import is_counted
from wattahead.features.readers.vocabulary import UNIT, normalized

Row = list[str]

_HEAD_ROWS = 100
_MAX_TABLES = 200
_MAX_COLUMNS = 2000
_OTHER_UNIT = r"[\[(]?[-%$€£][\])]?"
_TOTAL = r"#|(sub|grand )?tota|sum|som|gesamt|average|mean|mittel|m(in|ax)(imum)?\b"


@dataclass(frozen=True)
class Layout:
    above: list[Row]
    """The rows above the data, header included, in lower case."""
    header: Row
    body: pd.DataFrame
    time_columns: list[int]
    beside: int = 0
    """How many tables stand to the left of this one."""


def find_layouts(cells: pd.DataFrame, time_headers: Sequence[str]) -> list[Layout]:
    """Return the grid's tables, which may stand side by side or one below the other.

    `time_headers` names the columns of times; in a grid without them, the cells must show which
    they are. A grid with a header and no rows has no table.
    """
    cells = _with_plain_times(cells)
    for reshape in (nem12_as_long, transposed, with_joined_dates):
        if (reshaped := reshape(cells, _head(cells))) is not None:
            cells = reshaped
            break
    if cells.shape[1] > _MAX_COLUMNS:
        raise InputError(f"it has over {_MAX_COLUMNS:,} columns. {EXPORT_LESS}")
    if (layout := _locate(cells, time_headers)) is None:
        return []
    if not (edges := _side_edges(layout)):
        return list(_blocks(layout))
    layouts: list[Layout] = []
    for number, (left, right) in enumerate(pairwise([0, *edges, cells.shape[1]])):
        side = cells.iloc[:, left:right].set_axis(range(right - left), axis=1)
        if found := _locate(side[(side != "").any(axis=1)], time_headers):
            layouts += _blocks(replace(found, beside=number))
    return layouts


def _head(cells: pd.DataFrame) -> list[Row]:
    return cells.head(_HEAD_ROWS).to_numpy().tolist()


def _with_plain_times(cells: pd.DataFrame) -> pd.DataFrame:
    """Reword the columns whose times have weekdays or filler words in unusual places."""
    head = cells.head(_HEAD_ROWS).iloc[:, :20]
    for column in [c for c in head if any(reworded(cell) != cell for cell in head[c].iloc[-3:])]:
        codes, distinct = pd.factorize(cells[column])
        cells = cells.copy(deep=False)
        cells[column] = pd.array([reworded(cell) for cell in distinct], "str")[codes]
    return cells


def _locate(cells: pd.DataFrame, time_headers: Sequence[str]) -> Layout | None:
    """Find the first header. The body is all that lies below it."""
    head = _head(cells)
    named = _named_times(head, time_headers)
    if (start := named or _first_row(head)) is None:
        return None
    first, timed = start
    # Of exports that were joined end to end, the first may have a single row.
    earliest = head.index(head[first - 1]) + 1
    if earliest < first and STAMP.fullmatch(head[earliest][timed[0]]):
        first = earliest
    above = [list(map(normalized, row)) for row in head[:first]]
    # A total, a remark or a row whose time is spoilt may stand between the header and the data.
    while len(above) > 1 and _is_no_header(above[-1], above[-2], head[first]):
        above.pop()
    if not above:
        raise NoTableError("no header above the first time. Start with: time,pv_kw,load_kw")
    header = _header(above, timed[0])
    if not named and not any(_has_clock(head[first][c]) for c in timed):
        counted = [c for c, cell in enumerate(head[first]) if is_counted(header[c], cell)]
        timed = timed + [column for column in counted if column not in timed]
    return Layout(above, header, cells.iloc[len(above) :].astype(str), timed)


def _has_clock(cell: str) -> bool:
    """Whether a time gives the time of day, other than the midnight that a workbook adds."""
    is_count_of_time = len(cell) > 8 and re.fullmatch(r"\d+([.,]\d+)?", cell)
    return bool(is_count_of_time or re.search(r"\d:\d\d", cell.removesuffix(" 00:00:00")))


def _has_number(row: Row) -> bool:
    return any(map(_is_number, row))


def _is_number(cell: str) -> bool:
    return len(cell) < 60 and bool(re.fullmatch(NUMBER, cell)) and not STAMP.fullmatch(cell)


def _filled(row: Row) -> int:
    return sum(map(bool, row))


def _is_no_header(row: Row, previous: Row, data: Row) -> bool:
    if _has_number(row):
        return _filled(previous) >= _filled(row)
    numeric = [column for column, cell in enumerate(data) if _is_number(cell)]
    return _filled(row) == 1 < _filled(previous) and not any(row[column] for column in numeric)


def _named_times(head: list[Row], time_headers: Sequence[str]) -> tuple[int, list[int]] | None:
    """Return the first row of data and the columns of times, if a row has all these headers."""
    wanted = [normalized(header) for header in time_headers]
    for number, row in enumerate(head if wanted else []):
        if set(wanted) <= set(headers := [normalized(cell) for cell in row]):
            columns = [headers.index(header) for header in wanted]
            below = range(number + 1, len(head))
            first = next((n for n in below if re.search(r"\d", head[n][columns[0]])), None)
            return None if first is None else (first, columns)
    return None


def _first_row(head: list[Row]) -> tuple[int, list[int]] | None:
    """Return the first row of data, and the columns in which it has times."""
    words = last = [""] * len(head[0]) if head else []
    timed = []
    for row in head:
        timed.append([c for c, cell in enumerate(row) if is_time(cell, words[c], c == 0)])
        if not timed[-1] and not _has_number(row):
            words, last = [f"{a} {b}".lower() for a, b in zip(last, row, strict=True)], row
    # A title may hold dates too, but they are not followed by more of them among numbers.
    lone = None
    for first, columns in enumerate(timed):
        if not columns:
            if _filled(head[first]) > 1 and TIME_WORD.search(" ".join(head[first]).lower()):
                lone = lone if _has_number(head[first]) else None
            continue
        run = list(takewhile(lambda n: columns[0] in timed[n], range(first, len(head))))  # noqa: B023
        written = [column for column in columns if STAMP.fullmatch(head[first][column])]
        # Beside a written time, a long number is a reading; beside a clock it may be the date.
        if any(len(head[first][c]) > 11 for c in written):
            columns = written
        if len(run) > 1 and any(_has_number(head[n]) for n in run):
            return first, columns
        lone = lone or (first, columns)
    if lone or _has_no_rows(head):
        return lone
    raise NoTableError(
        "no column of times was found. Write a header like time,pv_kw,load_kw and times like "
        f"2024-06-01T12:00:00+02:00, name the columns with {option_hint('time_columns')}, or give "
        f"the mark between cells with {option_hint('separator')}."
    )


def _has_no_rows(head: list[Row]) -> bool:
    """Whether the grid ends with its header, or with a few words under it."""
    for number, row in enumerate(reversed(head[-4:]), 1):
        text = " ".join(row)
        if _has_number(row) or re.search(r"\d:\d\d", text) or not text.isprintable():
            return False
        if TIME_WORD.search(text.lower()) or number == len(head) == 1:
            return True
    return not head


def _header(above: list[Row], time_column: int) -> Row:
    """Return the last row above the data, joined with the names above it if it holds units."""
    rows = above[-1:]
    units = [c for c, cell in enumerate(above[-1]) if re.fullmatch(f"{UNIT}|{_OTHER_UNIT}", cell)]
    for row in above[-2::-1] if units else []:
        if not any(row[c] for c in units) or (row[time_column] and len(rows) > 1):
            break
        rows.insert(0, row)
        if row[time_column]:
            break
    return [" ".join(c for c in cells if c.strip("[]()-$€£")) for cells in zip(*rows, strict=True)]


def _side_edges(layout: Layout) -> list[int]:
    """Return the first column of each further table that has its own times beside the first."""
    first, *others = sorted(layout.time_columns)
    header, body = layout.header, layout.body
    edges = []
    for previous, column in pairwise([first, *others]):
        edge = column - first
        same_header = header[column].rstrip(".0123456789") == header[first].rstrip(".0123456789")
        after_gap = edge > 0 and not header[edge - 1] and not body[edge - 1].iloc[0]
        apart = column > previous + 1 and edge > previous and any(header[column + 1 :])
        if apart and (same_header or after_gap) and not body[column].equals(body[first]):
            edges.append(edge)
    return edges[:_MAX_TABLES]


def _blocks(layout: Layout) -> Iterator[Layout]:
    """Yield a table for each distinct header in the body, with the rows of all its blocks."""
    body, time_column = layout.body, layout.time_columns[0]
    not_data = _rows_without_time(body[time_column], layout.above, time_column)
    tables = {tuple(layout.header): layout}
    starts, owners = [0], [0]
    for position, rows in _later_headers(layout, not_data):
        header = _header(rows, time_column)
        above = [*layout.above[:-1], *rows]
        tables.setdefault(tuple(header), replace(layout, above=above, header=header))
        if len(tables) > _MAX_TABLES:
            raise InputError(f"it has over {_MAX_TABLES} different headers. Split it.")
        starts.append(position)
        owners.append(list(tables).index(tuple(header)))
    owner = np.repeat(owners, np.diff([*starts, len(body)]))
    for number, table in enumerate(tables.values()):
        own = slice(None) if len(tables) == 1 else owner == number
        rows_of_data = _data_rows(body[own], not_data[own], time_column, table.above)
        if len(rows_of_data):
            _refuse_split_decimals(rows_of_data, table.header)
            yield replace(table, body=rows_of_data)


def _rows_without_time(stamps: pd.Series, above: list[Row], time_column: int) -> np.ndarray:
    # A time begins with a digit, or with a weekday or a month before it.
    found = ~stamps.between("0", ":", inclusive="left").to_numpy()
    worded = stamps[found].str
    found[found] = ~worded.contains(r"^(?:[^0-9 ]+ ){1,2}[0-9]..") | worded.match(f"(?i:{_TOTAL})")
    titles = [row[time_column] for row in above if re.search(r"\d", row[time_column])]
    return found | stamps.str.lower().isin(titles).to_numpy() if titles else found


def _later_headers(layout: Layout, not_data: np.ndarray) -> Iterator[tuple[int, list[Row]]]:
    """Yield each header between rows of data: its position, and its rows of names and units."""
    body, time_column = layout.body, layout.time_columns[0]
    positions = np.flatnonzero(not_data)
    rows = dict(zip(positions.tolist(), body.iloc[positions].to_numpy().tolist(), strict=True))
    time_headers = {row[time_column] for row in layout.above[-2:]}
    for _, run in groupby(enumerate(rows), key=lambda pair: pair[1] - pair[0]):
        between = [position for _, position in run]
        if between[0] == 0 or between[-1] == len(body) - 1:
            continue
        last = [list(map(normalized, rows[position])) for position in between[-2:]]
        if last[-1] == layout.above[-1] and last == layout.above[-len(last) :]:
            yield between[0], layout.above
            continue
        *_, names = last
        words = [cell for cell in names if not re.fullmatch(BLANK, cell)]
        heads_times = names[time_column] in time_headers or TIME_WORD.search(names[time_column])
        if heads_times and not _has_number(names) and 2 * len(words) > _filled(layout.header):
            # The names may stand alone, or above a row of units.
            yield between[0], last if layout.header != layout.above[-1] else last[-1:]


def _data_rows(
    cells: pd.DataFrame, not_data: np.ndarray, time_column: int, above: list[Row]
) -> pd.DataFrame:
    """Return the rows without totals, comments, footers, and headers that come again."""
    last = len(cells)
    while last > 1 and (not_data[last - 1] or not _is_row(list(cells.iloc[last - 1]), time_column)):
        last -= 1
    keep = np.arange(len(cells)) < last
    suspects = np.flatnonzero(not_data & keep)
    for position, row in zip(suspects, cells.iloc[suspects].to_numpy().tolist(), strict=True):
        comment = re.match(_TOTAL, next(filter(None, row), "").lower()) or not _has_number(row)
        if not comment and list(map(normalized, row)) not in above:
            break  # The time is spoilt, and reading it will say so.
        keep[position] = False
    return cells.iloc[:last] if keep[:last].all() else cells[keep]


def _is_row(row: Row, time_column: int) -> bool:
    return is_time(row[time_column], "time", True) or _has_number(row)


def _refuse_split_decimals(body: pd.DataFrame, header: Row) -> None:
    """Decimal commas in a comma-separated file push digits into columns that have no header."""
    for column in takewhile(lambda column: not header[column], reversed(range(len(header)))):
        if (digits := body[column].str.isdigit().to_numpy()).any():
            raise InputError(
                f"{where(body, digits.argmax())} has more numbers than there are headers. If "
                "commas mark both cells and decimals, export it with semicolons between cells."
            )
