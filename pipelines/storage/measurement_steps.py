"""Turn stored readings into a site's steps, and lay them over those of its data files."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import timedelta
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from wattahead.features.clock import HOUR, MINUTE, from_wall_clock, unix_seconds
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


class StepValues(NamedTuple):
    """A site's data columns at some of its steps, in order. Times are Unix times.

    The service changes and reads these at every measurement, for which tables would be too slow.
    """

    steps_s: np.ndarray
    values: np.ndarray
    """By column and step, in the order of the site's `columns`."""
    known_s: np.ndarray

    @classmethod
    def of(cls, site: MeteredSite, table: pd.DataFrame) -> "StepValues":
        """From a table with `known_at` and any of the site's columns."""
        values = table.reindex(columns=site.columns).to_numpy(float).T
        return cls(unix_seconds(table.index), values, unix_seconds(table[KNOWN_AT]))

    def between(self, first_s: float, last_s: float) -> "StepValues":
        """The steps from one time to another, with both ends."""
        rows = slice(self.steps_s.searchsorted(first_s), self.steps_s.searchsorted(last_s, "right"))
        return StepValues(self.steps_s[rows], self.values[:, rows], self.known_s[rows])

    def replaced(self, first_s: int, last_s: int, new: "StepValues") -> "StepValues":
        """The same with `new` in place of its steps from one time to another."""
        parts = self.between(NEVER, first_s - 1), new, self.between(last_s + 1, -(NEVER + 1))
        return StepValues(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))

    def at(self, steps_s: np.ndarray) -> "StepValues":
        """The same at other steps. One that it does not have is NaN, and known `NEVER`."""
        values = np.full((len(self.values), len(steps_s)), np.nan)
        known_s = np.full(len(steps_s), NEVER)
        if len(steps_s):
            own = self.between(steps_s[0], steps_s[-1])
            rows = steps_s.searchsorted(own.steps_s)
            fits = steps_s[rows] == own.steps_s
            rows = rows[fits]
            known_s[rows] = own.known_s[fits]
            for column, given in zip(values, own.values, strict=True):
                column[rows] = given[fits]
        return StepValues(steps_s, values, known_s)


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
    site: MeteredSite, readings: Mapping[str, np.ndarray], anchor: pd.Timestamp
) -> StepValues:
    """The steps that have a value, from the records that `MeasurementStore.readings` gives."""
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
    return StepValues(steps_s[kept], values[:, kept], known_s[kept])


def overlay(
    site: MeteredSite, filed: StepValues, stored: StepValues, span_s: tuple[int, int] | None = None
) -> pd.DataFrame:
    """Join the files' steps and the stored ones on one unbroken grid. A stored value wins.

    The grid runs from the first Unix time of `span_s` to the last, or else spans all of both.
    """
    step_s = int(site.step.total_seconds())
    ends_s = [s for each in (filed, stored) if len(each.steps_s) for s in each.steps_s[[0, -1]]]
    first_s, last_s = span_s or (min(ends_s, default=0), max(ends_s, default=-1))
    steps_s = np.arange(first_s, last_s + 1, step_s)
    under, over = filed.at(steps_s), stored.at(steps_s)
    columns = dict(zip(site.columns, _filled(over.values, under.values), strict=True))
    if len(steps_s) and np.isnan(columns["grid_kw"]).all():
        del columns["grid_kw"]
    known_s = np.maximum(np.maximum(under.known_s, over.known_s), steps_s + step_s)
    first = pd.Timestamp(first_s, unit="s", tz="UTC")
    steps = pd.date_range(first, periods=len(steps_s), freq=site.step, name="time", unit="s")
    return pd.DataFrame({**columns, KNOWN_AT: utc(known_s)}, steps, copy=False)


def _filled(values: np.ndarray, others: np.ndarray | float) -> np.ndarray:
    return np.where(np.isnan(values), others, values)


class _Means(NamedTuple):
    """One quantity in the steps that have a value of it. Times are Unix times."""

    steps_s: np.ndarray
    values: np.ndarray
    known_s: np.ndarray


def _means(site: MeteredSite, name: str, readings: np.ndarray, anchor_s: int) -> _Means:
    step_s, is_counter = int(site.step.total_seconds()), name.endswith(COUNTER)
    if is_counter:
        values, start_s, end_s = _counted(readings)
    else:
        values, start_s = readings["value"], readings["time"]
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


def _counted(readings: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mean power between a counter's readings, with the Unix times of each span's start and end.

    It is blank over a reset or a long silence.
    """
    # A meter that restarts may show 0 for a while, and then goes on from where it was.
    total_kwh = pd.Series(readings["value"])
    shown = total_kwh.where(total_kwh > 0)
    readings = readings[(shown.notna() | ~(shown.bfill() >= shown.ffill())).to_numpy()]
    times_s = readings["time"]
    energy_kwh, spans_s = np.diff(readings["value"]), np.diff(times_s)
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
        is_dark = screen.is_dark(steps_s.astype("datetime64[s]"), generated_kw["pv"])
        generated_kw["pv"] = np.where(is_dark, 0.0, generated_kw["pv"])
    load_kw = _filled(flows["load_kw"], supplied_kw + sum(generated_kw.values()))
    flows["load_kw"] = load_kw - _filled(flows["submeter_kw"], 0)
