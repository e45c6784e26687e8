"""A heat pump or an air conditioner, with the building that it heats or cools."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from wattahead.mpc.assets.thermal_store import ThermalStore, Timetable
from wattahead.mpc.outlook import DAY, DAY_TYPE, OUTDOOR, Outlook, StepInput
from wattahead.mpc.physics.heat import Cop, StepResponse, Values, cop_at, step_response

_WEEKDAY_OF_DAY_0 = 3


@dataclass(frozen=True)
class HeatPump(ThermalStore):
    """A building as one thermal mass. It reads the outdoor temperature `temp_c`.

    Parameters
    ----------
    name
        The start of its columns' names, as in `house_kw` and `house_temp_c`. Its power is negative.
    max_kw
        The most electric power that it takes, in kW.
    capacity_kwh_per_k, loss_kw_per_k
        The building's heat capacity and its heat loss coefficient. `fit_building` finds them.
    cop, cooling_cop
        The heat moved for each kWh of electricity: a number, or pairs of outdoor °C and COP. Give
        `cop` for heating, `cooling_cop` for cooling, or both.
    cooling_months
        With both, the months (1 to 12) in which it cools. It heats in the others.
    min_c, max_c
        The comfort band, in °C.
    comfort
        `ComfortPeriod`s with another band. Where they overlap, the last one wins.
    margin_k
        Plans keep this far inside the band, for the model's error.
    gain_kw, solar_gain
        Heat from people and appliances in kW, and from the sun in kW for each kW of PV output.
    preheat_hours
        Without a plan, its thermostat starts this long before a stricter band does.
    initial_c
        The temperature at the start of a simulation. By default, the middle of the band.

    Examples
    --------
    >>> from wattahead import ComfortPeriod
    >>> night = ComfortPeriod("22:00-06:00", min_c=18)
    >>> cop = [(-7, 2.5), (7, 4.0)]
    >>> house = HeatPump("house", 3, 8, 0.15, cop=cop, min_c=20, max_c=23, comfort=[night])
    >>> house.temp_key
    'house_temp_c'
    """

    name: str
    max_kw: float
    capacity_kwh_per_k: float
    loss_kw_per_k: float
    _: KW_ONLY
    cop: Cop | None = None
    cooling_cop: Cop | None = None
    cooling_months: Sequence[int] = ()
    gain_kw: float = 0.0
    solar_gain: float = 0.0
    preheat_hours: float = 2.0

    discomfort_metric = "discomfort_degree_hours"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "cooling_months", tuple(self.cooling_months))
        for key in ("max_kw", "capacity_kwh_per_k", "loss_kw_per_k"):
            self._require(0 < getattr(self, key) < math.inf, f"set {key} to a number above 0")
        self._require(0 <= self.solar_gain < math.inf, "set solar_gain to 0 or more")
        self._require(0 <= self.preheat_hours <= 24, "set preheat_hours from 0 to 24")
        self._check_cop("cop")
        self._check_cop("cooling_cop")
        self._require(self.cop or self.cooling_cop, "give cop to heat, or cooling_cop to cool")
        self._require(
            bool(self.cop and self.cooling_cop) == bool(self.cooling_months),
            "give cooling_months if it has both cop and cooling_cop, and only then",
        )
        self._require(set(self.cooling_months) <= set(range(1, 13)), "give months from 1 to 12")

    @property
    def rating_kw(self) -> float:
        return self.max_kw

    @property
    def weather(self) -> tuple[str, ...]:
        return (OUTDOOR,)

    def response(self, hours: float) -> StepResponse:
        return step_response(self.capacity_kwh_per_k, self.loss_kw_per_k, hours)

    def timetable(self, calendar: Outlook, hours: float) -> Timetable:
        cools = np.isin(calendar.months % 12 + 1, self.cooling_months) | (self.cop is None)
        return super().timetable(calendar, hours)._replace(sign=np.where(cools, -1.0, 1.0))

    def heat_flows(
        self, timetable: Timetable, outdoor_c: Values, pv_kw: Values
    ) -> tuple[Values, Values, Values]:
        heating = (timetable.sign > 0) * cop_at(self.cop or 0.0, outdoor_c)
        cooling = (timetable.sign < 0) * cop_at(self.cooling_cop or 0.0, outdoor_c)
        # Where nothing was measured, the sun counts as not shining.
        free_kw = self.gain_kw + self.solar_gain * np.fmax(pv_kw, 0)
        return outdoor_c, free_kw, heating - cooling

    def thermostat_c(self, now: StepInput) -> float:
        """The cheap edge of the strictest band from now until `preheat_hours` after the step."""
        steps = range(2 + int(self.preheat_hours / now.hours + 1e-9))
        ahead = [self._timetable_at(_later(now, count * now.hours)) for count in steps]
        present = ahead[0]
        if present.sign > 0:
            return min(max(each.min_c for each in ahead), present.max_c)
        return max(min(each.max_c for each in ahead), present.min_c)


def _later(now: StepInput, hours: float) -> StepInput:
    """The clock so many hours on. The next day is taken to be no public holiday."""
    days, hour = divmod(now.hour + hours + 1e-9, 24)
    if not days:
        return now._replace(hour=hour)
    return now._replace(
        hour=hour, series={DAY_TYPE: (now.series.get(DAY, 0) + days + _WEEKDAY_OF_DAY_0) % 7}
    )
