"""Turn Home Assistant's recorded states into numbers in our units."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from wattahead.features.clock import MINUTE
from wattahead.features.resample import resample
from wattahead.pipelines.home_assistant.api import State
from wattahead.pipelines.storage.measurement_steps import COUNTER

START_MARKER = "zone.home"
"""An entity that every installation has, and whose state is recorded anew at each start."""

Outage = tuple[pd.Timestamp, pd.Timestamp]

_POWER_UNITS = {"W": 1e-3, "kW": 1.0, "MW": 1e3}
_ENERGY_UNITS = {"Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}
_HUNDREDTHS = {"c", "ct", "cent", "cents", "¢", "p", "øre", "öre", "ore", "gr", "rp"}
# Integrations load for some minutes after a start.
_LOADING = 2 * MINUTE
# Holding a value over a silence this short, as over a quick restart, does no harm.
_SHORTEST_OUTAGE = 5 * MINUTE


def is_level(quantity: str) -> bool:
    """Whether a quantity holds at an instant, where powers and prices are means over a step."""
    return quantity == "soc" or quantity.endswith((COUNTER, "_temp_c"))


def _units(quantity: str) -> Mapping[str, float] | None:
    if quantity == "soc":
        return {"%": 0.01}
    if quantity.endswith("temp_c"):
        return {"°C": 1.0, "°F": 5 / 9}
    if quantity.endswith(COUNTER):
        return _ENERGY_UNITS
    return _POWER_UNITS if quantity.endswith("_kw") else None


def scale(quantity: str, unit: object) -> float:
    """The factor from `unit` to that of the quantity or price column. NaN if it does not fit."""
    if (units := _units(quantity)) is not None:
        return units.get(str(unit), np.nan)
    if not (price := re.fullmatch(r"\s*(.+?)\s*/\s*([kM]?Wh)\s*", str(unit))):
        return np.nan
    return (0.01 if price[1].lower().rstrip(".") in _HUNDREDTHS else 1) / _ENERGY_UNITS[price[2]]


def unit_fault(entity: str, quantity: str, unit: object) -> str:
    needed = " or ".join(_units(quantity) or ["a price per kWh or MWh"])
    return (
        f"{entity} is in {unit or 'no unit'}, but {quantity} needs {needed}, so those states are "
        "left out. Correct the entity's unit, or [service.home_assistant]."
    )


def unit_of(state: State) -> str | None:
    return state.get("attributes", {}).get("unit_of_measurement")


def number(state: State) -> float:
    """NaN for "unavailable", "unknown" and other text."""
    try:
        value = float(state["state"])
    except (TypeError, ValueError):
        return np.nan
    return value if np.isfinite(value) else np.nan


def times_of(states: Sequence[State]) -> pd.DatetimeIndex:
    stamps = [state.get("last_updated") or state["last_changed"] for state in states]
    return pd.DatetimeIndex(pd.to_datetime(stamps, utc=True, format="ISO8601"))


def held_values(entity: str, quantity: str, states: Sequence[State]) -> tuple[pd.Series, list[str]]:
    """The value from each state's time on, converted by that state's own unit, and any faults."""
    units: list[str | None] = []
    for state in states:
        # A state that comes without attributes has those of the state before.
        units.append(unit_of(state) if "attributes" in state or not units else units[-1])
    scales = {unit: scale(quantity, unit) for unit in units}
    numbers, factors = np.array([number(s) for s in states]), np.array([scales[u] for u in units])
    unfit = dict.fromkeys(units[i] for i in np.flatnonzero(~np.isnan(numbers) & np.isnan(factors)))
    zeros = np.array([32.0 * (unit == "°F") for unit in units])
    values = pd.Series((numbers - zeros) * factors, times_of(states), dtype=float)
    values = values[~values.index.duplicated(keep="last")].sort_index()
    return values, [unit_fault(entity, quantity, unit) for unit in unfit]


def on_steps(
    quantity: str, held: pd.Series, edges: pd.DatetimeIndex, outages: Iterable[Outage] = ()
) -> pd.Series:
    """A level as it stood at each of the steps' edges, or else the mean of each step."""
    for begin, end in outages:
        after = held[:end].tail(1).set_axis([end]) if len(held[:end]) else held[:0]
        # The last sign of life itself was recorded, so the blank starts just after it.
        blank = pd.Series(np.nan, [begin + pd.Timedelta(milliseconds=1)])
        held = pd.concat([held[held.index <= begin], blank, after, held[held.index > end]])
    if held.empty:
        return held
    held = held.set_axis(held.index.where(held.index > edges[0], edges[0]))
    held = held[~held.index.duplicated(keep="last")]
    if is_level(quantity):
        return held.reindex(edges, method="ffill").dropna()
    if (held := held[held.index < edges[-1]]).empty:
        return held
    ends = held.index[1:].append(edges[-1:])
    return resample(held.to_frame("value"), ends, edges[1] - edges[0], edges[0])["value"].dropna()


def find_outages(
    history: Mapping[str, Sequence[State]],
    span: tuple[pd.Timestamp, pd.Timestamp],
    unanswered: Iterable[pd.Timestamp],
) -> list[Outage]:
    """The stretches of `span` in which Home Assistant was not running.

    Its history does not show them: each entity's last state simply seems to hold. But it was down
    just before each start, and may have been whenever a request went `unanswered`. An outage is the
    silence of all entities around such a time. If only the network was down, the entities went on
    changing, and there is no such silence.
    """
    signs = pd.DatetimeIndex(span)
    for states in history.values():
        signs = signs.union(times_of(states))
    signs = signs[(signs >= span[0]) & (signs <= span[1])].unique()
    outages = set()
    for time in [*unanswered, *(start - _LOADING for start in _starts(history))]:
        after = signs.searchsorted(time)
        if 0 < after < len(signs) and signs[after] - signs[after - 1] >= _SHORTEST_OUTAGE:
            outages.add((signs[after - 1], signs[after]))
    return sorted(outages)


def _starts(history: Mapping[str, Sequence[State]]) -> list[pd.Timestamp]:
    """The times at which Home Assistant started.

    The marker also changes as people come and go. At a start, it or another entity is recorded
    again with the same state, or is unavailable for a moment.
    """
    doubtful = pd.DatetimeIndex([], tz="UTC")
    for states in history.values():
        again = [
            after
            for before, after in pairwise(states)
            if np.isnan(number(after))
            or all(before.get(key) == after.get(key) for key in ("state", "attributes"))
        ]
        doubtful = doubtful.append(times_of(again)) if again else doubtful
    marks = times_of(history.get(START_MARKER, [])[1:])
    return [mark for mark in marks if (abs(doubtful - mark) <= _LOADING).any()]
