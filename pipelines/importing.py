"""Read exports into one table: `wattahead import`, and `wattahead.read_measurements`."""

import glob
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from pydantic import ValidationError

from wattahead.errors import InputError, suggest
from wattahead.features.clock import DAY, ISO_UTC, MINUTE
from wattahead.features.measurements import read_exports
from wattahead.features.readers.intervals import run_lengths
from wattahead.features.readers.options import flag_of, with_parameter_names
from wattahead.features.readers.vocabulary import COLUMNS, FLOWS, NET
from wattahead.features.resample import KNOWN_AT
from wattahead.pipelines.config.data import DataSection
from wattahead.pipelines.config.section import from_home, parse_duration, reason_for

PathLike = str | os.PathLike[str]

_ROWS_AT_ONCE = 200_000


@dataclass(frozen=True)
class Imported:
    data: DataSection
    """The files and the flags, as a site file would state them."""
    table: pd.DataFrame
    notes: list[str]
    """What was understood."""


def read_measurements(
    files: PathLike | Iterable[PathLike],
    *,
    timezone: str | None = None,
    step: str | timedelta | None = None,
    columns: Mapping[str, str] | None = None,
    unit: str | None = None,
    units: Mapping[str, str] | None = None,
    flip: Sequence[str] = (),
    stamps: str | None = None,
    date_order: str | None = None,
    time_columns: Sequence[str] = (),
    where: Mapping[str, str | list[str]] | None = None,
    energy: str | None = None,
    rows: str | None = None,
    overlap: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    profiles: Sequence[PathLike] = (),
) -> pd.DataFrame:
    """Read the exports of meters, inverters, price and weather services into one table.

    This is what `wattahead import` does. It writes no file. Most exports need only `timezone`; one
    that is ambiguous is refused, with the parameter that settles it.

    Parameters
    ----------
    files
        A path or a pattern such as ``"exports/*.csv"``, or several of them.
    timezone
        The IANA zone, or the fixed offset, of times that are written without an offset.
    step
        The result's step, such as ``"15min"``. The default is the finest step in the files.
    columns
        The header that holds a quantity, such as ``{"pv_kw": "Roof", "load_kw": "House-Car"}``.
    unit
        W, kW, MW, Wh, kWh or MWh, for the columns whose header names no unit.
    units
        The unit of single quantities, whatever their header says. A price is per "kWh" or per
        "MWh", or in "ct/kWh".
    flip
        The quantities that the files give with the opposite sign.
    stamps
        Whether a time marks the "start" or the "end" of its interval.
    date_order
        "dmy", "mdy" or "ymd", for dates like 01/02/2024.
    time_columns
        The headers of the columns that together give each row's time.
    where
        The rows to keep, as the value or values under a header, such as ``{"Type": "Import"}``.
    energy
        Whether energies are those of each "interval", or the readings of a "counter".
    rows
        Whether rows are "regular", or are written "on-change" and hold until the next.
    overlap
        For two values at one time, "last" keeps the later and "sum" adds the files up.
    decimal, separator, encoding, sheet
        The decimal mark, the mark between cells, the text's encoding and the workbook's sheet.
    profiles
        Vendor profiles of your own, as paths of TOML files.

    Returns
    -------
    pandas.DataFrame
        A row for each step, indexed by its start in UTC, with NaN where nothing was measured.
        The columns are those that the files give, of `pv_kw`, `load_kw`, `grid_kw` (positive is
        import), `battery_kw` (positive is discharge) and `wind_kw` as mean power in kW;
        `import_price`, `export_price` and `spot_price` per kWh; `ghi_w_m2`, `temp_c` and
        `wind_speed_m_s`. ``attrs["notes"]`` says how each was read, and what was left out.

    Raises
    ------
    InputError
        If a file cannot be read, or could be read in more than one way.

    Examples
    --------
    >>> import pathlib, tempfile, wattahead
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     export = pathlib.Path(folder, "meter.csv")
    ...     with export.open("w") as file:
    ...         print("Zeit;Netzbezug [kWh];Einspeisung [kWh]", file=file)
    ...         print("04.06.2024 12:00;0,25;0", file=file)
    ...         print("04.06.2024 12:15;0;0,5", file=file)
    ...     table = wattahead.read_measurements(export, timezone="Europe/Berlin")
    >>> table["grid_kw"].tolist()
    [1.0, -2.0]
    >>> table.index[0].isoformat()
    '2024-06-04T10:00:00+00:00'
    """
    stated = {
        "timezone": timezone,
        "columns": dict(columns or {}),
        "unit": unit,
        "units": dict(units or {}),
        "flip": _as_list(flip),
        "stamps": stamps,
        "date_order": date_order,
        "time_columns": _as_list(time_columns),
        "where": dict(where or {}),
        "energy": energy,
        "rows": rows,
        "overlap": overlap,
        "decimal": decimal,
        "separator": separator,
        "encoding": encoding,
        "sheet": sheet,
        "profiles": _as_list(profiles),
    }
    try:
        found = import_files([from_home(path) for path in _as_list(files)], step, stated)
    except InputError as error:
        raise type(error)(with_parameter_names(str(error))) from None
    found.table.attrs["notes"] = with_parameter_names("\n".join(found.notes))
    return found.table


def import_files(
    files: Sequence[Path],
    step: str | timedelta | None,
    stated: Mapping[str, object],
    wanted: Sequence[str] = (*COLUMNS, *FLOWS),
) -> Imported:
    """Read exports. `stated` holds keys of `[data]`, which messages name as flags."""
    if not files:
        raise InputError("No file is named. Give the path of at least one export.")
    try:
        data = DataSection.model_validate({"files": list(map(str, files)), **stated})
    except ValidationError as error:
        fault = error.errors()[0]
        given = "--unit or --flip"
        if fault["loc"]:
            given = f"{flag_of(str(fault['loc'][0])).split()[0]} {fault['input']}"
        raise InputError(f"{given}: {reason_for(fault)}") from None
    for name in data.columns:
        if name not in wanted:
            raise InputError(f"--column: unknown name '{name}'. {suggest(name, wanted)}")
    paths = [path for file in files for path in _expanded(file)]
    table, notes = read_exports(paths, data.options(), _step(step), wanted)
    netted = [flow for net, pair in NET.items() if net in table for flow in pair]
    table = table.drop(columns=[KNOWN_AT, *netted], errors="ignore")
    if table.empty:
        raise InputError(f"{files[0]}: no measurements. Export a period that has data.")
    return Imported(data, table, notes + _coverage(table))


def _as_list(values: PathLike | Iterable[PathLike]) -> list[str]:
    several = [values] if isinstance(values, str | os.PathLike) else values
    return [os.fspath(each) for each in several]


def _expanded(file: Path) -> list[Path]:
    """Expand a pattern, which Python and the shell of Windows leave to the program."""
    if file.exists():
        return [file]
    # Path.glob takes no absolute pattern.
    found = sorted(map(Path, glob.glob(str(file), recursive=True)))  # noqa: PTH207
    # Excel keeps a lock file beside each open workbook.
    return [path for path in found if not path.name.startswith("~$")] or [file]


def _step(given: str | timedelta | None) -> pd.Timedelta | None:
    if given is None or given == "":
        return None
    try:
        step = pd.Timedelta(parse_duration(given))
        if not MINUTE <= step <= DAY or step % MINUTE:
            raise ValueError
    except ValueError:
        raise InputError(f"--step {given}: write a step like 15min or 1h, up to a day.") from None
    return step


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
    return notes if len(notes) > 1 else [*notes, "No gaps"]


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
