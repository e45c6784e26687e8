"""A store beside the battery: hydrogen, a supercapacitor, or a battery that is planned apart."""

from dataclasses import dataclass

import pandas as pd

from wattahead.mpc.assets.base import DispatchableAsset
from wattahead.mpc.assets.storage import StorageAsset
from wattahead.mpc.builder import Formulation, ProblemBuilder
from wattahead.mpc.instruction import SetPoint
from wattahead.mpc.outlook import StepInput
from wattahead.mpc.problem import Problem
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

    def formulate(self, builder: ProblemBuilder) -> Formulation:
        own = self._add_storage(builder)
        self._add_soc_power_limits(builder, own, own.charge_kw, own.discharge_kw)

        def terminal_value(problem: Problem) -> float:
            return self.stored_value(problem.objective.replacement_price - self.wear_cost_per_kwh)

        def setpoints(balancing: bool) -> list[SetPoint]:
            make = self.free_setpoint if balancing else SetPoint.fixed
            return [make(power_kw) for power_kw in own.power_kw.value.tolist()]

        builder.bills.append(self.wear_cost_per_kwh * builder.step_hours * own.discharge_kw)
        value = builder.parameter(terminal_value)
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
