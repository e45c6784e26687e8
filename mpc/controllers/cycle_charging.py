"""Cycle charging, the usual rule of an island with a generator. It needs no forecast."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from wattahead.errors import InputError
from wattahead.mpc.assets.generator import Generator
from wattahead.mpc.assets.store import Store
from wattahead.mpc.compiling import Record, compilable
from wattahead.mpc.controllers.base import (
    EMPTY_BRIEF,
    Brief,
    Controller,
    Decision,
    Needs,
    self_consumption,
)
from wattahead.mpc.instruction import OFF, Instruction
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.physics.storage import next_soc, power_to_reach_kw
from wattahead.mpc.system import System


class Thresholds(NamedTuple):
    """The battery's states of charge at which the rule acts. `CycleCharging` describes them."""

    generator_start_soc: float
    generator_stop_soc: float
    store_charge_soc: float
    store_discharge_soc: float


# As shares of the battery's range, until they are tuned.
_UNTUNED = Thresholds(0.15, 0.6, 0.8, 0.2)


@dataclass(frozen=True, kw_only=True)
class CycleCharging(Controller):
    """Run an island's generators at full power between two levels of the battery's charge.

    `tune_cycle_charging` finds the cheapest levels. Loads and heat follow their own rules.

    Parameters
    ----------
    generator_start_soc, generator_stop_soc
        The cheapest generator starts at the first level, and any others at even distances below
        it. All run until the second, also one that started by itself, or until wind, sun and the
        other stores could have covered the last step.
    store_charge_soc
        Above this level the battery feeds the other stores, such as an electrolyser.
    store_discharge_soc
        Below this level the other stores cover a deficit before the battery does.

    Examples
    --------
    >>> CycleCharging(generator_start_soc=0.2, generator_stop_soc=0.6).name
    'cycle-charging'
    """

    name = "cycle-charging"
    needs = Needs(forecasts=False, past=True)

    generator_start_soc: float | None = None
    generator_stop_soc: float | None = None
    store_charge_soc: float | None = None
    store_discharge_soc: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.stated.get("generator_start_soc", 0) > self.stated.get("generator_stop_soc", 1):
            raise InputError("Set generator_start_soc to at most generator_stop_soc.")

    @staticmethod
    def suits(system: System) -> bool:
        """Whether a system is an island with a battery, and with a generator or another store."""
        others = [*system.all_of(Generator), *system.all_of(Store)]
        return bool(not system.grid.connected and system.battery.rating_kw and others)

    def bind(self, system: System) -> Self:
        if not self.suits(system):
            raise InputError(
                f"{self.name} is for a site with no grid, a battery, and a generator or another "
                "store. Use self-consumption or mpc."
            )
        return super().bind(system)

    @property
    def stated(self) -> dict[str, float]:
        """The thresholds that it was given."""
        found = {key: getattr(self, key) for key in Thresholds._fields}
        return {key: value for key, value in found.items() if value is not None}

    @property
    def thresholds(self) -> Thresholds:
        floor, ceiling = self.system.battery.lowest_soc, self.system.battery.max_soc
        untuned = Thresholds(*(floor + share * (ceiling - floor) for share in _UNTUNED))
        return untuned._replace(**self.stated)

    @property
    def warnings(self) -> list[str]:
        untuned = f"{self.name} has thresholds that are not tuned to this site. Train, or tune it."
        return [] if self.stated else [untuned]

    def decide(self, outlook: Outlook, soc: float, brief: Brief = EMPTY_BRIEF) -> Decision:
        system, state, levels = self.system, self._whole_state(soc, brief), self.thresholds
        battery, hours, setpoints = system.battery, system.step_hours, {}
        stores, floor = system.all_of(Store), battery.lowest_soc
        ranges_kw = [each.power_range_kw(state[each.soc_key], hours) for each in stores]
        measured_kw = brief.past.outlook.net_kw[-1:] if brief.past else ()
        left_kw = next(iter(measured_kw), np.nan) - sum(most_kw for _, most_kw in ranges_kw)
        for each, share in zip(system.all_of(Generator), start_shares(system), strict=True):
            start_soc = floor + share * (levels.generator_start_soc - floor)
            runs = should_run(
                levels, battery, soc, left_kw, state[each.on_key] > 0, start_soc, hours
            )
            setpoints[each.name] = each.free_setpoint(each.max_kw) if runs else OFF
        is_burning = any(each.running for each in setpoints.values())
        spare_kw = 0.0 if is_burning else above_kw(battery, soc, levels.store_charge_soc, hours)
        for store, (least_kw, _) in zip(stores, ranges_kw, strict=True):
            taken_kw = min(spare_kw, -least_kw)
            setpoints[store.name], spare_kw = store.free_setpoint(-taken_kw), spare_kw - taken_kw
        first_kw = above_kw(battery, soc, levels.store_discharge_soc, hours)
        rule = self_consumption(system, outlook)
        return Decision(replace(rule, battery_max_kw=first_kw, setpoints=setpoints))

    def reason(self, instruction: Instruction) -> str:
        given = instruction.setpoints
        running = [each.name for each in self.system.all_of(Generator) if given[each.name].running]
        until = f"until the battery reaches {self.thresholds.generator_stop_soc:.0%}"
        return f"Running {' and '.join(running)} at full power {until}." if running else ""


def start_shares(system: System) -> np.ndarray:
    """For each generator, where it starts: 1 at `generator_start_soc`, 0 at the battery's floor."""
    prices = [each.fuel_prices[-1] for each in system.all_of(Generator)]
    ranks = np.argsort(np.argsort(prices, kind="stable"))
    return 1 - ranks / max(len(prices), 1)


@compilable
def above_kw(battery: Record, soc: float, level: float, hours: float) -> float:
    """The discharge that takes the battery down to a level within a step, as far as it can."""
    return min(max(power_to_reach_kw(battery, soc, level, hours), 0.0), battery.max_discharge_kw)


@compilable
def should_run(
    levels: Thresholds,
    battery: Record,
    soc: float,
    left_kw: float,
    is_on: bool,
    start_soc: float,
    hours: float,
) -> bool:
    """Whether a generator runs in the next step.

    `left_kw` is the last step's net load less what the other stores can give, or NaN. An inverter
    would start the generator within the step in which the charge passes the level, so the level
    is compared with the charge that this load would leave. The margins allow for rounding.
    """
    if is_on and soc < levels.generator_stop_soc - 1e-9 and not left_kw < 0:
        return True
    return (next_soc(battery, soc, left_kw, hours) if left_kw > 0 else soc) < start_soc - 1e-9
