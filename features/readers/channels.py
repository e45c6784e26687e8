"""The series that one file holds, in our names and units."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from wattahead.errors import InputError
from wattahead.features.clock import HOUR
from wattahead.features.readers import intervals, names
from wattahead.features.readers.cells import read_cells
from wattahead.features.readers.layout import Table, find_table
from wattahead.features.readers.numbers import decimal_mark, parse_numbers
from wattahead.features.readers.options import Options, setting
from wattahead.features.readers.times import parse_times, usual_step
from wattahead.features.readers.vendors import Vendor, recognise


@dataclass(frozen=True)
class Channel:
    name: str
    label: str
    rows: pd.DataFrame
    """`value` and `end`, by the start of each interval."""
    step: pd.Timedelta
    note: str


def read_channels(
    path: Path, options: Options, wanted: Collection[str], lone_step: pd.Timedelta
) -> list[Channel]:
    """The `wanted` quantities in a file. A lone row is taken to last `lone_step`."""
    table = find_table(read_cells(path), path.name)
    if table is None:
        return []
    vendor = recognise(table.heading)
    chosen = _choose(table, vendor, options, wanted)
    times, is_utc = parse_times(table.stamps, options)
    times = times.dt.floor("h") if vendor.whole_hours else times
    zone = table.timezone or vendor.timezone or options.timezone
    at_end = (options.stamps or vendor.stamps) == "end"
    decimal = options.decimal or ("," if vendor.whole_numbers else None)
    decimal = decimal or decimal_mark(pd.concat([cells for _, _, cells in chosen]))
    channels = []
    for name, label, cells in chosen:
        values = parse_numbers(cells, label, decimal)
        utc = intervals.locate(times[cells.index], is_utc[cells.index], zone, at_end)
        if (skipped := utc.isna() & (values.fillna(0) != 0)).any():
            raise InputError(
                f"line {skipped.idxmax()}: the clock in {zone} skips that time. Give the file's "
                f"own zone with {setting('timezone')}, or end with {setting('stamps')}."
            )
        usual = usual_step(utc, lone_step)
        values = intervals.merge_repeats(values.set_axis(utc)[utc.notna().to_numpy()], label)
        values = values.fillna(0) if name in vendor.zero_when_blank else values
        unit = names.unit_in(label) or options.unit or table.unit or vendor.unit or ""
        values, kind = _convert(values, name, label, unit.lower())
        until = times.max().tz_localize("UTC") if vendor.on_change else None
        if kind == "counter":
            rows = intervals.counter_rows(values, usual, until)
        elif until is not None and kind != "energy":
            rows = intervals.held_rows(values, until)
        else:
            values = values.rolling(2).mean() if name in vendor.samples else values
            rows = intervals.stepped_rows(values, usual, at_end).iloc[1 if vendor.samples else 0 :]
            if kind == "energy":
                rows["value"] /= (rows["end"] - rows.index) / HOUR
        note = (
            f"{path}: {name} from '{label}' ({f'{kind} in {unit}' if kind else 'as written'}), "
            f"every {usual.total_seconds() / 60:g} min, stamped at the "
            f"{'end' if at_end else 'start'}, {'with offsets' if is_utc.all() else f'in {zone}'}"
        )
        if len(rows):
            channels.append(Channel(name, label, rows, usual, note))
    return channels


def _convert(values: pd.Series, name: str, label: str, unit: str) -> tuple[pd.Series, str]:
    if unit == "mwh" and not name.endswith("_kw"):
        return values / 1000, "price"
    if not name.endswith("_kw"):
        return (values / 100, "cents") if re.search(r"\b(ct?|p)/kwh", label) else (values, "")
    if unit in names.POWER_KW:
        return values * names.POWER_KW[unit], "power"
    if unit in names.ENERGY_KWH:
        kind = "counter" if intervals.is_counter(values) else "energy"
        return values * names.ENERGY_KWH[unit], kind
    raise InputError(f"'{label}' names no unit. Give W, kW, Wh or kWh with {setting('unit')}.")


def _choose(
    table: Table, vendor: Vendor, options: Options, wanted: Collection[str]
) -> list[tuple[str, str, pd.Series]]:
    labels = [label for label, _ in table.series]
    exact = {name: name for name in wanted if name in labels}
    stated = exact | {name: header.lower() for name, header in options.columns.items()}
    chosen = []
    for name, header in stated.items():
        match = [s for s in table.series if s[0] == header]
        chosen += [(name, *s) for s in match or [s for s in table.series if header in s[0]]]
    taken = {label for _, label, _ in chosen}
    # A file in our own names is taken at its word, and its other columns are left alone.
    for label, cells in [] if "load_kw" in exact else table.series:
        own = [name for pattern, name in vendor.columns.items() if re.search(pattern, label)]
        if label not in taken and label not in names.COLUMNS:
            found = own or names.meanings(label)
            chosen += [(n, label, cells) for n in found if n in wanted and n not in stated]
    if not chosen:
        raise InputError(f"no known column among {labels}. Name one with {setting('columns')}.")
    # Where a device reports both, its energy is exact and its power may be a sample.
    metered = {name for name, label, _ in chosen if names.unit_in(label) in names.ENERGY_KWH}
    return [c for c in chosen if c[0] not in metered or names.unit_in(c[1]) not in names.POWER_KW]
