"""Find the table in a grid of text, whether it is wide, long or transposed."""

import re
from dataclasses import dataclass

import pandas as pd

from wattahead.errors import InputError
from wattahead.features.clock import DAY
from wattahead.features.readers.names import unit_in
from wattahead.features.readers.nem12 import nem12_as_long
from wattahead.features.readers.times import CLOCK, STAMP

_UNIT = r"[\[(]?[km]?wh?[\])]?"
_LABELS = ("entity_id", "_field", "register", "sensor", "name", "variable")
_VALUES = ("state", "_value", "volume", "value")


@dataclass(frozen=True)
class Table:
    heading: str
    """All the text above the data, in lower case."""
    stamps: pd.Series
    series: list[tuple[str, pd.Series]]
    """Each lower-case header, with its cells by line."""
    unit: str | None
    timezone: str | None


def find_table(cells: pd.DataFrame, file_name: str) -> Table | None:
    """The file's table, or None if it has a header and no rows."""
    if cells.shape[1] > 1 and (cells.iloc[:1, 1].str.upper() == "NEM12").any():
        cells = nem12_as_long(cells)
    if len(cells) < 2:
        return None
    stamped = cells.head(100).apply(lambda column: column.str.fullmatch(STAMP))
    across = stamped.iloc[0]
    if across.sum() > 2 and not stamped.iloc[1].any():
        names = cells.loc[:, ~across].agg(" ".join, axis=1)
        cells = pd.concat([names, cells.loc[:, across]], axis=1).T.reset_index(drop=True)
        return find_table(cells.set_axis(range(cells.shape[1]), axis=1), file_name)
    # A title may hold a date too, but not one with another right below it.
    starts = (stamped & stamped.shift(-1, fill_value=True)).any(axis=1).to_numpy()
    first = int(starts.argmax())
    if first == 0:
        raise InputError("no header above a column of times. Start with: time,pv_kw,load_kw")
    above = cells.iloc[:first].apply(lambda column: column.str.lower())
    header = _header(above)
    timed = list(cells.columns[stamped.iloc[first]])
    timed = [c for c in timed if header[c] == "_time"] or timed
    body = cells.iloc[first:]
    body = body[body[timed[0]] != cells.iloc[first - 1, timed[0]]]
    # The footer is whatever follows the last row that starts like a time.
    body = body.loc[: body[timed[0]].str.match(r"\d").iloc[::-1].idxmax()]
    unit_column = next((c for c in body if header[c] in ("unit", "units")), None)
    label = next((c for c in body if header[c] in _LABELS), None)
    value = next((c for c in body if header[c] in _VALUES), None)
    if label is not None and value is not None:
        labels = body[label] if unit_column is None else body[label] + " " + body[unit_column]
        series = list(body[value].groupby(labels.str.lower()))
    else:
        series = [(header[c], body[c]) for c in body if c not in timed]
    units = {unit_in(cell) for cell in above.to_numpy().flat if re.fullmatch(_UNIT, cell)}
    if unit_column is not None:
        units = set(body[unit_column].str.lower().map(unit_in).dropna())
    unit = units.pop() if len(units) == 1 and not any(map(unit_in, header)) else None
    heading = " ".join(cell for cell in above.to_numpy().flat if cell)
    zone = "UTC" if re.search(r"\b(utc|gmt)\b(?![+-])", header[timed[0]]) else None
    if offset := re.search(r"utc_offset_seconds \D+(?:\S+ ){3}(-?\d+)", heading):
        minutes = int(offset[1]) // 60
        zone = f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
    return Table(heading, _stamps(body[timed], file_name), series, unit, zone)


def _header(above: pd.DataFrame) -> list[str]:
    """The last row above the data, joined with those before it if it holds only units."""
    last = above.iloc[-1]
    if last.str.fullmatch(_UNIT).any():
        above = above[(above.iloc[:, 1:] != "").any(axis=1)]
        return [" ".join(above[column]).strip() for column in above]
    return list(last)


def _stamps(timed: pd.DataFrame, file_name: str) -> pd.Series:
    first, *others = (timed[column] for column in timed)
    if re.fullmatch(CLOCK, first.iloc[0]):
        if others and not re.fullmatch(CLOCK, others[0].iloc[0]):
            return others[0] + " " + first
        date = re.search(r"(\d{4})[-_]?(0\d|1[0-2])[-_]?([0-2]\d|3[01])", file_name)
        if date is None:
            raise InputError("its times have no date. Put it in the file's name, like 2024-06-01.")
        days = pd.Series("-".join(date.groups()), first.index)
        if len(first) > 1 and first.iloc[-1] in ("00:00", "00:00:00"):
            days.iloc[-1] = f"{pd.Timestamp(days.iloc[0]) + DAY:%Y-%m-%d}"
        return days + " " + first
    if others and re.fullmatch(CLOCK, others[0].iloc[0]):
        return first.str.removesuffix(" 00:00:00") + " " + others[0]
    return first
