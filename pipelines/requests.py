"""Turn what a user asks of a car or an appliance into a request, for `plan` and for the service."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from wattahead.errors import InputError, suggest
from wattahead.features.clock import DAY, from_wall_clock, wall_clock
from wattahead.mpc.assets.appliance import Appliance
from wattahead.mpc.assets.flexible_load import FlexibleLoad
from wattahead.mpc.assets.requests import MOST_KWH, DeadlineLoad, Request
from wattahead.mpc.system import System
from wattahead.mpc.windows import clock_hour
from wattahead.pipelines import times
from wattahead.pipelines.config import Site

_AMOUNTS, _TIMES = ("energy_kwh", "soc", "target_soc"), ("earliest", "deadline")


class RequestError(InputError):
    """A request that is refused for one of its keys."""

    def __init__(self, key: str, remedy: str) -> None:
        super().__init__(f"The request's {key}: {remedy}")
        self.key, self.remedy = key, remedy


def load_named(assets: Iterable[object], name: str) -> DeadlineLoad:
    known = {each.name: each for each in assets if isinstance(each, DeadlineLoad)}
    if name not in known:
        hint = suggest(name, known) if known else "Add one to the site file."
        raise RequestError("name", f"No flexible load or appliance has that name. {hint}")
    return known[name]


def asked_kwh(
    load: DeadlineLoad,
    energy_kwh: float | None = None,
    soc: float | None = None,
    target_soc: float | None = None,
) -> float:
    """The energy of a request, which gives it in kWh, or as a charge and its target."""
    by_charge = soc is not None or target_soc is not None
    if isinstance(load, Appliance):
        if energy_kwh or by_charge:
            key = "energy_kwh" if energy_kwh else "target_soc"
            raise RequestError(key, "Its cycle sets that. Leave it out, or 0 to cancel.")
        return load.cycle_kwh if energy_kwh is None else 0.0
    if not by_charge:
        if energy_kwh is None or not 0 <= energy_kwh <= MOST_KWH:
            remedy = "Give what is needed, or 0 to cancel; or else give soc and target_soc."
            raise RequestError("energy_kwh", remedy)
        return energy_kwh
    if energy_kwh is not None:
        raise RequestError("energy_kwh", "The target charge sets that. Give only one of them.")
    if soc is None or target_soc is None:
        raise RequestError("soc" if soc is None else "target_soc", "Give both soc and target_soc.")
    assert isinstance(load, FlexibleLoad)
    try:
        return load.energy_to_kwh(soc, target_soc)
    except InputError as error:
        raise RequestError("target_soc", str(error)) from None


def requested_state(
    site: Site, system: System, requests: Mapping[str, Mapping[str, Any]], now: pd.Timestamp
) -> dict[str, float]:
    """The keys of the state that hold these requests, which are given by each load's name."""
    state: dict[str, float] = {}
    for name, keys in requests.items():
        load = load_named(system.assets, name)
        for key in keys.keys() - {*_AMOUNTS, *_TIMES}:
            raise RequestError(key, f"There is no such key. {suggest(key, (*_AMOUNTS, *_TIMES))}")
        earliest = max(_time(site, keys["earliest"], now), now) if "earliest" in keys else now
        if "deadline" not in keys or (end := _time(site, keys["deadline"], earliest)) <= earliest:
            raise RequestError("deadline", f"Give a time after {times.local(site, earliest)}.")
        energy_kwh = asked_kwh(load, *(_number(key, keys.get(key)) for key in _AMOUNTS))
        state |= load.state_holding(Request(earliest.timestamp(), end.timestamp(), energy_kwh))
    return state


def _number(key: str, value: Any) -> float | None:
    try:
        return None if value is None else float(value)
    except (TypeError, ValueError):
        raise RequestError(key, "Give a plain number, like 0.8.") from None


def _time(site: Site, when: times.When, after: pd.Timestamp) -> pd.Timestamp:
    """A time, or the next time after `after` that the site's clock shows one like "07:00"."""
    if not (isinstance(when, str) and re.fullmatch(r"\s*\d\d?:\d\d\s*", when)):
        return times.instant(site, when)
    today = wall_clock(pd.DatetimeIndex([after]), site.timezone).normalize()
    shown = today.append(today + DAY) + pd.Timedelta(minutes=round(60 * clock_hour(when)))
    return next(time for time in from_wall_clock(shown, site.timezone) if time > after)
