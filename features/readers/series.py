"""Split a table into labelled series.

A wide table has a column for each series. In a long table, the cells of one or more key columns
say which series each row belongs to.
"""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features.readers.numbers import BLANK, NUMBER
from wattahead.features.readers.options import option_hint
from wattahead.features.readers.profiles import Profile
from wattahead.features.readers.time_columns import Timing
from wattahead.features.readers.vocabulary import (
    CONSUMPTION,
    UNIT,
    meanings,
    normalized,
    other_commodity,
    unit_in,
)

MAX_SERIES = 5000

_UNIT_HEADER = r"units?|unit.{1,2}|einheit|eenheid|uom|unit.of.measure(ment)?|(måle)?enhed"
_VALUE_WORD = r"_?value|read value|state|volume|wert|messwert|valeur|waarde|valore?|reading"
_NAME_HEADER = r"entity.id|_field|regist(er|re)|sensor|name|variable|grandeur .*"
# These name a series only where they differ between rows.
_TAG_HEADER = (
    r"_?measurement|type?|channel|kanal|metric|series|quantity|direction|entity|field|key|obis.*"
    r"|parameter|phase|device|inverter|statistic_id|sequence|area"
)
# These may state the direction or the commodity of a whole table, in every row.
_KIND_HEADER = r"typ|direction|richtung|obis|channel|flow|commodity|service|medium|surplus"
_DEVICE_HEADER = r"phase|inverter|wechselrichter|device|manageobject|source_key"
_MAX_KEY_VALUES = 50


@dataclass(frozen=True)
class Series:
    label: str
    """In lower case. The second column with the same header has " #2" after it."""
    cells: pd.Series
    rows: np.ndarray | None = None
    """The positions of its cells in a long table."""
    row_filter: str = ""
    """Such as "type=gas", where its key does not say how it relates to the table's other series."""
    header: str = ""
    """In a long table, the header of its column, without the cells that name its rows."""


def split_series(
    body: pd.DataFrame, header: list[str], timing: Timing, profile: Profile
) -> list[Series]:
    """Return the series in `body`, which has no columns of times."""
    columns = _Columns(body, header)
    keys = [c for c in body if any(re.search(key, header[c]) for key in profile.series_by)]
    values = [c for c in columns.numeric if c not in keys]
    if not keys:
        keys, values = columns.declared_keys()
    unproven = columns.keys_that_separate(timing, keys, values)
    if unproven:
        values = values or [c for c in columns.numeric if c not in unproven]
    if keys or unproven:
        return _numbered(columns.long_series(sorted(keys + unproven), values))
    return _numbered(columns.wide_series())


def has_numbers(series: Series) -> bool:
    cells = series.cells
    for part in (cells.iloc[:200], cells):
        if len(with_digits := part[part.str.contains("[0-9]")]):
            return bool(re.fullmatch(rf"\W*{NUMBER}\W*", with_digits.iloc[0][:60]))
    return False


def _numbered(series: list[Series]) -> list[Series]:
    seen = Counter[str]()
    numbered = []
    for each in series:
        seen[each.label] += 1
        count = seen[each.label]
        numbered.append(replace(each, label=f"{each.label} #{count}") if count > 1 else each)
    return numbered


