"""The readings that one table holds, under our names and at their times in UTC."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wattahead.errors import InputError
from wattahead.features.readers import doubts, units, vocabulary
from wattahead.features.readers.cells import where
from wattahead.features.readers.dates import date_in
from wattahead.features.readers.doubts import Column
from wattahead.features.readers.duplicates import unique_rows
from wattahead.features.readers.formats.archives import Document
from wattahead.features.readers.headers import Term
from wattahead.features.readers.intervals import usual_step
from wattahead.features.readers.localizing import lag_to_step_ends, localize, numbered_periods
from wattahead.features.readers.numbers import decimal_marks, parse_numbers
from wattahead.features.readers.options import Options, option_hint
from wattahead.features.readers.profiles import IMPORT_OR_EXPORT, Profile
from wattahead.features.readers.selection import Selected, interpret, most_exact, needed
from wattahead.features.readers.series import has_numbers
from wattahead.features.readers.tables import Table
from wattahead.features.readers.times import HOUR_S, Stamps, parse_times
from wattahead.features.readers.unusable import refuse_daily, refuse_unusable
from wattahead.features.readers.zones import SKIPPED, zone_named


@dataclass(frozen=True)
class Request:
    """What the caller wants read, and how."""

    columns: Collection[str]
    options: Options
    expressions: Mapping[str, Sequence[Term]]
    """The `columns` option, split into its terms."""


@dataclass(frozen=True)
class Channel:
    """One series of one table, with its values as they are written."""

    source: str
    name: str
    label: str
    stated: bool
    """Whether an option, or a header that is the quantity's own name, says what it is."""
    term: int
    sign: int
    """`term` is its place in a sum or a difference of columns, in which it has this sign."""
    adds_up: bool
    row_filter: str
    phase: str
    unit: str
    beside: frozenset[str]
    """The quantities that were read from the same table."""
    profile: Profile
    """The vendor's profile, overridden by what the table and the options state."""
    format_note: str
    """How its clock, dates and numbers were read."""
    date_order: str | None
    times: np.ndarray
    values: np.ndarray
    widths: np.ndarray | None
    table_step: int
    """For a series with one row, the seconds that the rows of its table last; else 0."""
    table_end: int
    """The last time in its table."""


def read_channels(
    table: Table, document: Document, implied_decimal: str | None, request: Request
) -> tuple[list[Channel], list[str]]:
    """Return what a table has for the request, and the labels of numeric series that it leaves."""
    options = request.options
    known = interpret(table.series, table.profile, request.columns, request.expressions)
    profile = _overridden(table, options)
    refuse_unusable(table, known, document.name, options)
    wanted = needed(known, request.columns, options)
    if not wanted:
        return [], []
    stamps = _stamps(table, profile, document.name, options)
    if not profile.timezone and stamps.is_utc.all():
        # The offset still tells the local time of day, by which some doubts are settled.
        offset = re.search(r"[+-]\d\d:?\d\d$", table.timing.text.iloc[0])
        profile = profile.model_copy(update={"timezone": zone_named(offset[0]) if offset else None})
    if any(each.name.endswith("_kw") for each in wanted) and profile.rows != "on-change":
        refuse_daily(table.long_span or usual_step(stamps.seconds, 0))
    columns = _columns(
        most_exact(wanted, options), table, options, table.decimal or implied_decimal
    )
    columns, proven_side = doubts.without_counters(columns, stamps.seconds)
    has_energy = any(column.unit in vocabulary.ENERGY_KWH for column in columns)
    if has_energy and profile.stamps != "start" and (lag := lag_to_step_ends(stamps.seconds)):
        stamps, proven_side = replace(stamps, seconds=stamps.seconds + lag), "end"
    profile = profile.model_copy(update={"stamps": profile.stamps or proven_side})

    used = {column.selected.series.label for column in columns}
    used |= {each.series.label for each in known if each.name not in {w.name for w in wanted}}
    left_out = [
        series for series in table.series if series.label not in used and has_numbers(series)
    ]
    if not profile.name:
        doubts.refuse_lost_direction(columns, left_out)
    located = list(_localized(columns, stamps, profile))
    columns = [
        doubts.with_direction(column, times, profile.timezone)
        if column.selected.name == IMPORT_OR_EXPORT
        else column
        for column, times in zip(columns, located, strict=True)
    ]
    table_end = max((int(times.max()) for times in located), default=0)
    beside = frozenset(each.name for each in known)
    channels = []
    for column, times in zip(columns, located, strict=True):
        selected, series = column.selected, column.selected.series
        _refuse_skipped_times(column, times, profile)
        kept = unique_rows(series, times, column.values, table, profile, options)
        widths = table.widths
        if widths is not None:
            widths = (widths if series.rows is None else widths[series.rows])[kept]
        phase = vocabulary.phase_in(series.label) or vocabulary.phase_in(document.name.lower())
        channel = Channel(
            source=document.source,
            name=selected.name,
            label=series.label,
            stated=selected.stated,
            term=selected.term,
            sign=selected.sign,
            adds_up=selected.adds_up,
            row_filter=series.row_filter,
            phase=phase if selected.name.endswith("_kw") else "",
            unit=column.unit,
            beside=beside,
            profile=profile,
            format_note=_format_note(stamps, profile, column.decimal),
            date_order=stamps.date_order,
            times=times[kept],
            values=column.values[kept],
            widths=widths,
            table_step=_table_step(stamps, widths) if len(times) == 1 else 0,
            table_end=table_end,
        )
        channels += [channel] if len(channel.times) else []
    return channels, [series.label for series in left_out]


