"""The `[[heat_pump]]` and `[[hot_water]]` tables. Their assets check the values."""

from abc import abstractmethod
from typing import Any, Self

from pydantic import Field, model_validator

from wattahead.errors import InputError
from wattahead.mpc.assets.heat_pump import HeatPump
from wattahead.mpc.assets.hot_water import Draw, HotWaterTank
from wattahead.mpc.assets.thermal_store import ComfortPeriod, ThermalStore
from wattahead.pipelines.config.asset_tables import AssetSection, SiteFacts
from wattahead.pipelines.config.section import NonNegative, Positive
from wattahead.pipelines.config.window import Months, WindowSection


class ComfortSection(WindowSection):
    min_c: float | None = None
    """The lowest temperature at these times. The default is the asset's own."""
    max_c: float | None = None
    """The highest temperature at these times. The default is the asset's own."""


class DrawSection(WindowSection):
    heat_kwh: Positive
    """The heat that is drawn each time. 100 litres at 40 °C are 3.5 kWh."""


class ThermalSection(AssetSection):
    """A key that is left out has the asset's default."""

    max_kw: Positive
    """The most electric power that it takes."""
    cop: Any = None
    """The heat given for each kWh of electricity: a number, or pairs of outdoor °C and COP like
    `[[-7, 2.5], [7, 4.0]]`. A tank's default is 1, and a building that is only cooled has none."""
    comfort: list[ComfortSection] = Field(default_factory=list)
    """Another comfort band for some hours, days and months. Where several overlap, the last one
    wins."""
    margin_k: NonNegative = 0.0
    """How far inside the comfort band plans stay, to allow for the model's error."""
    initial_c: float | None = None
    """The temperature at the start of a backtest. The default is the middle of the band."""

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        try:
            self.build()
        except InputError as error:
            raise ValueError(str(error).rstrip(".")) from None
        return self

    @abstractmethod
    def build(self, site: SiteFacts | None = None) -> ThermalStore: ...

    def _parameters(self) -> dict[str, Any]:
        comfort = [ComfortPeriod(**each.arguments()) for each in self.comfort]
        return self.model_dump(exclude_none=True) | {"comfort": comfort}


class HeatPumpSection(ThermalSection):
    capacity_kwh_per_k: Positive
    """The building's heat capacity. `wattahead fit-building` finds it from measurements."""
    loss_kw_per_k: Positive
    """The building's heat loss coefficient."""
    min_c: float
    """The lowest indoor temperature that is comfortable."""
    max_c: float
    """The highest indoor temperature that is comfortable."""
    cooling_cop: Any = None
    """The heat removed for each kWh of electricity, written like `cop`. Without it, the unit does
    not cool."""
    cooling_months: Months | None = None
    """The months in which a unit with both COPs cools. It heats in the others."""
    gain_kw: NonNegative | None = None
    """The heat from people and appliances. The default is 0."""
    solar_gain: NonNegative | None = None
    """The heat from the sun, in kW for each kW of PV output. The default is 0."""
    preheat_hours: NonNegative | None = None
    """How long before a stricter band the thermostat starts when there is no plan. The default is
    2."""

    def build(self, site: SiteFacts | None = None) -> HeatPump:
        return HeatPump(**self._parameters())


class HotWaterSection(ThermalSection):
    volume_l: Positive
    """The tank's content."""
    draws: list[DrawSection] = Field(default_factory=list)
    """Hot water that is used evenly over some hours."""
    loss_kw_per_k: NonNegative | None = None
    """The tank's standing loss. The default is 0.0015."""
    room_c: float | None = None
    """The temperature around the tank. The default is 18."""
    min_c: float | None = None
    """The lowest temperature that the water may have. The default is 45."""
    max_c: float | None = None
    """The highest temperature that the water may have. The default is 65."""
    thermostat_margin_k: NonNegative | None = None
    """How far above `min_c` the thermostat holds the tank when there is no plan. The default is
    10."""

    def build(self, site: SiteFacts | None = None) -> HotWaterTank:
        draws = [Draw(**each.arguments()) for each in self.draws]
        return HotWaterTank(**self._parameters() | {"draws": draws})
