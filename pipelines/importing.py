"""Exports as one `measurements.csv`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from pydantic import ValidationError

from wattahead.errors import InputError, suggest
from wattahead.features.clock import DAY, ISO_UTC
from wattahead.features.measurements import read_measurements
from wattahead.features.readers.intervals import run_lengths
from wattahead.features.readers.names import COLUMNS, FLOWS, NET
from wattahead.features.resample import KNOWN_AT
from wattahead.pipelines.config.data import DataSection
from wattahead.pipelines.config.section import parse_duration, reason_for

_ROWS_AT_ONCE = 200_000


@dataclass(frozen=True)
class Imported:
    data: DataSection
    """The files and the flags, as a site file would state them."""
    table: pd.DataFrame
    notes: list[str]
    """What was understood."""


def import_files(files: Sequence[Path], step: str | None, stated: Mapping[str, object]) -> Imported:
    """Read exports. `stated` holds keys of `[data]`, which messages name as flags."""
    try:
        data = DataSection.model_validate({"files": list(map(str, files)), **stated})
    except ValidationError as error:
        fault = error.errors()[0]
        flag = (
            str(fault["loc"][0]).replace("_", "-").replace("units", "unit") if fault["loc"] else ""
        )
        given = f"--{flag} {fault['input']}" if flag else "--unit or --flip"
        raise InputError(f"{given}: {reason_for(fault)}") from None
    for name in data.columns.keys() - {*COLUMNS, *FLOWS}:
        raise InputError(f"--column: unknown name '{name}'. {suggest(name, COLUMNS + FLOWS)}")
    # The shell of Windows leaves patterns to the program.
    paths = [p for f in files for p in (f.exists() and [f]) or sorted(f.parent.glob(f.name)) or [f]]
    table, notes = read_measurements(paths, data.options(), _step(step), COLUMNS + FLOWS)
    netted = [flow for net, pair in NET.items() if net in table for flow in pair]
    table = table.drop(columns=[KNOWN_AT, *netted], errors="ignore")
    if table.empty:
        raise InputError(f"{files[0]}: no measurements. Export a period that has data.")
    return Imported(data, table, notes + _coverage(table))


def _step(text: str | None) -> pd.Timedelta | None:
    try:
        if text and (step := pd.Timedelta(parse_duration(text))) > DAY:
            raise ValueError
    except ValueError:
        raise InputError(f"--step {text}: write a step like 15min or 1h, up to a day.") from None
    return step if text else None


def _coverage(table: pd.DataFrame) -> list[str]:
    first, last = (f"{time:{ISO_UTC}}" for time in table.index[[0, -1]])
    minutes = pd.Timedelta(table.index.freq).total_seconds() / 60
    notes = [f"{len(table):,} steps of {minutes:g} min from {first} to {last}"]
    for name in table:
        if (blank := table[name].isna().to_numpy()).any():
            runs = run_lengths(blank) * blank
            notes.append(
                f"{name}: {blank.sum():,} of the steps blank; the longest gap is {runs.max():,}, "
                f"from {table.index[runs.argmax()]:{ISO_UTC}}"
            )
    return notes + ["No gaps"] * (len(notes) == 1)


def csv_pieces(table: pd.DataFrame) -> Iterator[str]:
    """The table as CSV. Arrow writes years of minutes many times faster than pandas."""
    yield ",".join(["time", *table]) + "\n"
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    for start in range(0, len(table), _ROWS_AT_ONCE):
        rows = table.iloc[start : start + _ROWS_AT_ONCE].round(6) + 0.0
        times = pa.array(rows.index.tz_localize(None).as_unit("s")).cast(pa.string())
        times = pc.binary_join_element_wise(pc.replace_substring(times, " ", "T"), "Z", "")
        piece = pa.BufferOutputStream()
        columns = {"time": times} | {name: pa.array(rows[name]) for name in rows}
        pyarrow.csv.write_csv(pa.table(columns), piece, options)
        yield piece.getvalue().to_pybytes().decode()
