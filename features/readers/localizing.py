"""Turn one series' stamps into UTC, whichever side of their intervals they mark."""

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features.readers.cells import where
from wattahead.features.readers.intervals import STEPS_S, usual_step
from wattahead.features.readers.options import option_hint
from wattahead.features.readers.refusals import EndStampsError
from wattahead.features.readers.times import DAY_S, HOUR_S, Stamps
from wattahead.features.readers.zones import SKIPPED, to_utc


def localize(
    stamps: Stamps, zone: str | None, side: str | None, fingerprints: np.ndarray, cells: pd.Series
) -> np.ndarray:
    """Return UTC for each row, or SKIPPED. `side` is "start" or "end" if that is known."""
    wall = _with_closing_midnights(_snapped(stamps.seconds))
    found = to_utc(wall, stamps.is_utc, zone, fingerprints)
    if stamps.is_utc.all():
        return found
    if side == "start":
        # American utilities write 01:00, 02:00, 04:00 when the clock goes from 02:00 to 03:00.
        found = _with_rows_moved(found == SKIPPED, wall, found, zone, fingerprints)
        return _counted_through_autumn(found, zone)
    # An end stamp may be on the clock that held at its interval's start.
    step = usual_step(wall, HOUR_S)
    as_ends = to_utc(wall - step, stamps.is_utc, zone, fingerprints)
    as_ends = np.where(as_ends == SKIPPED, SKIPPED, as_ends + step)
    if side == "end":
        # The interval that ends when the clock jumps may be there as 02:00, as 03:00 or as both.
        found = _with_rows_moved(
            (found == SKIPPED) & (as_ends != SKIPPED), wall, found, zone, fingerprints
        )
    if np.array_equal(found, as_ends) or _breaks(as_ends, step) >= _breaks(found, step):
        return found
    if side == "end":
        return as_ends
    clashes = (found == SKIPPED) | pd.Index(found).duplicated()
    if clashes.any() and SKIPPED not in as_ends and pd.Index(as_ends).is_unique:
        raise EndStampsError(
            f"{where(cells, clashes.argmax())}: the clock change there shows that stamps mark the "
            f"end of each interval. Read as starts, the data is shifted {step / 60:g} min late "
            f"against the sun. Give end with {option_hint('stamps')}."
        )
    return found


def numbered_periods(days: Stamps, periods: np.ndarray, zone: str | None) -> Stamps:
    """Return the starts of hours, half hours or quarter hours that are counted from 1 each day."""
    per_day = next((count for count in (24, 48, 96) if periods.max() <= count * 25 / 24), 288)
    step = DAY_S // per_day
    since_midnight = (periods - 1) * step
    seconds, is_utc = days.seconds + since_midnight, days.is_utc
    if zone and not is_utc.any():
        # A day of 23 or 25 hours may be counted straight through, whatever the clock shows.
        day_of, midnights = pd.factorize(days.seconds)
        local, distinct = np.zeros(len(midnights), bool), np.arange(len(midnights))
        start, end = (to_utc(midnights + lag, local, zone, distinct) for lag in (0, DAY_S))
        counted = pd.Series(periods).groupby(day_of).max().to_numpy() * step
        is_utc = ((counted != DAY_S) & (start != SKIPPED) & (start + counted == end))[day_of]
        seconds = np.where(is_utc, start[day_of] + since_midnight, seconds)
    return Stamps(seconds, is_utc, days.date_order)


def lag_to_step_ends(seconds: np.ndarray) -> int:
    """Return 60 or 1 if every stamp is its step's last minute or second, as 00:59 is; else 0."""
    lag = -int(seconds[0]) % 900
    if len(seconds) < 12 or lag not in (1, 60):
        return 0
    step = usual_step(seconds, 0)
    return lag if step in (900, 1800, HOUR_S) and not ((seconds + lag) % step).any() else 0


