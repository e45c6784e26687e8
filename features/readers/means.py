"""One series' readings, from all the files that have it, as means over intervals in our unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wattahead.errors import InputError
from wattahead.features.readers import intervals, vocabulary
from wattahead.features.readers.channels import Channel
from wattahead.features.readers.counters import counter_rows, is_counter
from wattahead.features.readers.duplicates import deduplicate, unique_across_files
from wattahead.features.readers.intervals import Intervals
from wattahead.features.readers.localizing import refuse_unknown_side
from wattahead.features.readers.options import Options, option_hint
from wattahead.features.readers.times import DAY_S, HOUR_S
from wattahead.features.readers.units import conversion

AS_WRITTEN = "as written"
"""Ends the note on a column that is in our own format."""


@dataclass(frozen=True)
class Means:
    channels: Sequence[Channel]
    rows: Intervals
    step: int
    how_read: str

    def note(self, quantity: str) -> str:
        """Say where `quantity` comes from, and how it was read."""
        first = self.channels[0]
        vendor = f" ({first.profile.name})" if first.profile.name else ""
        verb = "from" if first.sign > 0 else "less"
        source = sources_of(self.channels) + vendor
        return f"{source}: {quantity} {verb} '{first.label}', {self.how_read}"


def sources_of(channels: Sequence[Channel]) -> str:
    """Name the channels' files in a message."""
    first, *others = dict.fromkeys(channel.source for channel in channels)
    return f"{first} and {len(others)} more" if len(others) > 2 else ", ".join([first, *others])


def holds_counter(channels: Sequence[Channel], options: Options, beside_counter: bool) -> bool:
    """Whether the series is an energy counter. `beside_counter` says that its file has another."""
    first = channels[0]
    if not _is_energy(first):
        return False
    if options.energy or first.profile.energy == "interval":
        return options.energy == "counter"
    times, values = _readings(channels, last_wins=True)
    if first.profile.energy == "counter":
        # Even there, a user may have set up a sensor that gives each interval's energy.
        change = np.diff(values)
        return bool((change < 0).sum() <= max(2, (change > 0).sum() / 2))
    return is_counter(times, values, first.label, beside_counter)


def as_means(channels: Sequence[Channel], counter: bool, options: Options, lone_step: int) -> Means:
    """Join channels that have one name, label and unit. A single row lasts `lone_step` seconds."""
    first, last_wins = channels[0], options.overlap == "last"
    name, profile, energy = first.name, first.profile, _is_energy(first)
    instantaneous = bool(profile.instantaneous and re.search(profile.instantaneous, first.label))
    times, values = _readings(channels, last_wins=True)
    usual = intervals.usual_step(times, first.table_step or lone_step)
    if all(len(channel.times) == 1 for channel in channels) and usual > HOUR_S:
        usual = first.table_step or lone_step
    on_change = (counter or not energy) and _written_on_change(first, times, values, usual)
    if not energy and re.search("energy", first.label) and not vocabulary.unit_in(first.label):
        _refuse_counter_as_power(first, values)
    if not on_change:
        intervals.require_hourly_or_finer(usual, energy)

    timing = "written on change" if on_change else f"read every {usual / 60:.3g} min"
    if on_change:
        times, values = _held_to_table_ends(channels, times, values)
    elif counter or instantaneous:
        times, values = _readings(channels, last_wins)
    if counter:
        rows = counter_rows(times, values, usual, on_change)
    elif on_change:
        rows = Intervals(times[:-1], times[1:], values[:-1])
    elif instantaneous:
        between = np.where(np.diff(times) <= HOUR_S, (values[:-1] + values[1:]) / 2, np.nan)
        rows = Intervals(times[:-1], times[1:], between)
    else:
        # Our own format is stamped at the start by definition.
        if not profile.stamps and first.label != name.lower() and re.search("_kw$|price", name):
            refuse_unknown_side(times, profile.timezone)
        timing = f"every {usual / 60:.3g} min, stamped at the {profile.stamps or 'start'}"
        if energy and (daily := intervals.daily_rows(times)).any():
            channels = _without_times(channels, times[daily])
            timing += f", without {daily.sum():,} rows that stand alone and may be daily totals"
        rows = _stepped(channels, usual, energy, last_wins)
        if profile.instantaneous:
            # The instantaneous columns beside it begin only at the first stamp.
            rows = rows.at(slice(1, None))

    factor, offset, kind = conversion(name, first.label, first.unit, rows.value)
    if name.endswith("_kw"):
        kind = f"{'counter' if counter else 'energy' if energy else 'power'} in {kind}"
    if _is_negated(first, rows.value) or _is_flipped(first, options):
        factor, kind = -factor, f"{kind}, sign flipped"
    if (factor, offset) != (1, 0):
        rows = rows._replace(value=rows.value * factor + offset)
    how_read = f"{kind}, {timing}, {first.format_note}"
    own = first.label == name.lower() and first.format_note == "with offsets" and factor == 1
    if own and not on_change and profile.stamps != "end":
        how_read += f", {AS_WRITTEN}"
    return Means(channels, rows, intervals.finest_step(rows, usual), how_read)


