"""A hot-water tank, heated by an element or by a heat pump."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from wattahead.errors import InputError
from wattahead.mpc.assets.thermal_store import ThermalStore, Timetable
from wattahead.mpc.outlook import OUTDOOR, Outlook, StepInput
from wattahead.mpc.physics.heat import (
    WATER_KWH_PER_LITRE_K,
    Cop,
    StepResponse,
    Values,
    cop_at,
    step_response,
)
from wattahead.mpc.windows import Window, clock_range

# However much is drawn, the tank is then full of water from the mains.
_MAINS_C = 10.0


@dataclass(frozen=True)
class Draw(Window):
    """Hot water that is used evenly over some hours of the site's clock.

    Parameters
    ----------
    hours, days, months
        As for a tariff's `Period`.
    heat_kwh
        The heat that it takes each time. 100 litres at 40 °C, from mains at 10 °C, are 3.5 kWh.

    Examples
    --------
    >>> Draw("07:00-07:30", heat_kwh=2.0).heat_kwh
    2.0
    """

    heat_kwh: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.heat_kwh < math.inf:
            raise InputError("Give the draw a heat_kwh above 0")

    def heat_kw(self, calendar: Outlook, hours: float) -> np.ndarray:
        """The mean over each step, also of a draw that is shorter than a step."""
        start, end = clock_range(self.hours)
        length = end - start if end > start else end - start + 24
        hour = np.zeros(len(calendar)) if calendar.hour is None else calendar.hour
        overlap = sum(
            np.clip(np.minimum(hour + hours, first + length) - np.maximum(hour, first), 0, None)
            for first in (start - 24, start)
        )
        is_its_day = replace(self, hours="00:00-24:00").covers(calendar)
        return is_its_day * self.heat_kwh * overlap / length / hours


@dataclass(frozen=True)
class HotWaterTank(ThermalStore):
    """A tank of fully mixed water. A mixing valve makes each draw take the same heat.

    Parameters
    ----------
    name
        The start of its columns' names, as in `tank_kw` and `tank_temp_c`. Its power is negative.
    max_kw
        The most electric power that it takes, in kW.
    volume_l
        Its content, in litres.
    draws
        The `Draw`s that come back.
    cop
        1 for an element. For a heat pump, a number, or pairs of outdoor °C and COP.
    loss_kw_per_k, room_c
        Its standing loss, and the temperature around it in °C.
    min_c, max_c, comfort, margin_k, initial_c
        As for a `HeatPump`. A comfort period can ask for a weekly 60 °C against legionella.
    thermostat_margin_k
        Without a plan, its thermostat holds it this far above `min_c`, but within the band.

    Examples
    --------
    >>> tank = HotWaterTank("tank", 2, 200, draws=[Draw("07:00-08:00", heat_kwh=3)])
    >>> tank.min_c, tank.max_c
    (45.0, 65.0)
    """

    name: str
    max_kw: float
    volume_l: float
    _: KW_ONLY
    draws: Sequence[Draw] = ()
    cop: Cop = 1.0
    loss_kw_per_k: float = 0.0015
    room_c: float = 18.0
    min_c: float = 45.0
    max_c: float = 65.0
    thermostat_margin_k: float = 10.0

    discomfort_metric = "hot_water_degree_hours"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "draws", tuple(self.draws))
        for key in ("max_kw", "volume_l"):
            self._require(0 < getattr(self, key) < math.inf, f"set {key} to a number above 0")
        for key in ("loss_kw_per_k", "thermostat_margin_k"):
            self._require(0 <= getattr(self, key) < math.inf, f"set {key} to 0 or more")
        self._require(-40 <= self.room_c <= 60, "give room_c in °C, from -40 to 60")
        self._check_cop("cop")

    @property
    def rating_kw(self) -> float:
        return self.max_kw

    @property
    def weather(self) -> tuple[str, ...]:
        return (OUTDOOR,) if isinstance(self.cop, Sequence) else ()

    def response(self, hours: float) -> StepResponse:
        return step_response(self.volume_l * WATER_KWH_PER_LITRE_K, self.loss_kw_per_k, hours)

    def timetable(self, calendar: Outlook, hours: float) -> Timetable:
        found = super().timetable(calendar, hours)
        drawn_kw = sum((draw.heat_kw(calendar, hours) for draw in self.draws), found.drawn_kw)
        return found._replace(drawn_kw=drawn_kw)

    def heat_flows(
        self, timetable: Timetable, outdoor_c: Values, pv_kw: Values
    ) -> tuple[Values, Values, Values]:
        return self.room_c, -timetable.drawn_kw, cop_at(self.cop, outdoor_c)

    def thermostat_c(self, now: StepInput) -> float:
        timetable = self._timetable_at(now)
        return min(timetable.min_c + self.thermostat_margin_k, timetable.max_c)

    def _end_c(self, start_c: float, taken_kw: float, now: StepInput) -> float:
        return max(super()._end_c(start_c, taken_kw, now), min(start_c, _MAINS_C, self.room_c))
