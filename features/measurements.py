"""Read `measurements.csv` files into one table at the site's step."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features.clock import HOUR, MINUTE, from_wall_clock
from wattahead.features.resample import KNOWN_AT, resample

log = logging.getLogger(__name__)

_OFFSET = r"\d:?\d\d(?:\.\d+)?\s*(?:Z|[+-]\d\d(?::?\d\d)?)$"
_MAX_YEARS = 30


def read_measurements(
    paths: Sequence[Path], timezone: str, step: pd.Timedelta, columns: Sequence[str]
) -> pd.DataFrame:
    """The files' `columns` on an unbroken UTC grid, with blanks as NaN, and `known_at`.

    Files may continue each other or hold different columns. The grid follows the site's clock,
    unless the first file is already at the site's step.
    """
    tables: list[pd.DataFrame] = []
    for path in paths:
        rows = _read_rows(path, columns)
        if rows.empty:
            continue
        row_step = _row_step(path, rows.index, step)
        if not tables:
            new_year = pd.DatetimeIndex([pd.Timestamp(rows.index[0].year, 1, 1)])
            anchor = rows.index[0] if row_step == step else from_wall_clock(new_year, timezone)[0]
        ends = rows.index + row_step
        ends = ends[:-1].where(ends[:-1] < rows.index[1:], rows.index[1:]).append(ends[-1:])
        tables.append(resample(rows, ends, step, anchor))
    if not tables:
        return pd.DataFrame(index=pd.DatetimeIndex([], tz="UTC", name="time"))
    stacked = pd.concat(tables)
    merged = _merge_repeats(stacked.drop(columns=KNOWN_AT), ", ".join(map(str, paths)))
    merged[KNOWN_AT] = stacked[KNOWN_AT].groupby(level=0).max()
    return merged.asfreq(step)


def _read_rows(path: Path, columns: Sequence[str]) -> pd.DataFrame:
    try:
        text = pd.read_csv(path, dtype=str, encoding="utf-8-sig", skip_blank_lines=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error}). Save it as UTF-8 CSV.") from None
    text.columns = text.columns.str.strip().str.lower()
    if "time" not in text:
        raise InputError(f"{path}: line 1 has no 'time' column. Start with: time,pv_kw,load_kw")
    text = text.apply(lambda cells: cells.str.strip()).replace("", np.nan).dropna(how="all")

    def refuse(bad: pd.Series, name: str, remedy: str) -> None:
        if bad.any():
            row = bad.idxmax()
            raise InputError(f"{path}: line {row + 2}: {name} is '{text[name][row]}'. {remedy}")

    times = pd.to_datetime(text["time"], format="ISO8601", utc=True, errors="coerce")
    refuse(
        times.isna() | ~text["time"].astype(str).str.contains(_OFFSET),
        "time",
        "Write times as ISO 8601 with Z or an offset, like 2024-06-01T12:00:00+02:00.",
    )
    refuse(
        (times - times.median()).abs() > pd.Timedelta(days=365 * _MAX_YEARS),
        "time",
        f"That is over {_MAX_YEARS} years from the other rows; correct or remove it.",
    )
    rows = pd.DataFrame(index=text.index)
    for name in text.columns.intersection(columns):
        rows[name] = pd.to_numeric(text[name], errors="coerce").astype(float)
        bad = text[name].notna() & ~np.isfinite(rows[name])
        refuse(bad, name, "Write a number with a decimal point, or leave it blank.")
    return _merge_repeats(rows.set_axis(pd.DatetimeIndex(times, name="time")), str(path))


def _merge_repeats(rows: pd.DataFrame, source: str) -> pd.DataFrame:
    groups = rows.groupby(level=0)
    clash = (groups.max() - groups.min()) > 1e-6
    if clash.any(axis=None):
        time = clash.any(axis=1).idxmax()
        raise InputError(
            f"{source}: {time.isoformat()} has two values for {clash.loc[time].idxmax()}. "
            "Remove one of them."
        )
    return groups.first()


def _row_step(path: Path, times: pd.DatetimeIndex, site_step: pd.Timedelta) -> pd.Timedelta:
    if len(times) < 2:
        return site_step
    usual = pd.Series(times[1:] - times[:-1]).mode()[0]
    if not MINUTE <= usual <= HOUR:
        raise InputError(f"{path}: rows are {usual} apart. Export them at 1 minute to 1 hour.")
    return usual