def refuse_unknown_side(times: np.ndarray, zone: str | None) -> None:
    """Refuse stamps that begin one step after midnight, as a day's end stamps do.

    `times` are in UTC and in order. A logger that was switched on at that time writes the same.
    """
    step = usual_step(times, DAY_S)
    if step > HOUR_S or times[-1] - times[0] < DAY_S - HOUR_S - step:
        return
    for clock in dict.fromkeys([zone or "UTC", "UTC"]):
        first, last = pd.to_datetime(times[[0, -1]], unit="s", utc=True).tz_convert(clock)
        begins_late = first.hour * HOUR_S + first.minute * 60 + first.second == step
        ends_at_midnight = (last.hour, last.minute, last.second) == (0, 0, 0)
        if begins_late and (ends_at_midnight or (step < HOUR_S and clock == zone)):
            raise InputError(
                f"its rows run from {first:%H:%M} to {last:%H:%M}, so each stamp probably marks "
                f"the end of its interval. Give end, or else start, with {option_hint('stamps')}."
            )


def _with_closing_midnights(wall: np.ndarray) -> np.ndarray:
    """Move a 00:00 that follows 23:45 of the same date to the midnight that ends that day."""
    closing = np.flatnonzero(np.diff(wall) <= HOUR_S - DAY_S) + 1
    closing = closing[(wall[closing] % DAY_S == 0) & (wall[closing - 1] < wall[closing] + DAY_S)]
    # Where the same day simply starts again, the next row is not on the next day.
    following = np.append(wall, np.iinfo(np.int64).max)[closing + 1] if len(closing) else closing
    closing = closing[following > wall[closing] + DAY_S]
    if not len(closing) or np.isin(wall[closing] + DAY_S, np.delete(wall, closing)).any():
        return wall
    wall = wall.copy()
    wall[closing] += DAY_S
    return wall


def _with_rows_moved(
    skipped: np.ndarray,
    wall: np.ndarray,
    times: np.ndarray,
    zone: str | None,
    fingerprints: np.ndarray,
) -> np.ndarray:
    """Move rows of the hour that the clock skips to the hour after it, where that has no others."""
    rows = np.flatnonzero(skipped)
    if not len(rows):
        return times
    later = to_utc(wall[rows] + HOUR_S, np.zeros(len(rows), bool), zone, fingerprints[rows])
    there = np.flatnonzero(np.isin(times, later))
    occupant = pd.Series(fingerprints[there]).groupby(times[there]).max().reindex(later).to_numpy()
    own = fingerprints[rows]
    # A zero in the skipped hour may be only a filler, and a zero in the next one a blank.
    free = np.isnan(occupant) | ((own != 0) & ((occupant == 0) | (occupant == own)))
    moved = times.copy()
    moved[rows] = np.where(free & (later < times.max()), later, SKIPPED)
    return moved


def _counted_through_autumn(times: np.ndarray, zone: str | None) -> np.ndarray:
    """Time the rows around the autumn change by their order, where their stamps repeat wrongly.

    Some utilities repeat the wrong hour. If the night has just the rows that it should have, their
    order says when each one is.
    """
    repeated = np.unique(times[pd.Index(times).duplicated() & (times != SKIPPED)])
    margin = 3 * HOUR_S
    before, after = (
        pd.to_datetime(repeated + lag, unit="s", utc=True).tz_convert(zone).tz_localize(None)
        for lag in (-margin, margin)
    )
    at_change = repeated[(after - before).total_seconds() < 2 * margin]
    for time in at_change[np.diff(at_change, prepend=0) > margin]:
        rows = np.flatnonzero((times >= time - margin) & (times <= time + margin))
        step, rest = divmod(times[rows[-1]] - times[rows[0]], len(rows) - 1)
        if not rest and abs(step) == usual_step(times[rows], 0) and np.ptp(rows) == len(rows) - 1:
            times[rows] = times[rows[0]] + step * np.arange(len(rows))
    return times


def _breaks(times: np.ndarray, step: int) -> int:
    """Count the rows that are skipped, or are not one step after the row before."""
    placed = np.sort(times[times != SKIPPED], kind="stable")
    return int((np.diff(placed) != step).sum()) + len(times) - len(placed)


def _snapped(seconds: np.ndarray) -> np.ndarray:
    """Move stamps onto their step, where a logger writes them a few seconds off it."""
    if len(seconds) < 2 or not (seconds % 60).any():
        return seconds
    gap = np.median(np.abs(np.diff(seconds)))
    step = min(STEPS_S, key=lambda step: abs(step - gap))
    nearest = (seconds + step // 2) // step * step
    near = np.abs(seconds - nearest) <= min(step / 10, 30)
    if abs(gap - step) > step / 10 or near.mean() < 0.9:
        return seconds
    return np.where(near, nearest, seconds)
