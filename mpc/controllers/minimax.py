"""Min-max unit commitment for an island under saturating droop (Pratap and Hofmann, 4.2)."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from wattahead.errors import InputError
from wattahead.mpc.assets.generator import Generator
from wattahead.mpc.assets.store import Store
from wattahead.mpc.controllers.base import EMPTY_BRIEF, Brief, Controller, Decision, Needs
from wattahead.mpc.controllers.droop_setpoints import constant_setpoints
from wattahead.mpc.controllers.islands import require_island
from wattahead.mpc.instruction import OFF, Instruction, SetPoint
from wattahead.mpc.objective import objective_of
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.physics import droop
from wattahead.mpc.problem import Objective
from wattahead.mpc.solvers import commitment
from wattahead.mpc.system import System

# With more generators than this, they are committed only in the order of their cost.
_MOST_COMBINED = 4


class _Units(NamedTuple):
    """A system's units, in the order of the search: stores, generators by cost, PV and wind."""

    names: list[str]
    generators: list[Generator]
    setpoints: dict[str, SetPoint]
    droop_table: np.ndarray
    commitments: np.ndarray
    """Each row says which generators run."""


@dataclass(frozen=True)
class Minimax(Controller):
    """Commit generators for the lowest cost in the worst case, whose powers are the set-points.

    Without bounds in its brief, it takes the outlook as certain.
    """

    name = "minimax"
    _levels = (commitment.LAST_RESORT, commitment.FOLLOWING, commitment.FULL)

    coverage: float = 0.9
    """The share of each target's errors that the worst and the best case hold between them."""
    discount: float = 1.0
    """The factor on each further step's costs."""

    @property
    def needs(self) -> Needs:  # type: ignore[override]
        return Needs(scenarios=True, bounds_coverage=self.coverage)

    @property
    def label(self) -> str:
        return f"{self.name} at {self.coverage:.0%}"

    @property
    def effort(self) -> int:
        return 5

    def bind(self, system: System) -> Self:
        require_island(system, self.name)
        for name, gain in (system.droop or {}).items():
            if not gain:
                raise InputError(
                    f"{self.name} needs every unit to share. Set control.droop.{name} above 0."
                )
        return Controller.bind(replace(self), system)

    def decide(self, outlook: Outlook, soc: float, brief: Brief = EMPTY_BRIEF) -> Decision:
        system, units, state = self.system, self._units, self._whole_state(soc, brief)
        worst, best = map(_disturbance, brief.bounds or (outlook, outlook))
        if not np.isfinite(worst.sum() + best.sum() + soc):
            every = np.ones(len(units.generators))
            safe = self._instruction(every, units.droop_table[:, droop.SETPOINT])
            return Decision(safe, fallback="A forecast is not a number; running every generator.")
        objective = objective_of(system, outlook)
        most_limits = max(store.power_limits().shape[1] for store in system.stores)
        fields = commitment.GENERATOR.names or ()
        generators = [tuple(getattr(each, name) for name in fields) for each in units.generators]
        chosen, setpoints_kw = commitment.search(
            table=units.droop_table,
            stores=self._store_records(objective),
            limits=np.array([store.power_limits(most_limits) for store in system.stores]),
            generators=np.array(generators, commitment.GENERATOR),
            commitments=units.commitments,
            levels=np.array(self._levels),
            worst=worst,
            best=best,
            stored=np.array([state[each.soc_key] * each.capacity_kwh for each in system.stores]),
            was_on=np.array([state[each.on_key] for each in units.generators], float),
            discount=self.discount ** np.arange(len(outlook), dtype=float),
            hours=float(system.step_hours),
            price=objective.top_price,
        )

        def at_lead(lead: int) -> Instruction:
            return self._instruction(units.commitments[chosen[lead]], setpoints_kw[lead])

        return Decision(at_lead(0), later=at_lead)

    @cached_property
    def _units(self) -> _Units:
        system, setpoints = self.system, constant_setpoints(self.system)
        generators = sorted(system.all_of(Generator), key=lambda each: each.cost_per_kwh)
        names = [*(each.name for each in (*system.stores, *generators)), "pv", "wind"]
        table = np.zeros((len(names), droop.POWER + 1))
        table[:, droop.SETPOINT] = [setpoints.get(name, OFF).setpoint_kw for name in names]
        table[:, droop.GAIN] = [system.droop_gains_kw.get(name, 0) for name in names]
        commitments = np.tri(len(generators) + 1, len(generators), -1)
        if len(generators) <= _MOST_COMBINED:
            commitments = np.array([*itertools.product((0.0, 1.0), repeat=len(generators))])
        return _Units(names, generators, setpoints, table, commitments)

    def _store_records(self, objective: Objective) -> np.ndarray:
        rows = []
        for store in self.system.stores:
            wear = float(objective.discharge_price[0])
            if isinstance(store, Store):
                wear = store.wear_cost_per_kwh
            physics = store.record(min_soc=store.lowest_soc)
            rows.append((*physics, wear, store.stored_value(objective.replacement_price - wear)))
        return np.array(rows, commitment.STORE)

    def _instruction(self, running: np.ndarray, setpoints_kw: np.ndarray) -> Instruction:
        units, battery = self._units, self.system.battery
        setpoints = {
            name: replace(units.setpoints[name], setpoint_kw=power_kw)
            for name, power_kw in zip(units.names, setpoints_kw.tolist(), strict=True)
            if name in units.setpoints
        }
        for generator, runs in zip(units.generators, running, strict=True):
            if not runs:
                setpoints[generator.name] = OFF
        return Instruction(0.0, -battery.max_charge_kw, battery.max_discharge_kw, 0.0, setpoints)


@dataclass(frozen=True)
class ConstantSetpoints(Minimax):
    """Commit generators for the worst case, and always keep to `constant_setpoints`."""

    name = "constant-setpoints"
    _levels = (commitment.CONSTANT,)  # type: ignore[assignment]


def _disturbance(outlook: Outlook) -> np.ndarray:
    """PV, wind and load by step. What a renewable draws on stand-by counts as load."""
    wind = np.zeros(len(outlook)) if outlook.wind_kw is None else outlook.wind_kw
    pv, wind = np.maximum(outlook.pv_kw, 0), np.maximum(wind, 0)
    return np.stack([pv, wind, outlook.net_kw + pv + wind], axis=1, dtype=float)
