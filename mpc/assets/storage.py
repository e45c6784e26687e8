"""What the battery and all other stores share in a plan."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from wattahead.mpc.assets.base import Asset
from wattahead.mpc.builder import Expression, ProblemBuilder, TwoWayFlow
from wattahead.mpc.checks import check_order
from wattahead.mpc.instruction import SetPoint
from wattahead.mpc.physics.storage import Storage, gain_kwh, retention
from wattahead.mpc.problem import Problem
from wattahead.mpc.state import StateBounds


class StorageVariables(NamedTuple):
    """A store's variables by step. `stored_kwh` is at the step's end."""

    charge_kw: Expression
    discharge_kw: Expression
    power_kw: Expression
    gain_kwh: Expression
    stored_kwh: Expression
    stored_before_kwh: Expression
    max_charge_kw: Expression
    max_discharge_kw: Expression


@dataclass(frozen=True)
class StorageAsset(Storage, Asset):
    """A store with a state of charge, a terminal value and optional quadratic terms."""

    _: KW_ONLY
    initial_soc: float = 0.5
    value_per_kwh: float | None = None
    """What a stored kWh is worth at a plan's end. By default, what it would replace."""
    target_soc: float = 0.0
    soc_weight: float = 0.0
    """Cost per hour on the squared distance of the state of charge from `target_soc`."""
    cycling_weight: float = 0.0
    """Cost per hour on the squared change of the state of charge in a step."""
    power_weight: float = 0.0
    """Cost per hour on the squared power, in kW."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_order(self, "min_soc", "max_soc", strict=True)

    @property
    @abstractmethod
    def soc_key(self) -> str:
        """The key of its state of charge in the state."""

    @property
    def lowest_soc(self) -> float:
        """The lowest state of charge that a controller aims at."""
        return self.min_soc

    @property
    def has_weights(self) -> bool:
        return bool(self.soc_weight or self.cycling_weight or self.power_weight)

    @property
    def is_linear(self) -> bool:
        """Whether it has neither limits that depend on its charge nor a running loss."""
        return not (self.charge_lines or self.discharge_lines or self.running_loss_kw)

    def states(self) -> dict[str, StateBounds]:
        return {self.soc_key: StateBounds(self.initial_soc, 0.0, 1.0)}

    def free_setpoint(self, power_kw: float) -> SetPoint:
        """A set-point that leaves it its whole range."""
        return SetPoint(power_kw, -self.max_charge_kw, self.max_discharge_kw)

    def stored_value(self, replacement_price: float) -> float:
        """What a stored kWh is worth if it will replace energy at this price."""
        if self.value_per_kwh is not None:
            return self.value_per_kwh
        return max(replacement_price, 0) * self.discharge_efficiency

    def hard_limits_kwh(self, soc: float, steps: int, hours: float) -> tuple[np.ndarray, float]:
        """The least energy at each step's end, and the most.

        A store that starts outside its limits goes no further out, but is not forced back: that
        could mean trading at any price. Self-discharge alone may take it below its floor.
        """
        floor_kwh = np.full(steps, min(self.min_soc, soc) * self.capacity_kwh)
        if self.self_discharge_per_day:
            kept = retention(self, hours) ** np.arange(1, steps + 1)
            floor_kwh = np.minimum(floor_kwh, soc * self.capacity_kwh * kept)
        return floor_kwh, max(soc, self.max_soc) * self.capacity_kwh

    def metrics(self, trajectory: pd.DataFrame, step_hours: float) -> dict[str, float]:
        power_kw = trajectory[f"{self.name}_kw"].to_numpy()
        return {"conversion_loss_kwh": self.conversion_loss_kwh(power_kw, step_hours)}

    def _add_storage(
        self,
        builder: ProblemBuilder,
        allowed_kw: Callable[[Problem], tuple[ArrayLike, ArrayLike]] = lambda _: (np.inf, np.inf),
    ) -> StorageVariables:
        """Add the storage equation, the hard limits and the quadratic terms.

        `allowed_kw` gives further limits on charging and on discharging.
        """
        hours, capacity = builder.step_hours, self.capacity_kwh
        # The two flows are those behind the converter's running loss.
        loss_kw = self.running_loss_kw
        # No step moves more than the capacity, which binds long before a supercapacitor's rating.
        most_in = min(
            max(self.max_charge_kw - loss_kw, 0), capacity / hours / self.charge_efficiency
        )
        most_out = min(
            self.max_discharge_kw + loss_kw, capacity / hours * self.discharge_efficiency
        )

        def limits(problem: Problem) -> tuple[ArrayLike, ...]:
            may_charge, may_discharge = allowed_kw(problem)
            energy = self.hard_limits_kwh(problem.state[self.soc_key], builder.steps, hours)
            inward_kw = np.clip(np.subtract(may_charge, loss_kw), 0, most_in)
            return *energy, inward_kw, np.minimum(np.add(may_discharge, loss_kw), most_out)

        charge, discharge = builder.variable(nonneg=True), builder.variable(nonneg=True)
        stored, power = builder.variable(), discharge - charge
        if loss_kw:
            power -= loss_kw * (running := builder.binary())
            builder.constraints.append(charge + discharge <= max(most_in, most_out) * running)
        gain = gain_kwh(self, charge, discharge, hours)
        start = builder.parameter(lambda problem: problem.state[self.soc_key] * capacity)
        floor, ceiling, max_charge, max_discharge = builder.several_series(4, limits)
        before = builder.previous(start, stored)
        builder.losses_kw.append(-power - gain / hours)
        builder.constraints += [
            stored == retention(self, hours) * before + gain,
            stored >= floor,
            stored <= ceiling,
            charge <= max_charge,
            discharge <= max_discharge,
        ]
        if min(most_in, most_out) > 0:
            # The convex hull of "in or out" limits what a relaxation can burn in losses.
            builder.constraints.append(charge / most_in + discharge / most_out <= 1)
        # Without losses, flows both ways are just their difference.
        if self.charge_efficiency * self.discharge_efficiency < 1:
            builder.two_way_flows.append(TwoWayFlow(charge, discharge, max_charge, max_discharge))
        builder.square(self.soc_weight, stored / capacity - self.target_soc, 1.0)
        builder.square(self.cycling_weight, gain / capacity, self.rating_kw * hours / capacity)
        builder.square(self.power_weight, power, self.rating_kw)
        return StorageVariables(
            charge_kw=charge,
            discharge_kw=discharge,
            power_kw=power,
            gain_kwh=gain,
            stored_kwh=stored,
            stored_before_kwh=before,
            max_charge_kw=max_charge,
            max_discharge_kw=max_discharge,
        )

    def _add_soc_power_limits(
        self,
        builder: ProblemBuilder,
        variables: StorageVariables,
        charge_kw: Expression,
        discharge_kw: Expression,
    ) -> None:
        """Keep these two flows under the limits that depend on charge, at both ends of a step."""
        retained = retention(self, builder.step_hours) ** np.arange(1, builder.steps + 1)

        def add(flow_kw: Expression, at_empty_kw: float, slope_kw: float) -> None:
            def shortfall_kw(problem: Problem) -> np.ndarray:
                # A limit that is below zero at the present charge must still let the store rest.
                soc = problem.state[self.soc_key]
                lowest_kw = at_empty_kw + np.minimum(slope_kw * soc, slope_kw * soc * retained)
                return np.maximum(-lowest_kw, 0)

            base_kw = at_empty_kw + builder.series(shortfall_kw)
            for stored_kwh in (variables.stored_before_kwh, variables.stored_kwh):
                limit_kw = base_kw + slope_kw / self.capacity_kwh * stored_kwh
                builder.constraints.append(flow_kw <= limit_kw)

        for at_empty_kw, at_full_kw in self.charge_lines:
            add(charge_kw, at_empty_kw, at_full_kw - at_empty_kw)
        for at_empty_kw, at_full_kw in self.discharge_lines:
            add(discharge_kw, at_empty_kw, at_full_kw - at_empty_kw)