class _Columns:
    """The roles of a table's columns, judged from their headers and a sample of their cells."""

    def __init__(self, body: pd.DataFrame, header: list[str]) -> None:
        self.body, self.header = body, header
        spread = np.linspace(0, len(body) - 1, 101, dtype=int)
        picks = np.unique(np.r_[: min(len(body), 50), spread])
        self.seen = {
            column: {cell for cell in map(normalized, set(cells)) if not re.fullmatch(BLANK, cell)}
            for column, cells in zip(body, body.iloc[picks].to_numpy().T, strict=True)
        }
        self.numeric = [c for c in body if any(re.fullmatch(NUMBER, x[:60]) for x in self.seen[c])]
        for column in body:
            # A few rows of another kind would slip through the sample.
            if self.seen[column] and column not in self.numeric:
                distinct = map(normalized, body[column].unique()[:_MAX_KEY_VALUES])
                self.seen[column] |= {cell for cell in distinct if not re.fullmatch(BLANK, cell)}
        self.units = [
            column
            for column, cells in self.seen.items()
            if re.fullmatch(_UNIT_HEADER, header[column])
            or (cells and all(re.fullmatch(UNIT, cell) for cell in cells))
        ]

    def declared_keys(self) -> tuple[list[int], list[int]]:
        """Return the key columns and the value column, where headers or cells show a long table."""
        header = self.header
        names = [c for c in self.body if re.fullmatch(_NAME_HEADER, header[c])]
        tags = [
            column
            for column, cells in self.seen.items()
            if len(cells) > 1
            and column not in names + self.units
            and (
                re.fullmatch(_TAG_HEADER, header[column])
                or (not names and column not in self.numeric and _name_quantities(cells))
            )
        ]
        values = [c for c in self.body if re.match(rf"({_VALUE_WORD})\b", header[c])]
        numbers = [column for column in self.numeric if column not in names + tags]
        # Beside a column that has a meaning of its own, a tag may only remark on each row.
        if not values and tags and len(numbers) == 1:
            parts = {header[column] for column in tags} & {
                "phase",
                "device",
                "inverter",
                "sequence",
            }
            if parts or not meanings(header[numbers[0]]) or _name_quantities(self.seen[tags[0]]):
                values = numbers
        if values and names + tags:
            return names + tags, values[:1]
        if len(self.units) == 1 and len(self.seen[self.units[0]]) > 1:
            return self.units, values[:1] or self.numeric
        # Gas among the rows of electricity must never be read along with them.
        commodities = [c for c in tags if any(map(other_commodity, self.seen[c]))]
        return commodities, numbers if commodities else []

    def keys_that_separate(self, timing: Timing, keys: list[int], values: list[int]) -> list[int]:
        """Return the further columns that tell apart rows with the same time, if many have one."""
        candidates = [
            column
            for column, cells in self.seen.items()
            if 1 < len(cells) <= _MAX_KEY_VALUES
            and column not in keys + values + self.units
            and (column not in self.numeric or self._is_identifier(column))
        ]
        if not candidates:
            return []
        rows = self.body[keys + candidates].assign(time=timing.text, period=timing.periods)

        def repeats(columns: list[int]) -> int:
            return int(rows.duplicated(["time", "period", *keys, *columns]).sum())

        before = left = repeats([])
        found: list[int] = []
        if before < len(rows) / 4:
            return []
        while left > before / 10 and len(found) < 3:
            # Of two columns that separate as well, the one with words says more.
            left, _, _, best = min(
                (repeats([*found, c]), not _name_quantities(self.seen[c]), c in self.numeric, c)
                for c in candidates
            )
            found.append(best)
        return found if left <= before / 10 else []

    def wide_series(self) -> list[Series]:
        return [
            Series(self._label(column, "") or f"column {column + 1}", self.body[column])
            for column in self.body
            if column not in self.units
        ]

    def long_series(self, keys: list[int], values: list[int]) -> list[Series]:
        header, body = self.header, self.body
        keys = keys + [column for column in self.units[:1] if column not in keys]
        groups = body.groupby(keys, sort=True).indices
        if len(groups) * len(values) > MAX_SERIES:
            raise InputError(
                f"it has over {MAX_SERIES:,} series. Choose some with {option_hint('where')}."
            )
        unexplained = f"{_NAME_HEADER}|.*(?:{_DEVICE_HEADER}).*"
        doubtful = [c for c in keys if c not in self.units and len(self.seen[c]) > 1]
        doubtful = [c for c in doubtful if not re.fullmatch(unexplained, header[c])]
        found: dict[str, tuple[str, list[np.ndarray]]] = {}
        for key, rows in groups.items():
            cells = dict(zip(keys, key if isinstance(key, tuple) else [key], strict=True))
            words = [f"phase {cells[c]}" if header[c] == "phase" else cells[c] for c in keys]
            row_filter = f"{header[doubtful[0]]}={cells[doubtful[0]]}" if doubtful else ""
            found.setdefault(normalized(" ".join(words)), (row_filter, []))[1].append(rows)
        series = []
        for words_of_key, (row_filter, pieces) in found.items():
            rows = np.sort(np.concatenate(pieces))
            for column in values:
                label = self._label(column, words_of_key)
                cells_of_rows = body[column].iloc[rows]
                series.append(Series(label, cells_of_rows, rows, row_filter, header[column]))
        return series

    def _is_identifier(self, column: int) -> bool:
        """Whether a column of numbers may be a meter's number or a register's code."""
        header = self.header[column]
        if unit_in(header) or meanings(header) or len(self.numeric) < 2:
            return False
        return all(re.fullmatch(r"\d+|\d+\.\d+\.\d+", cell) for cell in self.seen[column])

    def _label(self, column: int, words_of_key: str) -> str:
        """Join a column's header with what the other columns say of all its rows."""
        header = self.header[column]
        is_value = re.match(rf"({_VALUE_WORD})\b|[\[(]?[km]?wh?\b", header)
        kinds = self._kinds() if is_value or meanings(header) == (CONSUMPTION,) else []
        kinds = [kind for kind in kinds if kind not in words_of_key]
        if words_of_key:
            header = "" if re.fullmatch(_VALUE_WORD, header) else header
            return " ".join(filter(None, [*kinds, words_of_key, header]))
        return " ".join([*kinds, header, *self._unit_of(column)]) if header else ""

    def _kinds(self) -> list[str]:
        """Return the directions and commodities that stand in every row."""
        constant = [
            min(cells)
            for column, cells in self.seen.items()
            if len(cells) == 1 and re.search(_KIND_HEADER, self.header[column])
        ]
        directions = (("import_kw",), ("export_kw",))
        return [cell for cell in constant if other_commodity(cell) or meanings(cell) in directions]

    def _unit_of(self, column: int) -> list[str]:
        """Return the unit in the column to the right, or else the table's only unit."""
        if self.seen[column] and column not in self.numeric:
            return []
        if column + 1 in self.units and not unit_in(self.header[column]):
            stated = self.seen[column + 1]
        elif self._some_header_has_unit():
            return []
        else:
            stated = {cell for each in self.units for cell in self.seen[each]}
        return list(stated) if len(stated) == 1 else []

    def _some_header_has_unit(self) -> bool:
        return not self.units or any(map(unit_in, self.header))


def _name_quantities(cells: set[str]) -> bool:
    """Whether a column's cells name different quantities, or one that is not electricity."""
    if len(cells) >= 30:
        return False
    return len({name for cell in cells for name in meanings(cell)}) > 1 or any(
        other_commodity(cell) for cell in cells if len(cell) < 20
    )
