"""Turn stored readings into a site's steps, and lay them over those of its data files."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import timedelta
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from wattahead.features.clock import HOUR, MINUTE, from_wall_clock
from wattahead.features.resample import KNOWN_AT, step_means
from wattahead.features.screening import PvScreen
from wattahead.pipelines.storage.measurement_store import utc

COUNTER = "_total_kwh"
"""The ending of an energy counter's name."""
_COUNTER_GAP = HOUR + 5 * MINUTE
REACH = 4 * HOUR
"""No reading affects a step that is further away than this."""
NEVER = np.iinfo(np.int64).min
"""NaT as a Unix time."""


class MeteredSite(Protocol):
    """What this module reads of a site file, whose own module imports this one."""

    @property
    def timezone(self) -> str: ...
    @property
    def step(self) -> timedelta: ...
    @property
    def columns(self) -> list[str]: ...
    @property
    def renewables(self) -> Mapping[str, Any]: ...
    @property
    def battery(self) -> Any: ...
    @property
    def grid(self) -> Any: ...
    @property
    def pv_screen(self) -> PvScreen | None: ...


def grid_anchor(site: MeteredSite, filed: pd.DataFrame) -> pd.Timestamp:
    """The start of one step. Steps follow the data files, or else the site's clock."""
    midnight = pd.DatetimeIndex(["2024-01-01"])
    return filed.index[0] if len(filed) else from_wall_clock(midnight, site.timezone)[0]


def most_kw(site: MeteredSite, column: str) -> float:
    """The highest plausible power of a column. More means a wrong unit or a faulty meter."""
    if plant := site.renewables.get(column.removesuffix("_kw")):
        return 3 * plant.peak_kw
    supply_kw = site.grid.max_import_kw + sum(each.peak_kw for each in site.renewables.values())
    # The import limit may be a contract's, or 0 at an island with a generator.
    battery_kw = site.battery.max_discharge_kw if site.battery else 0
    return min(max(10 * (supply_kw + battery_kw), 100), 1e6)


def to_steps(
    site: MeteredSite, readings: Mapping[str, pd.Series], anchor: pd.Timestamp
) -> pd.DataFrame:
    """The site's data columns and `known_at`, for each step that has a value."""
    step_s, anchor_s = int(site.step.total_seconds()), int(anchor.timestamp())
    # Power is taken before a counter of the same flow.
    names = sorted(readings.keys() - {"soc"}, key=lambda name: name.endswith(COUNTER))
    found = {name: _means(site, name, readings[name], anchor_s) for name in names}
    steps_s = np.unique(np.concatenate([np.empty(0, int), *(m.steps_s for m in found.values())]))
    flows: dict[str, np.ndarray] = defaultdict(lambda: np.full(len(steps_s), np.nan))
    known_s = steps_s + step_s
    for name, means in found.items():
        rows, flow = np.searchsorted(steps_s, means.steps_s), flows[name.replace(COUNTER, "_kw")]
        flow[rows] = _filled(flow[rows], means.values)
        known_s[rows] = np.maximum(known_s[rows], means.known_s)
    _derive(site, flows, steps_s)
    values = np.array([flows[name] for name in site.columns])
    kept = ~np.isnan(values).all(axis=0)
    columns = dict(zip(site.columns, values[:, kept], strict=True))
    return pd.DataFrame({**columns, KNOWN_AT: utc(known_s[kept])}, utc(steps_s[kept]), copy=False)


def overlay(
    site: MeteredSite,
    filed: pd.DataFrame,
    stored: pd.DataFrame,
    steps: pd.DatetimeIndex | None = None,
) -> pd.DataFrame:
    """Join the files' steps and the stored ones on one unbroken grid. A stored value wins.

    The grid is `steps`, or else spans all of both.
    """
    if steps is None:
        if not (parts := [part.index for part in (filed, stored) if len(part)]):
            return stored
        first, last = min(part[0] for part in parts), max(part[-1] for part in parts)
        steps = pd.date_range(first, last, freq=site.step, name="time", unit="s")
    names, steps_s = site.columns, _seconds(steps)
    (under, under_s), (over, over_s) = (at_steps(part, steps, names) for part in (filed, stored))
    columns = dict(zip(names, _filled(over, under), strict=True))
    if np.isnan(columns["grid_kw"]).all():
        del columns["grid_kw"]
    known_s = np.maximum(np.maximum(under_s, over_s), steps_s + int(site.step.total_seconds()))
    return pd.DataFrame({**columns, KNOWN_AT: utc(known_s)}, steps, copy=False)


