"""Turn stored readings into a site's steps, and lay them over those of its data files."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any, Protocol

import numpy as np
import pandas as pd

from wattahead.features.clock import HOUR, MINUTE, from_wall_clock
from wattahead.features.resample import KNOWN_AT, resample
from wattahead.features.screening import PvScreen

COUNTER = "_total_kwh"
"""The ending of an energy counter's name."""
_COUNTER_GAP = HOUR + 5 * MINUTE
REACH = 4 * HOUR
"""No reading affects a step that is further away than this."""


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
    step = pd.Timedelta(site.step)
    empty = pd.DatetimeIndex([], dtype="datetime64[s, UTC]", name="time")
    means: dict[str, pd.Series] = {}
    known = [pd.Series(empty, empty)]
    # Power is taken before a counter of the same flow.
    for name in sorted(readings.keys() - {"soc"}, key=lambda name: name.endswith(COUNTER)):
        counter, values = name.endswith(COUNTER), readings[name]
        rows, ends = _counted(values) if counter else _held(values, step, anchor)
        if rows.empty:
            continue
        column = name.replace(COUNTER, "_kw")
        table = resample(rows.to_frame("value"), ends, step, anchor).dropna()
        if counter:
            table = table[table["value"] <= most_kw(site, column)]
            # A reading taken within a step is in time for the plan of that step.
            known.append(table[KNOWN_AT] - (table[KNOWN_AT] - anchor) % step)
        means[column] = means.get(column, table["value"]).combine_first(table["value"])
    flows = pd.DataFrame(means, None if means else empty).sort_index()
    table = _derived(site, flows).reindex(columns=site.columns).dropna(how="all")
    return _with_known_at(table, pd.concat(known).groupby(level=0).max(), step)


def overlay(site: MeteredSite, filed: pd.DataFrame, stored: pd.DataFrame) -> pd.DataFrame:
    """Join the files' steps and the stored ones on one unbroken grid. A stored value wins."""
    parts = [part for part in (filed, stored) if len(part)]
    if not parts:
        return stored
    first, last = min(part.index[0] for part in parts), max(part.index[-1] for part in parts)
    grid = pd.date_range(first, last, freq=site.step, name="time", unit="s")
    under, over = (part.reindex(grid) for part in (parts[0], parts[-1]))
    table = over.reindex(columns=site.columns).fillna(under.reindex(columns=site.columns))
    if table["grid_kw"].isna().all():
        del table["grid_kw"]
    known = under[KNOWN_AT].where(under[KNOWN_AT] > over[KNOWN_AT], over[KNOWN_AT])
    return _with_known_at(table, known.fillna(under[KNOWN_AT]), pd.Timedelta(site.step))


def _with_known_at(table: pd.DataFrame, known: pd.Series, step: pd.Timedelta) -> pd.DataFrame:
    ends, known = pd.Series(table.index + step, table.index), known.reindex(table.index)
    return table.assign(**{KNOWN_AT: known.where(known > ends, ends).dt.as_unit("s")})


def _held(
    values: pd.Series, step: pd.Timedelta, anchor: pd.Timestamp
) -> tuple[pd.Series, pd.DatetimeIndex]:
    """Return the readings with the time at which each ends.

    A reading holds until the next one, or before a gap until the end of its own step.
    """
    times = values.index
    step_ends = times - (times - anchor) % step + step
    following = times[1:].append(times[-1:] + 2 * step)
    return values, following.where(following - times < 2 * step, step_ends)


def _counted(total_kwh: pd.Series) -> tuple[pd.Series, pd.DatetimeIndex]:
    """Mean power between a counter's readings; blank over a reset or a long silence."""
    # A meter that restarts may show 0 for a while, and then goes on from where it was.
    shown = total_kwh.where(total_kwh > 0)
    total_kwh = total_kwh[shown.notna() | ~(shown.bfill() >= shown.ffill())]
    times = total_kwh.index
    energy, spans = np.diff(total_kwh.to_numpy()), times[1:] - times[:-1]
    usable = (energy >= 0) & (spans <= _COUNTER_GAP)
    return pd.Series(np.where(usable, energy, np.nan) / (spans / HOUR), times[:-1]), times[1:]


def _derived(site: MeteredSite, flows: pd.DataFrame) -> pd.DataFrame:
    """Add net flows, and the load where it is not measured but all other flows are.

    A sub-metered load is taken off. A charger commonly reports nothing while it is idle.
    """

    def flow(name: str) -> pd.Series:
        return flows.get(f"{name}_kw", pd.Series(np.nan, flows.index))

    exported = flow("export") if site.renewables or site.battery else 0.0
    grid = flow("grid").fillna(flow("import") - exported)
    battery = flow("battery").fillna(flow("discharge") - flow("charge")) if site.battery else 0.0
    generated = {name: flow(name) for name in site.renewables}
    if screen := site.pv_screen:
        generated["pv"] = screen.zero_in_the_dark(generated["pv"])
    load = flow("load").fillna(grid + battery + sum(generated.values()))
    return flows.assign(grid_kw=grid, load_kw=load - flow("submeter").fillna(0))
