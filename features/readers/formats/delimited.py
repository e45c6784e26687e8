"""Text with a mark between its cells: CSV, TSV and their like."""

import csv
import io
import re
from statistics import mode

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from wattahead.errors import InputError
from wattahead.features.readers.cells import (
    MAX_COLUMNS_IN_BULK,
    NO_BREAK_SPACES,
    Sheet,
    grid,
    grid_from_arrow,
    refuse_many_cells,
)
from wattahead.features.readers.options import option_hint

_MAX_LINES_WITHOUT_CELLS = 100_000


def delimited_sheet(raw: bytes, separator: str | None) -> Sheet:
    """Split UTF-8 text into cells. Without a `separator`, most lines must show one."""
    for space in NO_BREAK_SPACES:
        raw = raw.replace(space.encode(), b" ")
    lines = [line for line in raw[:1_000_000].decode(errors="ignore").split("\n") if line.strip()]
    lines = [line for line in lines[:300] if re.search(r"\d:\d\d", line)] or lines[:300]
    if lines and all(re.fullmatch(r'"(?:[^"]|"")*[,;\t](?:[^"]|"")*"[,;]*', x) for x in lines):
        # A spreadsheet that took each line for one cell has quoted it whole.
        rows = _records(raw, ";" if lines[0].endswith(";") else ",").values()
        return delimited_sheet("\n".join("".join(row[:1]) for row in rows).encode(), separator)
    lines = [re.sub(r'"[^"]*"', "x", line) for line in lines]
    separator = separator or _find_separator(lines)
    width = 1 + mode([line.count(separator) for line in lines] or [0])
    marks = raw.count(separator.encode())
    refuse_many_cells(marks)
    if raw.count(b"\n") > _MAX_LINES_WITHOUT_CELLS + 10 * marks:
        raise InputError(
            f"most of its lines have one cell or none. Give the mark between cells with "
            f"{option_hint('separator')}."
        )
    cells = _split_with_arrow(raw, separator, width) if 1 < width <= MAX_COLUMNS_IN_BULK else None
    cells = grid(_records(raw, separator)) if cells is None else cells
    return Sheet(cells, "." if separator == "," else None)


def _find_separator(lines: list[str]) -> str:
    # A comma comes last, as it may be a decimal mark; and padding counts only if nothing else does.
    for padding in ("\t; ", ""):
        for mark in "\t;|,":
            if sum(mark in line.rstrip(padding) for line in lines) > len(lines) / 2:
                return mark
    return ","


def _records(raw: bytes, separator: str) -> dict[int, list[str]]:
    reader = csv.reader(io.StringIO(raw.decode()), delimiter=separator, skipinitialspace=True)
    records, line = {}, 1
    try:
        for record in reader:
            if reader.line_num > line and re.search(r"\n.*\d:\d\d", "".join(record)):
                raise csv.Error
            records[line], line = record, reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {line} opens a quote that is not closed. Correct it.") from None
    return records


def _split_with_arrow(raw: bytes, separator: str, width: int) -> pd.DataFrame | None:
    """Split the lines that have `width` cells quickly. Return None if cells span lines."""
    ragged = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        ragged[row.number] = row.text
        return "skip"

    names = [str(column) for column in range(width)]
    try:
        columns = pyarrow.csv.read_csv(
            pa.BufferReader(raw),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=separator, ignore_empty_lines=False, invalid_row_handler=set_aside
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        ).columns
    except pa.ArrowInvalid:
        return None
    count = len(columns[0]) + len(ragged)
    if count != raw.count(b"\n") + (not raw.endswith(b"\n")):
        return None
    lines = np.delete(np.arange(1, count + 1), np.array(list(ragged), int) - 1)
    cells = grid_from_arrow(columns, lines)
    split = csv.reader(ragged.values(), delimiter=separator, skipinitialspace=True)
    others = grid(dict(zip(ragged, split, strict=False)))
    if others.empty:
        return cells
    refuse_many_cells(count * others.shape[1])
    return pd.concat([cells, others.astype(str)]).sort_index(kind="stable").fillna("")