def at_steps(
    table: pd.DataFrame, steps: pd.DatetimeIndex, columns: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """A table's values by column and step, and the Unix time at which each step was known.

    Where the table has no such step, the values are NaN and the time is `NEVER`.
    """
    values, known_s = np.full((len(columns), len(steps)), np.nan), np.full(len(steps), NEVER)
    if len(table):
        own_s, steps_s = _seconds(table.index), _seconds(steps)
        rows = np.minimum(np.searchsorted(own_s, steps_s), len(table) - 1)
        rows = rows[has_row := own_s[rows] == steps_s]
        for number, name in enumerate(columns):
            if name in table:
                values[number, has_row] = table[name].to_numpy(float)[rows]
        known_s[has_row] = _seconds(table[KNOWN_AT])[rows]
    return values, known_s


def _seconds(times: pd.Index | pd.Series) -> np.ndarray:
    return times.to_numpy("datetime64[s]").view(np.int64)


def _filled(values: np.ndarray, others: np.ndarray | float) -> np.ndarray:
    return np.where(np.isnan(values), others, values)


class _Means(NamedTuple):
    """One quantity in the steps that have a value of it. Times are Unix times."""

    steps_s: np.ndarray
    values: np.ndarray
    known_s: np.ndarray


def _means(site: MeteredSite, name: str, readings: pd.Series, anchor_s: int) -> _Means:
    step_s, is_counter = int(site.step.total_seconds()), name.endswith(COUNTER)
    if is_counter:
        values, start_s, end_s = _counted(readings)
    else:
        values, start_s = readings.to_numpy(float), _seconds(readings.index)
        end_s = _held_until(start_s, step_s, anchor_s)
    if not len(values):
        return _Means(start_s, values, end_s)
    first_s = start_s[0] - (start_s[0] - anchor_s) % step_s
    means, known_s = step_means(values[:, None], start_s - first_s, end_s - first_s, step_s)
    most = most_kw(site, name.replace(COUNTER, "_kw")) if is_counter else np.inf
    kept = np.flatnonzero(means[:, 0] <= most)
    # A counter's reading taken within a step is in time for the plan of that step.
    known = (known_s[kept] // step_s).astype(int) if is_counter else kept + 1
    return _Means(first_s + kept * step_s, means[kept, 0], first_s + known * step_s)


def _held_until(times_s: np.ndarray, step_s: int, anchor_s: int) -> np.ndarray:
    """A reading holds until the next one, or before a gap until the end of its own step."""
    step_ends_s = times_s - (times_s - anchor_s) % step_s + step_s
    following_s = np.r_[times_s[1:], times_s[-1:] + 2 * step_s]
    return np.where(following_s - times_s < 2 * step_s, following_s, step_ends_s)


def _counted(total_kwh: pd.Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mean power between a counter's readings, with the Unix times of each span's start and end.

    It is blank over a reset or a long silence.
    """
    # A meter that restarts may show 0 for a while, and then goes on from where it was.
    shown = total_kwh.where(total_kwh > 0)
    total_kwh = total_kwh[shown.notna() | ~(shown.bfill() >= shown.ffill())]
    times_s = _seconds(total_kwh.index)
    energy_kwh, spans_s = np.diff(total_kwh.to_numpy()), np.diff(times_s)
    usable = (energy_kwh >= 0) & (spans_s <= _COUNTER_GAP.total_seconds())
    return np.where(usable, energy_kwh, np.nan) / (spans_s / 3600), times_s[:-1], times_s[1:]


def _derive(site: MeteredSite, flows: dict[str, np.ndarray], steps_s: np.ndarray) -> None:
    """Add net flows, and the load where it is not measured but all other flows are.

    A sub-metered load is taken off. A charger commonly reports nothing while it is idle.
    """
    exported_kw = flows["export_kw"] if site.renewables or site.battery else 0.0
    supplied_kw = flows["grid_kw"] = _filled(flows["grid_kw"], flows["import_kw"] - exported_kw)
    if site.battery:
        battery_kw = _filled(flows["battery_kw"], flows["discharge_kw"] - flows["charge_kw"])
        supplied_kw = supplied_kw + battery_kw
    generated_kw = {name: flows[f"{name}_kw"] for name in site.renewables}
    if screen := site.pv_screen:
        pv_kw = pd.Series(generated_kw["pv"], utc(steps_s))
        generated_kw["pv"] = screen.zero_in_the_dark(pv_kw).to_numpy()
    load_kw = _filled(flows["load_kw"], supplied_kw + sum(generated_kw.values()))
    flows["load_kw"] = load_kw - _filled(flows["submeter_kw"], 0)
