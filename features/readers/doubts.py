"""What the values in a table prove about it, and the refusals where they prove too little."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features.readers.counters import COUNTER_WORD, difference_side
from wattahead.features.readers.numbers import decimal_marks, parse_numbers
from wattahead.features.readers.options import option_hint
from wattahead.features.readers.selection import Selected
from wattahead.features.readers.series import Series
from wattahead.features.readers.vocabulary import (
    CONSUMPTION,
    ENERGY_KWH,
    NET,
    is_unknown,
    meanings,
    unit_in,
)

_OPPOSITE = {a: b for pair in NET.values() for a, b in (pair, pair[::-1])} | {
    CONSUMPTION: "export_kw"
}
_MIN_ROWS = 8


@dataclass(frozen=True)
class Column:
    """A selected series with its numbers."""

    selected: Selected
    values: np.ndarray
    unit: str
    decimal: str


def without_counters(columns: list[Column], seconds: np.ndarray) -> tuple[list[Column], str | None]:
    """Drop each meter reading that stands beside its own difference.

    Also return the side of the stamps, if the two show it. `seconds` holds each row's time.
    """
    kept, sides = [], set[str]()
    for column in columns:
        rivals = [other for other in columns if _are_rival_energies(column, other)]
        found = []
        if rivals:
            rows = column.selected.series.rows
            order = np.argsort(seconds if rows is None else seconds[rows], kind="stable")
            found = [difference_side(_kwh(column)[order], _kwh(other)[order]) for other in rivals]
        sides.update(filter(None, found))
        by_name = _named_counter(column) and not all(map(_named_counter, rivals))
        if not any(found) and not by_name:
            kept.append(column)
    return kept, sides.pop() if len(sides) == 1 and "either" not in sides else None


def with_direction(column: Column, times: np.ndarray, zone: str | None) -> Column:
    """Take a meter point's only series for import if it flows at night, as PV export does not."""
    hours = pd.to_datetime(times.clip(min=0), unit="s", utc=True).tz_convert(zone or "UTC").hour
    size = pd.Series(np.abs(column.values))
    at_night, label = size[(hours >= 22) | (hours < 4)], column.selected.series.label
    # A few hours of one day cannot contradict the header.
    unrefuted = at_night.empty and meanings(label) == (CONSUMPTION,)
    if unrefuted or at_night.mean() > 0.05 * size.mean():
        return replace(column, selected=replace(column.selected, name="import_kw"))
    raise InputError(
        f"'{label}' shows no flow at night, and this layout serves meters of import and of export "
        f"alike. Give 'export_kw={label}' or 'import_kw={label}' with {option_hint('columns')}."
    )


def refuse_lost_direction(columns: Sequence[Column], left_out: Sequence[Series]) -> None:
    """Refuse a table with one direction of a flow under a known header, and the other under none.

    The other direction shows in that it flows when the known one does not, and only then.
    """
    names = {column.selected.name for column in columns}
    for column in columns:
        known = column.selected
        opposite = _OPPOSITE.get(known.name)
        if known.stated or not opposite or names & {opposite, "pv_kw", "grid_kw", "load_kw"}:
            continue
        if opposite == "import_kw" and CONSUMPTION in names:
            continue
        own = known.series.label
        labels = [
            series.label
            for series in left_out
            if unit_in(series.label) == unit_in(own)
            and is_unknown(series.label)
            and len(series.cells) == len(column.values)
            and _alternate(column, series)
        ]
        if labels:
            # Several may be the registers of its tariffs, of which one alone would be too little.
            suspect = "+".join(labels[:4])
            raise InputError(
                f"'{suspect}' flows when '{own}' does not, and may be the other direction. If so, "
                f"give '{opposite}={suspect}', and else "
                f"'{known.name.replace(CONSUMPTION, 'load_kw')}={own}', with "
                f"{option_hint('columns')}."
            )


def _alternate(column: Column, series: Series) -> bool:
    with suppress(InputError):
        (mark,) = decimal_marks([series.cells], [False], column.decimal, False)
        known, other = _flows(column.values), _flows(parse_numbers(series.cells, "", mark)[0])
        if known.sum() >= _MIN_ROWS and other.sum() >= _MIN_ROWS:
            return bool((known & other).sum() < 0.6 * min(known.sum(), other.sum()))
    return False


def _flows(values: np.ndarray) -> np.ndarray:
    """Mark the rows with some flow, whether the values are those of a counter or not."""
    values = np.nan_to_num(values)
    rise = np.diff(values, prepend=values[:1])
    return rise > 0 if values[0] > 0 and (rise >= 0).all() else values != 0


def _are_rival_energies(one: Column, other: Column) -> bool:
    """Whether two columns of the same rows both give one quantity's energy."""
    first, second = one.selected, other.selected
    same_quantity = (first.name, first.term) == (second.name, second.term)
    energies = first.name.endswith("_kw") and {one.unit, other.unit} <= ENERGY_KWH.keys()
    return (
        one is not other and same_quantity and energies and first.series.rows is second.series.rows
    )


def _kwh(column: Column) -> np.ndarray:
    return column.values * ENERGY_KWH[column.unit]


def _named_counter(column: Column) -> bool:
    return bool(re.search(COUNTER_WORD, column.selected.series.label))
