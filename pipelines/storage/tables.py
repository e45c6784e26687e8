"""Read a table in one of Wattahead's own forms: named columns, and times with an offset."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features.readers.decoding import as_utf8

_OFFSET = r"\d:\d\d(?:\.\d+)?\s*(?:Z|[+-]\d\d(?::?\d\d)?)$"


class OwnTable:
    """A CSV or Parquet file. Each fault is refused with its row."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            cells = pd.read_parquet(path) if path.suffix.lower() == ".parquet" else _csv(path)
        except FileNotFoundError:
            raise InputError(f"{path}: no such file. Check the path.") from None
        except (OSError, ValueError, csv.Error) as error:
            reason = str(error).splitlines()[0]
            raise InputError(f"{path}: cannot be read ({reason}). Save it as CSV.") from None
        self._cells = cells.rename(columns=lambda name: str(name).strip().lower())
        self.columns = list(self._cells)

    def require(self, names: Sequence[str]) -> None:
        for name in names:
            if self.columns.count(name) != 1:
                raise InputError(
                    f"{self.path}: it needs one column '{name}'. Make its first row "
                    f"{','.join(names)}."
                )

    def text(self, name: str) -> pd.Series:
        self.require([name])
        return self._cells[name].fillna("").astype(str).str.strip()

    def times(self, name: str, timezone: str | None = None) -> pd.Series:
        """With a `timezone`, a time that has no offset is read on that clock."""
        if isinstance(self._cells[name].dtype, pd.DatetimeTZDtype):
            return self._cells[name].dt.tz_convert("UTC")
        text = self.text(name).str.upper()
        times = pd.to_datetime(text, utc=True, format="ISO8601", errors="coerce")
        is_local = ~text.str.contains(_OFFSET) & text.str.contains(":") & bool(timezone)
        sound = (text.str.contains(_OFFSET) | is_local) & times.dt.year.between(1970, 2200)
        self.refuse(name, ~sound, "Write it like 2024-06-01T12:00Z or 2024-06-01T14:00+02:00.")
        if is_local.any():
            # Read apart, since pandas gives a time without an offset that of the row before.
            wall = pd.to_datetime(text[is_local], format="ISO8601")
            local = wall.dt.tz_localize(timezone, ambiguous="NaT", nonexistent="NaT")
            self.refuse(name, local.isna(), "It falls in a clock change. Add its offset.")
            times[is_local] = local.dt.tz_convert("UTC")
        return times

    def numbers(self, name: str) -> pd.Series:
        if pd.api.types.is_float_dtype(self._cells[name]):
            return self._cells[name].astype(float)
        text = self.text(name)
        values = pd.to_numeric(text, errors="coerce").astype(float)
        self.refuse(name, ~np.isfinite(values) & (text != ""), "Write a number like 1234.5.")
        return values

    def refuse(self, name: str, wrong: pd.Series, remedy: str) -> None:
        if wrong.any():
            row = wrong.idxmax()
            value = self._cells.loc[row, name]
            raise InputError(f"{self.path}: row {row + 1} has {name} = '{value}'. {remedy}")


def _csv(path: Path) -> pd.DataFrame:
    lines = as_utf8(path.read_bytes(), None).decode().split("\n")
    header = next((line for line in lines if line.strip(" ,;\t") and line[:4] != "sep="), "")
    separator = max(",;\t", key=header.count)
    rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    width = max(map(len, rows))
    cells = pd.DataFrame([row + [""] * (width - len(row)) for row in rows])
    cells = cells.iloc[lines.index(header) if header else 0 :]
    cells = cells[(cells.map(str.strip) != "").any(axis=1)]
    if cells.empty:
        raise ValueError("it is empty")
    return cells.iloc[1:].set_axis(cells.iloc[0], axis=1)