def _is_energy(channel: Channel) -> bool:
    return channel.name.endswith("_kw") and channel.unit in vocabulary.ENERGY_KWH


def _is_negated(channel: Channel, values: np.ndarray) -> bool:
    """Whether a power that flows only one way is written with the sign of its direction."""
    if channel.name in vocabulary.FLOWS:
        return bool((values < 0).any() and not (values > 0).any())
    if channel.stated or channel.name not in ("pv_kw", "load_kw"):
        return False
    # An inverter draws a few watts at night, and a file of one night has nothing else.
    below, above = -values[values < 0].sum(), values[values > 0].sum()
    return bool(below > 20 * above and np.ptp(channel.times) > 20 * HOUR_S)


def _is_flipped(channel: Channel, options: Options) -> bool:
    name = "load_kw" if channel.name == vocabulary.CONSUMPTION else channel.name
    return name in options.flip or (name in channel.profile.flip and not channel.stated)


def _written_on_change(first: Channel, times: np.ndarray, values: np.ndarray, usual: int) -> bool:
    if first.profile.rows:
        return first.profile.rows == "on-change"
    return not intervals.is_regular(times, usual) and not (np.diff(values) == 0).any()


def _refuse_counter_as_power(first: Channel, values: np.ndarray) -> None:
    change = np.diff(values)
    if first.name.endswith("_kw") and (change > 0).sum() >= 20 * max((change < 0).sum(), 1):
        name = "load_kw" if first.name == vocabulary.CONSUMPTION else first.name
        raise InputError(
            f"'{first.label}' rises like an energy counter, but its unit is one of power. Give "
            f"its own, like {name}=kWh, with {option_hint('units')}."
        )


def _readings(channels: Sequence[Channel], last_wins: bool) -> tuple[np.ndarray, np.ndarray]:
    if len(channels) == 1:
        return channels[0].times, channels[0].values
    times = np.concatenate([channel.times for channel in channels])
    values = np.concatenate([channel.values for channel in channels])
    kept = unique_across_files(f"'{channels[0].label}'", times, values, last_wins)
    return times[kept], values[kept]


def _without_times(channels: Sequence[Channel], times: np.ndarray) -> list[Channel]:
    masks = [~np.isin(channel.times, times) for channel in channels]
    return [
        replace(
            c,
            times=c.times[kept],
            values=c.values[kept],
            widths=None if c.widths is None else c.widths[kept],
        )
        for c, kept in zip(channels, masks, strict=True)
        if kept.any()
    ]


def _held_to_table_ends(
    channels: Sequence[Channel], times: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Hold the last value to the end of its file, but not over days that no file covers."""
    spans = sorted((int(channel.times[0]), channel.table_end) for channel in channels)
    starts = np.array([start for start, _ in spans])
    reach = np.maximum.accumulate([end for _, end in spans])
    ends = reach[np.append(starts[1:] - reach[:-1] > DAY_S, True)]
    held = values[np.searchsorted(times, ends, side="right") - 1]
    times = np.concatenate([times, ends, ends[:-1] + 1])
    values = np.concatenate([values, held, np.full(len(ends) - 1, np.nan)])
    kept, _ = deduplicate(times, values)
    return times[kept], values[kept]


def _stepped(channels: Sequence[Channel], usual: int, energy: bool, last_wins: bool) -> Intervals:
    """Let each file keep its step. Where files overlap, values beat blanks and fine rows coarse."""
    pieces = []
    for channel in channels:
        own = intervals.usual_step(channel.times, usual) if len(channels) > 1 else usual
        intervals.require_hourly_or_finer(own, energy)
        at_end = channel.profile.stamps == "end"
        rows = intervals.stepped_rows(channel.times, channel.values, own, at_end, channel.widths)
        if energy:
            rows = rows._replace(value=rows.value * HOUR_S / (rows.end - rows.start))
        pieces.append(rows)
    if len(pieces) == 1:
        return pieces[0]
    rows = Intervals(*map(np.concatenate, zip(*pieces, strict=True)))
    rank = rows.end - rows.start + np.isnan(rows.value) * DAY_S
    ranked = [rows.at(rank == level) for level in np.unique(rank)]
    label = f"'{channels[0].label}'"
    return intervals.without_overlaps(
        [
            piece.at(unique_across_files(label, piece.start, piece.value, last_wins))
            for piece in ranked
        ]
    )
