"""Join the series in a user's files into one table at one step."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from wattahead.errors import InputError
from wattahead.features.clock import HOUR, MINUTE, from_wall_clock
from wattahead.features.readers.channels import Channel, read_channels
from wattahead.features.readers.intervals import merge_repeats
from wattahead.features.readers.names import FLOWS, phase_in
from wattahead.features.readers.options import Options, setting
from wattahead.features.resample import KNOWN_AT, resample


def read_measurements(
    paths: Sequence[Path], options: Options, step: pd.Timedelta | None, columns: Sequence[str]
) -> tuple[pd.DataFrame, list[str]]:
    """Those of `columns` that the files give, with `known_at`, and notes on how they were read.

    The grid is unbroken and in UTC. It follows the local clock, unless the first file is already
    at `step`, which by default is the finest in the files.
    """
    wanted = list(dict.fromkeys([*columns, *FLOWS, "pv_kw", "grid_kw", "battery_kw"]))
    files = {}
    for path in paths:
        try:
            files[path] = read_channels(path, options, wanted, step or HOUR)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    channels = [channel for found in files.values() for channel in found]
    if not channels:
        return pd.DataFrame(index=pd.DatetimeIndex([], tz="UTC", name="time")), []
    step = step or max(min(channel.step for channel in channels), MINUTE)
    anchor = channels[0].rows.index[0]
    if channels[0].step != step:
        new_year = pd.DatetimeIndex([pd.Timestamp(anchor.year, 1, 1)])
        anchor = from_wall_clock(new_year, options.timezone or "UTC")[0]
    try:
        for name, header in options.columns.items():
            if all(channel.name != name for channel in channels):
                raise InputError(f"no header has '{header}'. Correct {setting('columns')}.")
        table = _join(list(files.values()), step, anchor)
    except InputError as error:
        raise InputError(f"{', '.join(map(str, paths))}: {error}") from None
    notes = [channel.note for channel in channels] + _derive(table, "pv_kw" in columns)
    return table[[name for name in dict.fromkeys([*columns, KNOWN_AT]) if name in table]], notes


def _join(files: list[list[Channel]], step: pd.Timedelta, anchor: pd.Timestamp) -> pd.DataFrame:
    """Devices in a file and phases add up; files otherwise continue or repeat each other."""
    pieces: dict[str, dict[str, list[pd.Series]]] = defaultdict(lambda: defaultdict(list))
    known = pd.Series(dtype="datetime64[s, UTC]", index=pd.DatetimeIndex([], tz="UTC"))
    for channels in files:
        parts = defaultdict(list)
        for channel in channels:
            rows = channel.rows
            means = resample(rows[["value"]], pd.DatetimeIndex(rows["end"]), step, anchor)
            parts[channel.name, phase_in(channel.label)].append(
                means["value"].rename(channel.label)
            )
            known = pd.concat([known, means[KNOWN_AT]]).groupby(level=0).max()
        for (name, phase), series in parts.items():
            pieces[name][phase].append(_add_up(name, pd.concat(series, axis=1, sort=True)))
    table = pd.DataFrame({KNOWN_AT: known})
    for name, phases in pieces.items():
        merged = {phase: merge_repeats(pd.concat(found), name) for phase, found in phases.items()}
        table[name] = merged[""] if "" in merged else pd.DataFrame(merged).sum(axis=1, skipna=False)
    return table.asfreq(step).rename_axis("time")


def _add_up(name: str, parts: pd.DataFrame) -> pd.Series:
    if parts.count(axis=1).max() <= 1:
        return parts.sum(axis=1, min_count=1)
    if name == "pv_kw" or all(re.search(r" to |\b[eb]\d\b", label) for label in parts):
        return parts.sum(axis=1, skipna=False)
    raise InputError(f"{name} may be any of {list(parts)}. Choose with {setting('columns')}.")


def _derive(table: pd.DataFrame, has_pv: bool) -> list[str]:
    """Add net flows, and the load where it is not measured."""
    for net, plus, minus in (
        ("grid_kw", "import_kw", "export_kw"),
        ("battery_kw", "discharge_kw", "charge_kw"),
    ):
        if net not in table and plus in table:
            table[net] = table[plus] - table.get(minus, 0)
    if "load_kw" in table or "grid_kw" not in table:
        return []
    if "pv_kw" not in table and (has_pv or (table["grid_kw"] < 0).any()):
        return ["No load_kw: without PV data, only a site with no PV has its import as its load."]
    sources = [name for name in ("grid_kw", "pv_kw", "wind_kw", "battery_kw") if name in table]
    table["load_kw"] = table[sources].sum(axis=1, skipna=False)
    return [f"load_kw = {' + '.join(sources)}"]
