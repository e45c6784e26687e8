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
    max_c: float | None = None


class DrawSection(WindowSection):
    heat_kwh: Positive


class ThermalSection(AssetSection):
    """A key that is left out has the asset's default."""

    max_kw: Positive
    cop: Any = None
    comfort: list[ComfortSection] = Field(default_factory=list)
    margin_k: NonNegative = 0.0
    initial_c: float | None = None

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
    loss_kw_per_k: Positive
    min_c: float
    max_c: float
    cooling_cop: Any = None
    cooling_months: Months | None = None
    gain_kw: NonNegative | None = None
    solar_gain: NonNegative | None = None
    preheat_hours: NonNegative | None = None

    def build(self, site: SiteFacts | None = None) -> HeatPump:
        return HeatPump(**self._parameters())


class HotWaterSection(ThermalSection):
    volume_l: Positive
    draws: list[DrawSection] = Field(default_factory=list)
    loss_kw_per_k: NonNegative | None = None
    room_c: float | None = None
    min_c: float | None = None
    max_c: float | None = None
    thermostat_margin_k: NonNegative | None = None

    def build(self, site: SiteFacts | None = None) -> HotWaterTank:
        draws = [Draw(**each.arguments()) for each in self.draws]
        return HotWaterTank(**self._parameters() | {"draws": draws})
