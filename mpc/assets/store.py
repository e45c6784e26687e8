"""A store beside the battery: hydrogen, a supercapacitor, or a battery that is planned apart."""

from dataclasses import dataclass

import pandas as pd

from wattahead.mpc.assets.base import DispatchableAsset
from wattahead.mpc.assets.storage import StorageAsset
from wattahead.mpc.builder import Formulation, ProblemBuilder
from wattahead.mpc.instruction import SetPoint
from wattahead.mpc.outlook import StepInput
from wattahead.mpc.physics.storage import gain_at_power_kwh, retention
from wattahead.mpc.problem import Objective, Problem
from wattahead.mpc.reduced_models import Offer, StoreModel, UnitModel
from wattahead.mpc.state import State, StateBounds


@dataclass(frozen=True, kw_only=True)
class Store(StorageAsset, DispatchableAsset):
    """A store with a set-point of its own. It takes the parameters of `Battery` but the reserve.

    For hydrogen, charging is the electrolyser and discharging the fuel cell.

    Parameters
    ----------
    name
        The start of its columns' names, as in `hydrogen_kw` and `hydrogen_soc`.
    wear_cost_per_kwh
        Billed on each kWh that it gives.
    ramp_weight
        Cost per hour on the squared change of its power from one step to the next, in kW.

    Examples
    --------
    >>> tank = Store(3300, 55, 100, 0.65, 0.5, name="hydrogen")
    >>> list(tank.states())
    ['hydrogen_soc']
    """

    name: str
    wear_cost_per_kwh: float = 0.0
    ramp_weight: float = 0.0

    @property
    def soc_key(self) -> str:
        return f"{self.name}_soc"

    @property
    def power_key(self) -> str:
        return f"{self.name}_kw"

    def states(self) -> dict[str, StateBounds]:
        last_power = {self.power_key: StateBounds(0.0, -self.rating_kw, self.rating_kw)}
        return super().states() | (last_power if self.ramp_weight else {})

    def rule(self, state: State, now: StepInput) -> SetPoint:
        return self.free_setpoint(0.0)

    def range_kw(self, state: State, setpoint: SetPoint, now: StepInput) -> tuple[float, float]:
        return self.power_range_kw(state[self.soc_key], now.hours)

    def advance(self, state: State, setpoint: SetPoint, power_kw: float, now: StepInput) -> State:
        soc = self.next_soc(state[self.soc_key], power_kw, now.hours)
        return {self.soc_key: soc} | ({self.power_key: power_kw} if self.ramp_weight else {})

    def cost(self, state: State, setpoint: SetPoint, power_kw: float, now: StepInput) -> float:
        return self.wear_cost_per_kwh * max(power_kw, 0) * now.hours

    def metrics(self, trajectory: pd.DataFrame, step_hours: float) -> dict[str, float]:
        final_soc = {f"{self.name}_final_soc": float(trajectory[self.soc_key].iloc[-1])}
        return super().metrics(trajectory, step_hours) | final_soc

    def terminal_value(self, objective: Objective) -> float:
        """What a kWh that is left in it at a plan's end is worth."""
        usual = self.stored_value(objective.replacement_price - self.wear_cost_per_kwh)
        return objective.store_values.get(self.name, usual)

    @property
    def is_slow(self) -> bool:
        """Whether it takes more than a day to fill or to empty."""
        usable_kwh = (self.max_soc - self.min_soc) * self.capacity_kwh
        filling_kwh = gain_at_power_kwh(self, -self.max_charge_kw, 24.0)
        return usable_kwh > min(filling_kwh, -gain_at_power_kwh(self, self.max_discharge_kw, 24.0))

    def reduced_model(self, problem: Problem, hours: float) -> StoreModel | UnitModel | None:
        """A slow store's value hardly changes within a plan, so a price stands for its state."""
        if self.has_weights or self.ramp_weight or not self.is_linear:
            return None
        soc, value = problem.state[self.soc_key], self.terminal_value(problem.objective)
        if self.is_slow:
            least_kw, most_kw = self.power_range_kw(soc, hours)
            giving_price = value / self.discharge_efficiency + self.wear_cost_per_kwh
            taking = Offer(least_kw, 0.0, value * self.charge_efficiency)
            return UnitModel(offers=(taking, Offer(0.0, most_kw, giving_price)))
        low_kwh, high_kwh = self.hard_limits_kwh(soc, len(problem.outlook), hours)
        return StoreModel(
            start=soc * self.capacity_kwh,
            low=low_kwh,
            high=high_kwh,
            gain_in=gain_at_power_kwh(self, -1.0, hours),
            max_in_kw=self.max_charge_kw,
            gain_out=-gain_at_power_kwh(self, 1.0, hours),
            max_out_kw=self.max_discharge_kw,
            retained=retention(self, hours),
            price_out=self.wear_cost_per_kwh,
            end_value=value,
            setpoints=lambda powers_kw: [SetPoint.fixed(kw) for kw in powers_kw.tolist()],
        )

    def formulate(self, builder: ProblemBuilder) -> Formulation:
        own = self._add_storage(builder)
        self._add_soc_power_limits(builder, own, own.charge_kw, own.discharge_kw)

        def setpoints(balancing: bool) -> list[SetPoint]:
            make = self.free_setpoint if balancing else SetPoint.fixed
            return [make(power_kw) for power_kw in own.power_kw.value.tolist()]

        builder.bills.append(self.wear_cost_per_kwh * builder.step_hours * own.discharge_kw)
        value = builder.parameter(lambda problem: self.terminal_value(problem.objective))
        builder.penalties.append(-builder.discount[-1] * value * own.stored_kwh[-1])
        if self.ramp_weight:
            last_kw = builder.parameter(lambda problem: problem.state[self.power_key])
            ramp_kw = own.power_kw - builder.previous(last_kw, own.power_kw)
            builder.square(self.ramp_weight, ramp_kw, self.rating_kw)
        return Formulation(
            own.power_kw,
            lambda _: (-own.max_charge_kw.value, own.max_discharge_kw.value),
            setpoints,
        )
