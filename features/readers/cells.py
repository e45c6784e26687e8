"""The grid of text that every file format is turned into, and the limits on its size."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wattahead.errors import InputError

MAX_MB = 500
MAX_CELLS = 100_000_000
MAX_COLUMNS_IN_BULK = 500
"""With more columns than this, work on whole columns is slower than work on single cells."""
EXPORT_LESS = "Export fewer columns or a coarser step, or split it into several files."
NO_BREAK_SPACES = "\xa0\u202f"

# Spreadsheets guard text as ="00:15" or '00:15, and pad rows with their own separator.
_PADDING = f" \t\n\u200b{NO_BREAK_SPACES}=\"';"
# Rows of unequal length are padded in Python, where a cell costs far more than it does in Arrow.
_MAX_PADDED_CELLS = 20_000_000


@dataclass(frozen=True)
class Sheet:
    cells: pd.DataFrame
    """The rows that are not empty, by line number, with "" for a blank cell."""
    decimal: str | None
    """The decimal mark that the format implies."""
    name: str = ""


def where(cells: pd.Series | pd.DataFrame, position: int | np.integer) -> str:
    """Name a row in a message, such as "line 7"."""
    return f"{cells.index.name} {cells.index[position]}"


def grid(rows: Mapping[int, Iterable[str]], index_name: str = "line") -> pd.DataFrame:
    """Pad numbered rows to one length. `index_name` says what their numbers count."""
    tidy = {line: [_trimmed(cell) for cell in row] for line, row in rows.items()}
    tidy = {line: row for line, row in tidy.items() if any(row)}
    width = max(map(len, tidy.values()), default=0)
    refuse_many_cells(width * len(tidy))
    if width * len(tidy) - sum(map(len, tidy.values())) > _MAX_PADDED_CELLS:
        line = max(tidy, key=lambda line: len(tidy[line]))
        raise InputError(f"{index_name} {line} has {width:,} cells, far more than others. Mend it.")
    padded = [row + [""] * (width - len(row)) for row in tidy.values()]
    index = pd.Index(list(tidy), name=index_name, dtype=int)
    return pd.DataFrame(padded, index, dtype=object if width > MAX_COLUMNS_IN_BULK else str)


def grid_from_arrow(columns: list[pa.ChunkedArray], lines: np.ndarray) -> pd.DataFrame:
    """Make a grid of Arrow's columns. The list is emptied, so a large file is not held twice."""
    trimmed, filled = {}, np.zeros(len(lines), bool)
    for number in range(len(columns)):
        trimmed[number] = pd.array(pc.utf8_trim(columns.pop(0), _PADDING), dtype="str")
        filled |= trimmed[number] != ""
    return pd.DataFrame(trimmed, pd.Index(lines, name="line"), copy=False)[filled]


def refuse_many_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(f"it has over {MAX_CELLS:,} cells. {EXPORT_LESS}")


def _trimmed(cell: str) -> str:
    if not cell.isascii():
        # JSON can spell half of a surrogate pair, which Arrow cannot hold.
        cell = cell.encode(errors="replace").decode()
        for space in NO_BREAK_SPACES:
            cell = cell.replace(space, " ")
    return cell.strip(_PADDING)
