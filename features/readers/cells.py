"""A file of any supported format as a grid of text."""

import codecs
import csv
import io
import re
from pathlib import Path
from zipfile import BadZipFile

import pandas as pd

from wattahead.errors import InputError

_MAX_MB = 500


def read_cells(path: Path) -> pd.DataFrame:
    """The rows that are not empty, by line number, with "" for a blank cell."""
    try:
        if path.stat().st_size > _MAX_MB * 1e6:
            raise InputError(f"it is over {_MAX_MB} MB. Export fewer columns or a coarser step.")
        raw = path.read_bytes()
        if raw.startswith(b"PK\3\4"):
            cells = pd.read_excel(path, header=None, dtype=str, engine="openpyxl")
        elif raw.startswith(b"PAR1"):
            table = pd.read_parquet(path)
            table = table.reset_index(drop=not isinstance(table.index, pd.DatetimeIndex))
            header = pd.DataFrame([table.columns], columns=table.columns)
            cells = pd.concat([header, table.astype(str)], ignore_index=True)
        else:
            cells = _split(_as_utf8(raw))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, BadZipFile, csv.Error) as error:
        raise InputError(
            f"cannot be read ({str(error).strip()}). Give a CSV, xlsx or Parquet file."
        ) from None
    cells = cells.set_axis(range(cells.shape[1]), axis=1).set_axis(cells.index + 1)
    # Spreadsheets guard text as ="00:15".
    cells = cells.fillna("").apply(lambda column: column.str.strip(" \t\xa0=\"'"))
    return cells[(cells != "").any(axis=1)]


def _as_utf8(raw: bytes) -> bytes:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16").encode()
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be").encode()
    try:
        raw.decode()
    except UnicodeDecodeError:
        # Code pages agree on digits, so a wrong one can only leave a header unrecognised.
        return raw.decode("cp1252", errors="replace").encode()
    return raw.removeprefix(codecs.BOM_UTF8)


def _split(raw: bytes) -> pd.DataFrame:
    lines = [line for line in raw[:1_000_000].decode(errors="ignore").splitlines() if line.strip()]
    lines = [re.sub(r'"[^"]*"', "x", line) for line in lines[:300]]
    # A comma comes last, as it may be a decimal mark.
    separator = next((s for s in "\t;|" if sum(s in x for x in lines) > len(lines) / 2), ",")
    width = 1 + max((line.count(separator) for line in lines), default=0)
    return pd.read_csv(
        io.BytesIO(raw),
        sep=separator,
        names=range(width),
        dtype=str,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    )
