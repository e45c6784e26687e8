"""A table of an export: its vendor's profile, its times, its series and what its title states."""

import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from wattahead.errors import InputError, suggest
from wattahead.features.readers.layout import Layout, Row
from wattahead.features.readers.options import Options, option_hint
from wattahead.features.readers.profiles import Profile, recognise
from wattahead.features.readers.refusals import NoDataError
from wattahead.features.readers.series import Series, split_series
from wattahead.features.readers.time_columns import TimeColumn, Timing, find_timing, interval_widths
from wattahead.features.readers.times import HOUR_S, parse_times
from wattahead.features.readers.vocabulary import UNIT, normalized, price_unit_in, unit_in
from wattahead.features.readers.zones import fixed_zone, zone_in

# An interval of an hour spans two on the clock when the clock goes forward.
_LONGEST_INTERVAL_S = 2 * HOUR_S
_MAX_HEADING_CHARS = 20_000


@dataclass(frozen=True)
class Table:
    profile: Profile
    timing: Timing
    widths: np.ndarray | None
    """The seconds that each row lasts, where the table gives both of its sides."""
    long_span: int
    """If every row states a span of over an hour, the shortest of them in seconds; else 0."""
    series: list[Series]
    rows: pd.DataFrame
    """The cells of the columns that are not times."""
    headers: list[str]
    """The header of each column of `rows`."""
    commodity: str | None
    """Gas or water, if the title or the profile says that the table is not about electricity."""
    unit: str | None
    price_unit: str | None
    timezone: str | None
    date_order: str | None
    decimal: str | None
    notes: list[str]


def read_table(layout: Layout, file_name: str, options: Options) -> Table:
    above, header = layout.above, layout.header
    heading = " ".join(cell for row in above for cell in row if cell)[:_MAX_HEADING_CHARS]
    profile = recognise(heading, options.profiles)
    body = _filtered(layout.body, header, profile, options)

    def timing_of(rows: pd.DataFrame) -> Timing:
        return find_timing([TimeColumn(header[c], rows[c]) for c in layout.time_columns], file_name)

    timing, notes = timing_of(body), []
    widths = interval_widths(timing)
    spans = _long_rows(timing, widths, options)
    if spans.any() and not spans.all():
        body = body[spans == 0]
        timing = timing_of(body)
        widths = interval_widths(timing)
        notes.append(f"left out {(spans > 0).sum():,} rows that total a day or another long period")
    values = body.drop(columns=layout.time_columns)
    title = [cell for row in above[:-1] for cell in row if cell]
    order = re.search(r"(d)d.(m)m.(y)y|(m)m.(d)d.(y)y", timing.header)
    decimal = re.search(r"decimalpoint (\w+)", heading)
    per_energy = re.search(r"\S{0,12} ?(/|per) ?[km]wh\b", " ".join(title)[:_MAX_HEADING_CHARS])
    return Table(
        profile=profile,
        timing=timing,
        widths=widths,
        long_span=int(spans.min()),
        series=split_series(values, header, timing, profile),
        rows=values,
        headers=[header[column] for column in values],
        commodity=_commodity(title, profile),
        unit=None if any(map(unit_in, header)) else _stated_unit(above, heading),
        price_unit=price_unit_in(per_energy[0]) if per_energy else None,
        timezone=_stated_offset(above) or zone_in(timing.header),
        date_order="".join(order.groups("")) if order else None,
        decimal=("," if decimal[1] == "comma" else ".") if decimal else None,
        notes=notes,
    )


def _filtered(body: pd.DataFrame, header: Row, profile: Profile, options: Options) -> pd.DataFrame:
    """Keep the rows that the `where` option asks for, or else those that the profile does."""
    stated = {normalized(name): values for name, values in options.where.items()}
    for column, name in enumerate(header):
        pattern = next((p for key, p in profile.where.items() if re.search(key, name)), None)
        if name not in stated and pattern is None:
            continue
        present = {cell: normalized(cell) for cell in body[column].unique()}
        if name in stated:
            wanted = [stated[name]] if isinstance(stated[name], str) else stated[name]
            kept = [cell for cell in present if present[cell] in map(normalized, map(str, wanted))]
            remedy = f"{suggest(str(wanted[0]), list(present.values())[:30])} See"
        else:
            kept = [cell for cell in present if re.search(pattern or "", present[cell])]
            wanted, remedy = [pattern or ""], "Choose other rows with"
        if not kept:
            raise NoDataError(
                f"no row has '{wanted[0]}' under '{name}'. {remedy} {option_hint('where')}."
            )
        body = body[body[column].isin(kept)]
    return body


def _long_rows(timing: Timing, widths: np.ndarray | None, options: Options) -> np.ndarray:
    """Return the seconds that each row spans if that is over an hour, and else 0."""
    spans = np.zeros(len(timing.text), int)
    # A long row spans whole hours, so those of a few minutes need no second look.
    rows = np.flatnonzero(spans == 0 if widths is None else widths == HOUR_S)
    if timing.end_text is None or options.rows == "on-change" or not len(rows):
        return spans
    # Read together, both sides get the same order of dates.
    both = pd.concat([timing.text.iloc[rows], timing.end_text.iloc[rows]])
    # Ends without a date show nothing, and a bad start is refused later.
    with suppress(InputError):
        seconds = parse_times(both, options.timezone, options.date_order, ["dmy", "mdy"]).seconds
        spans[rows] = seconds[len(rows) :] - seconds[: len(rows)]
    return np.where(spans > _LONGEST_INTERVAL_S, spans, 0)


def _commodity(title: list[str], profile: Profile) -> str | None:
    if profile.commodity != "electricity":
        return profile.commodity
    # Only a whole cell counts, since a name or an address may well contain these words.
    pattern = r"(?:^|: )(?:natural )?(gas|water)(?: usage| consumption| service)?$"
    return next((found[1] for cell in title if (found := re.search(pattern, cell))), None)


def _stated_unit(above: list[Row], heading: str) -> str | None:
    named = re.findall(r"(?:unit\w*|einheit|eenheid|\bin|\ben):? [\[(]?([km]?wh?)\b", heading)
    cells = [cell for row in above for cell in row if re.fullmatch(UNIT, cell)]
    units = {unit_in(text) for text in named + cells} - {None}
    return units.pop() if len(units) == 1 else None


def _stated_offset(above: list[Row]) -> str | None:
    for names, values in pairwise(above):
        for name, offset in zip(names, values, strict=True):
            if re.fullmatch("utc.offset.seconds", name):
                whole = re.fullmatch(r"-?[0-9]{1,5}(\.0+)?", offset) and not float(offset) % 900
                if not whole or abs(float(offset)) > 14 * HOUR_S:
                    raise InputError(f"{name} is '{offset}'. Write whole seconds, like 3600.")
                return fixed_zone(int(float(offset)))
    return None