def _overridden(table: Table, options: Options) -> Profile:
    profile, timing = table.profile, table.timing
    both_sides = timing.end_text is not None or timing.periods is not None
    return profile.model_copy(
        update={
            "stamps": "start" if both_sides else options.stamps or timing.side or profile.stamps,
            "timezone": table.timezone or profile.timezone or options.timezone,
            "energy": options.energy or profile.energy,
            "rows": options.rows or profile.rows,
        }
    )


def _stamps(table: Table, profile: Profile, file_name: str, options: Options) -> Stamps:
    hints = [table.date_order, date_in(file_name), profile.date_order]
    stamps = parse_times(table.timing.text, profile.timezone, options.date_order, hints)
    if table.timing.periods is not None:
        return numbered_periods(stamps, table.timing.periods, profile.timezone)
    if profile.whole_hours:
        return replace(stamps, seconds=stamps.seconds // HOUR_S * HOUR_S)
    return stamps


def _columns(
    selected: list[Selected], table: Table, options: Options, implied_decimal: str | None
) -> list[Column]:
    """Read each series' numbers, and find their unit."""
    stated = [units.power_unit(each.name, each.series.label, table, options) for each in selected]
    marks = (
        [options.decimal] * len(selected)
        if options.decimal
        else decimal_marks(
            [each.series.cells for each in selected],
            [unit in ("w", "wh") for unit in stated],
            implied_decimal,
            table.profile.whole_numbers,
        )
    )
    powers = [each.series.label for each in selected if each.name.endswith("_kw")]
    unit_is_for_power = not all(map(vocabulary.unit_in, powers))
    columns = []
    for each, unit, mark in zip(selected, stated, marks, strict=True):
        label = each.series.label
        values, unit_in_cells = parse_numbers(each.series.cells, label, mark)
        if not each.name.endswith("_kw"):
            unit = units.price_unit(each.name, label, values, table, options, unit_is_for_power)
        elif not (unit := unit_in_cells or unit):
            raise InputError(
                f"'{label}' names no unit. Give W, kW, Wh or kWh with {option_hint('unit')}."
            )
        columns.append(Column(each, values, unit, mark))
    return _with_blanks_as_zero(columns, table.profile.zero_when_blank)


def _with_blanks_as_zero(columns: list[Column], names: Collection[str]) -> list[Column]:
    if not names:
        return columns
    # Where the columns that always have a value are blank too, the logger was off.
    wide = [column for column in columns if column.selected.series.rows is None]
    always = [~np.isnan(column.values) for column in wide if column.selected.name not in names]
    running = np.any(always, axis=0) if always else True
    return [
        replace(column, values=np.where(np.isnan(column.values) & running, 0, column.values))
        if column.selected.name in names
        else column
        for column in columns
    ]


def _localized(columns: list[Column], stamps: Stamps, profile: Profile) -> Iterator[np.ndarray]:
    """Yield each series' times in UTC. The columns of a wide table share theirs."""
    zone, side = profile.timezone, profile.stamps
    if columns and (first := columns[0].selected.series).rows is None:
        fingerprints = np.zeros(len(stamps.seconds))
        for weight, column in enumerate(columns, 1):
            fingerprints += np.nan_to_num(column.values) * weight**0.5
        yield from [localize(stamps, zone, side, fingerprints, first.cells)] * len(columns)
        return
    for column in columns:
        series = column.selected.series
        own = Stamps(stamps.seconds[series.rows], stamps.is_utc[series.rows])
        yield localize(own, zone, side, np.nan_to_num(column.values), series.cells)


def _refuse_skipped_times(column: Column, times: np.ndarray, profile: Profile) -> None:
    values, skipped = column.values, times == SKIPPED
    # Vendors fill the hour that the clock skips with blanks, zeros or a counter's last reading.
    filler = np.nan_to_num(values[skipped]) == 0
    if profile.energy == "counter":
        filler |= values[skipped] == np.roll(values, 1)[skipped]
    if not filler.all():
        row = where(column.selected.series.cells[skipped], filler.argmin())
        raise InputError(
            f"{row}: the clock in {profile.timezone} skips that time. Give the file's own zone, "
            f"like UTC or +01:00, with {option_hint('timezone')}. If the zone is right, remove "
            "that row."
        )


def _table_step(stamps: Stamps, widths: np.ndarray | None) -> int:
    return usual_step(stamps.seconds, 0) if widths is None else int(widths.min(initial=HOUR_S))


def _format_note(stamps: Stamps, profile: Profile, decimal: str) -> str:
    parts = ["with offsets" if stamps.is_utc.all() else f"in {profile.timezone}"]
    if stamps.date_order:
        leading = {"dmy": "day", "mdy": "month", "ymd": "year"}[stamps.date_order]
        parts.append(f"{leading} first")
    if decimal == ",":
        parts.append("decimal comma")
    return ", ".join(parts)
