"""Turn the dates and times that users give into steps of a site's data."""

import logging

import pandas as pd

from wattahead.errors import InputError
from wattahead.features import frames
from wattahead.pipelines.config import Site

log = logging.getLogger(__name__)

When = frames.When


def instant(site: Site, when: When) -> pd.Timestamp:
    """A time in UTC. Without an offset it is read on the site's clock."""
    return frames.instant(when, site.timezone)


def local(site: Site, time: pd.Timestamp) -> str:
    return time.tz_convert(site.timezone).isoformat(timespec="minutes")


def _measured(site: Site, data: pd.DataFrame) -> pd.DatetimeIndex:
    return data[[f"{target}_kw" for target in site.targets]].dropna(how="all").index


def measured(site: Site, data: pd.DataFrame) -> pd.DatetimeIndex:
    """The steps at which any target was measured."""
    steps = _measured(site, data)
    if steps.empty:
        raise InputError(f"{site.path}: its data files hold no measurements. Add some rows.")
    return steps


def origin(site: Site, data: pd.DataFrame, at: When | None) -> pd.Timestamp:
    """The start of the step that holds `at`; by default, of the one after the last measurement,
    or of the present one if there is none."""
    steps = _measured(site, data)
    if at is None and len(steps):
        return steps[-1] + site.step
    time = pd.Timestamp.now("UTC") if at is None else instant(site, at)
    start = time - (time - (steps[0] if len(steps) else instant(site, "2000-01-01"))) % site.step
    if start != time and at is not None:
        log.warning("%s lies inside a step; starting from %s.", at, local(site, start))
    return start


def period(site: Site, data: pd.DataFrame, start: When, end: When) -> pd.DatetimeIndex:
    """The steps from `start` up to `end`, which must lie within the measurements."""
    first, last = instant(site, start), instant(site, end)
    if first >= last:
        raise InputError(f"The period from {start} to {end} is empty. End it after it starts.")
    steps = measured(site, data)
    begins, ends = steps[0], steps[-1] + site.step
    span = f"{site.path} has measurements from {local(site, begins)} to {local(site, ends)}"
    # A file that lacks the last few rows of its final day is no reason to refuse that day.
    slack = pd.Timedelta(days=1)
    inside = (steps >= first) & (steps < last)
    if first <= begins - slack or last >= ends + slack or not inside.any():
        raise InputError(f"{span}, which do not cover {start} to {end}. Choose other dates.")
    if first < begins or last > ends:
        log.warning("%s; the period is cut to fit.", span)
    return data.index[(data.index >= max(first, begins)) & (data.index < min(last, ends))]
