"""Join the series in a user's files into one table at one step."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from wattahead.errors import InputError, naming
from wattahead.features.clock import HOUR, from_wall_clock
from wattahead.features.readers.channels import Channel
from wattahead.features.readers.combining import Part, by_file, combined
from wattahead.features.readers.consumption import identify_consumption
from wattahead.features.readers.documents import read_files
from wattahead.features.readers.flows import derive, fill_absent_export
from wattahead.features.readers.means import Means, as_means, holds_counter, sources_of
from wattahead.features.readers.options import Options
from wattahead.features.readers.times import MAX_YEARS, YEAR_S
from wattahead.features.readers.vocabulary import CONSUMPTION
from wattahead.features.resample import KNOWN_AT, resample

MAX_STEPS = 11_000_000
"""Twenty years of minutes."""


def read_exports(
    paths: Sequence[Path],
    options: Options,
    step: pd.Timedelta | None,
    columns: Sequence[str],
    screen_pv: Callable[[pd.Series], pd.Series] | None = None,
) -> tuple[pd.DataFrame, list[str]]:
    """Return those of `columns` that the files give, with `known_at`, and notes on their reading.

    The grid is unbroken and in UTC. It follows the local clock, unless the first file is already
    at `step`, which by default is the finest in the files. A load that is derived uses the PV power
    as `screen_pv` returns it.
    """
    contents = read_files(paths, options, columns)
    found = _means(contents.channels, options, int((step or HOUR).total_seconds()))
    if not found:
        return pd.DataFrame(index=pd.DatetimeIndex([], tz="UTC", name="time")), []
    step = step or pd.Timedelta(seconds=min(means.step for means in found))
    unsure = {c.name for c in contents.channels if not c.stated and c.name not in options.flip}
    with naming(sources_of(contents.channels)):
        _refuse_long_span(found, step)
        table, parts = _on_one_grid(found, step, options)
        notes = _add_quantities(table, parts, options.overlap, "import_kw" in columns)
        if exports := [part.values for part in parts.get("export_kw", [])]:
            notes += fill_absent_export(table, pd.concat(exports).index)
        notes += derive(table, "pv_kw" in columns, "load_kw" in columns, unsure, screen_pv)
    notes += contents.notes
    if left_out := list(dict.fromkeys(contents.left_out)):
        notes.append(f"Left out: {str(left_out)[1:-1]}")
    return table[[name for name in dict.fromkeys([*columns, KNOWN_AT]) if name in table]], notes


def _times(seconds: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds.view("datetime64[s]"), tz="UTC")


def _means(channels: list[Channel], options: Options, lone_step: int) -> list[Means]:
    """Follow each series through the files, so that a counter runs on from one to the next."""
    series: dict[tuple, list[Channel]] = {}
    for c in channels:
        device = c.source if options.overlap == "sum" and c.name.endswith("_kw") else None
        # An inverter's file and a meter's may mean different things by the same "consumption".
        context = "pv_kw" in c.beside if c.name == CONSUMPTION else None
        key = (c.name, c.term, c.label, c.phase, c.unit, c.profile.name, device, context)
        series.setdefault(key, []).append(c)
    files_with_counter = set()
    for own in series.values():
        # A counter beside it may settle a doubt. If none does, the doubt is raised again below.
        with suppress(InputError):
            if holds_counter(own, options, beside_counter=False):
                files_with_counter |= {channel.source for channel in own}
    found = []
    for own in series.values():
        with naming(sources_of(own)):
            counter = holds_counter(own, options, own[0].source in files_with_counter)
            found.append(as_means(own, counter, options, lone_step))
    found = [means for means in found if len(means.rows.start)]
    return _without_unused(found) or found


def _without_unused(found: list[Means]) -> list[Means]:
    """Drop the series that are blank throughout, as portals write for a device that a site lacks.

    They would blank all that follows from them. A blank PV still shows that the import is not the
    load, and a blank export beside an import is left to `fill_absent_export`.
    """
    blank = [bool(np.isnan(means.rows.value).all()) for means in found]
    measured = {m.channels[0].name for m, empty in zip(found, blank, strict=True) if not empty}
    needed = {"pv_kw", "export_kw"} if measured & {"import_kw", CONSUMPTION} else {"pv_kw"}
    return [
        means
        for means, empty in zip(found, blank, strict=True)
        if not empty or means.channels[0].stated or means.channels[0].name in needed
    ]


def _refuse_long_span(found: list[Means], step: pd.Timedelta) -> None:
    first = min(int(means.rows.start[0]) for means in found)
    last = max(int(means.rows.end[-1]) for means in found)
    span = " to ".join(
        str(np.datetime64(time, "s").astype("datetime64[D]")) for time in (first, last)
    )
    if last - first > 2 * MAX_YEARS * YEAR_S:
        raise InputError(
            f"{span} is over {2 * MAX_YEARS} years. Correct or remove the stray dates."
        )
    if last - first > MAX_STEPS * step.total_seconds():
        raise InputError(
            f"{span} is over {MAX_STEPS:,} steps. Choose a longer step or a shorter period."
        )


def _on_one_grid(
    found: list[Means], step: pd.Timedelta, options: Options
) -> tuple[pd.DataFrame, dict[str, list[Part]]]:
    """Return a table with only `known_at`, and each quantity's series resampled to its grid."""
    anchor = _times(found[0].rows.start[:1])[0]
    own_grid = (
        found[0].rows.end[0] - found[0].rows.start[0] == found[0].step == step.total_seconds()
    )
    if not own_grid or anchor.second:
        new_year = pd.DatetimeIndex([pd.Timestamp(anchor.year, 1, 1)])
        anchor = from_wall_clock(new_year, options.timezone or "UTC")[0]
    parts: dict[str, list[Part]] = {}
    known = []
    for means in found:
        rows = pd.DataFrame({"value": means.rows.value}, _times(means.rows.start), copy=False)
        steps = resample(rows, _times(means.rows.end), step, anchor)
        parts.setdefault(means.channels[0].name, []).append(Part(means, steps["value"]))
        # Only the steps of coarse rows are known later than at their end.
        known.append(steps[KNOWN_AT][steps[KNOWN_AT] > steps.index + step])
    indexes = [part.values.index for own in parts.values() for part in own]
    first, last = min(index[0] for index in indexes), max(index[-1] for index in indexes)
    grid = pd.date_range(first, last, freq=step, name="time", unit="s")
    table = pd.DataFrame({KNOWN_AT: grid + step}, grid)
    late = pd.concat(known).groupby(level=0).max()
    table.loc[late.index, KNOWN_AT] = late
    return table, parts


def _add_quantities(
    table: pd.DataFrame, parts: dict[str, list[Part]], overlap: str | None, wants_import: bool
) -> list[str]:
    """Add a column for each quantity, and return notes on where each came from."""
    consumption = parts.pop(CONSUMPTION, [])
    sources = [part.means.note(name) for name, own in parts.items() for part in own]
    sums = {}
    for name, own in parts.items():
        table[name], sums[name] = combined(name, own, overlap)
    pv_labels = [part.channel.label for part in parts.get("pv_kw", [])]
    changed = set()
    for group in by_file(consumption):
        values, channel = combined("load_kw", group, overlap)[0], group[0].channel
        names, reason = identify_consumption(values, channel, table, pv_labels)
        names = names if wants_import else names[:1]
        sources += [part.means.note(" and ".join(names)) for part in group]
        sources.append(f"'{channel.label}' is {' and '.join(names)}: {reason}")
        for name in names:
            parts[name] = parts.get(name, []) + group
        changed.update(names)
    for name in sorted(changed):
        table[name], sums[name] = combined(name, parts[name], overlap)
    return sources + [note for notes in sums.values() for note in notes]
