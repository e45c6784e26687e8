"""The battery that the inverter's instruction commands, and that balances the site first."""

from dataclasses import dataclass, replace
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.mpc.assets.storage import StorageAsset
from wattahead.mpc.builder import Formulation, ProblemBuilder
from wattahead.mpc.checks import check_order
from wattahead.mpc.instruction import CHARGE, DISCHARGE, NORMAL
from wattahead.mpc.physics.ageing import Chemistry
from wattahead.mpc.problem import TERMINAL_SLICES, Margins, Problem
from wattahead.mpc.state import MODE, SOC, StateBounds

# A charge this little under the reserve is not bought back at any price. Readings drift that much.
_RESERVE_TOLERANCE = 0.05


class PlanLimits(NamedTuple):
    """What a plan keeps the battery to. Each is one number, or one for each step."""

    floor_kwh: np.ndarray
    ceiling_kwh: float
    """The hard limits on the stored energy."""
    low_kwh: np.ndarray | float
    high_kwh: np.ndarray | float
    """The soft limits, which the reserve and the margins set."""
    max_charge_kw: np.ndarray | float
    max_discharge_kw: np.ndarray | float


@dataclass(frozen=True, kw_only=True)
class Battery(StorageAsset):
    """The site's battery. Positive power is discharge.

    Parameters
    ----------
    capacity_kwh
        The energy that it holds when full, in kWh.
    max_charge_kw, max_discharge_kw
        Its ratings, in kW.
    charge_efficiency, discharge_efficiency
        The share of the energy that each conversion keeps.
    min_soc, max_soc, initial_soc
        The limits of its state of charge, and where a simulation starts, from 0 to 1.
    self_discharge_per_day
        The share of its charge that it loses in a day.
    charge_lines, discharge_lines
        Power limits that depend on the charge, each as its kW when empty and when full.
    standby_kw
        What the battery's system draws from the site at all times, in kW.
    running_loss_kw
        What its converter loses whenever it charges or discharges, in kW.
    chemistry
        "lfp" or "lmo". It picks the model of ageing behind `fade_pct`.
    reserve_soc
        Charge below this is used only for load that the grid cannot cover.
    value_per_kwh
        What a stored kWh is worth at a plan's end. By default this is learned from past days.
    target_soc, soc_weight
        The cost per hour of the squared distance from a state of charge. Weights are not billed.
    cycling_weight, power_weight
        The costs per hour of a step's squared change of charge, and of the squared power in kW.
    guards_lines
        Whether it keeps its lines by itself. If not, a simulation can drive it past them.

    Examples
    --------
    >>> battery = Battery(capacity_kwh=10, max_charge_kw=5, max_discharge_kw=5)
    >>> round(battery.next_soc(0.5, power_kw=-2, hours=1), 2)
    0.69
    """

    name = "battery"

    standby_kw: float = 0.0
    chemistry: Chemistry = "lfp"
    reserve_soc: float = 0.0
    guards_lines: bool = True
    """If false, the simulator pushes it past its SoC power limits, and counts the excess."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_order(self, "reserve_soc", "max_soc", strict=True)
        if self.chemistry not in get_args(Chemistry):
            raise InputError(f'There is no chemistry "{self.chemistry}". Choose "lfp" or "lmo".')

    @property
    def soc_key(self) -> str:
        return SOC

    @property
    def lowest_soc(self) -> float:
        return max(self.min_soc, self.reserve_soc)

    def switched_off(self) -> "Battery":
        """The same battery without power, which stands for a site that has none."""
        idle = replace(self, max_charge_kw=0, max_discharge_kw=0, self_discharge_per_day=0)
        return replace(idle, min_soc=0, max_soc=1, standby_kw=0, running_loss_kw=0)

    def states(self) -> dict[str, StateBounds]:
        return super().states() | {MODE: StateBounds(NORMAL, CHARGE, DISCHARGE, whole=True)}

    def plan_limits(
        self, soc: float, margins: Margins | None, steps: int, hours: float
    ) -> PlanLimits:
        """The limits of a plan that starts from `soc`."""
        floor, ceiling = self.hard_limits_kwh(soc, steps, hours)
        low: np.ndarray | float = floor
        if self.reserve_soc > self.min_soc:
            is_near = soc >= self.reserve_soc - _RESERVE_TOLERANCE
            low = (min(soc, self.reserve_soc) if is_near else self.reserve_soc) * self.capacity_kwh
        if margins is None:
            return PlanLimits(
                floor, ceiling, low, ceiling, self.max_charge_kw, self.max_discharge_kw
            )
        # Margins that would cross shrink in proportion until they meet.
        energy, usable = margins.energy_kwh, (self.max_soc - self.lowest_soc) * self.capacity_kwh
        below, above = energy * usable / np.maximum(energy.sum(axis=0), usable)
        return PlanLimits(
            floor,
            ceiling,
            low + below,
            ceiling - above,
            np.maximum(self.max_charge_kw - margins.power_kw[1], 0),
            np.maximum(self.max_discharge_kw - margins.power_kw[0], 0),
        )

    def formulate(self, builder: ProblemBuilder) -> Formulation:
        cp, steps, hours = builder.cp, builder.steps, builder.step_hours

        def limits(problem: Problem) -> PlanLimits:
            return self.plan_limits(problem.state[SOC], problem.margins, steps, hours)

        own = self._add_storage(builder, lambda problem: limits(problem)[4:])
        low_kwh, high_kwh = builder.several_series(2, lambda problem: limits(problem)[2:4])
        breach_kwh = builder.variable(nonneg=True)
        builder.constraints += [
            own.stored_kwh >= low_kwh - breach_kwh,
            own.stored_kwh <= high_kwh + breach_kwh,
        ]
        margin_price = builder.parameter(lambda problem: problem.objective.margin_price)
        builder.penalties.append(margin_price * cp.sum(breach_kwh))

        # The SoC power limits keep the margins on power too, as softly as those on the charge.
        more_kw, less_kw = builder.several_series(
            2, lambda problem: (0, 0) if problem.margins is None else problem.margins.power_kw
        )
        self._add_soc_power_limits(
            builder,
            own,
            cp.maximum(own.charge_kw, less_kw - own.power_kw - breach_kwh / hours),
            cp.maximum(own.discharge_kw, more_kw + own.power_kw - breach_kwh / hours),
        )

        # The first and the last slice run on past the limits of charge.
        slices_kwh = cp.Variable(TERMINAL_SLICES)
        builder.constraints += [
            own.stored_kwh[-1] == self.min_soc * self.capacity_kwh + cp.sum(slices_kwh),
            slices_kwh[1:] >= 0,
            slices_kwh[:-1] <= (self.max_soc - self.min_soc) * self.capacity_kwh / TERMINAL_SLICES,
        ]
        values = builder.parameter(lambda each: each.objective.terminal_value, TERMINAL_SLICES)
        builder.penalties.append(-builder.discount[-1] * (values @ slices_kwh))

        given_kw, taken_kw = own.discharge_kw, own.charge_kw
        if self.running_loss_kw:
            given_kw = builder.variable(nonneg=True)
            taken_kw = given_kw - own.power_kw
            builder.constraints.append(taken_kw >= 0)
        prices = builder.series(lambda problem: problem.objective.discharge_price)
        builder.bills.append(hours * cp.multiply(prices, given_kw))
        builder.flows |= {
            "battery_kw": own.power_kw,
            "charge_kw": taken_kw,
            "discharge_kw": given_kw,
            "gain_kwh": own.gain_kwh,
            "stored_kwh": own.stored_kwh,
            "breach_kwh": breach_kwh,
        }
        return Formulation(own.power_kw, lambda _: (-self.max_charge_kw, self.max_discharge_kw))

    def metrics(self, trajectory: pd.DataFrame, step_hours: float) -> dict[str, float]:
        found = super().metrics(trajectory, step_hours)
        found["final_soc"] = float(trajectory[SOC].iloc[-1])
        if not self.guards_lines:
            found["violation_pct"] = float(100 * trajectory["excess_share"].mean())
            found["largest_excess_kw"] = float(trajectory["excess_kw"].max())
        return found


NO_BATTERY = Battery(1.0, 0.0, 0.0, initial_soc=0.0).switched_off()
"""Stands in where a system has no battery, so that no other code needs to ask."""
