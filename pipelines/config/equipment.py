"""The kinds of dispatchable asset that a site file may list."""

from typing import Annotated, Self, TypeVar

from pydantic import BeforeValidator, model_validator

from wattahead.pipelines.config.asset_tables import AssetSection, GeneratorSection, StoreSection
from wattahead.pipelines.config.flexible import (
    ApplianceSection,
    CommunitySection,
    FlexibleLoadSection,
    VirtualStoreSection,
)
from wattahead.pipelines.config.heat import HeatPumpSection, HotWaterSection
from wattahead.pipelines.config.plugin_tables import PluginAssetSection
from wattahead.pipelines.config.section import Section

Table = TypeVar("Table")
Tables = Annotated[list[Table], BeforeValidator(lambda x: x if isinstance(x, list) else [x])]
"""Any number of `[[kind]]` tables, or one `[kind]`."""


class Equipment(Section):
    """One field a kind. They meet a deficit in this order, so demand gives way last."""

    store: Tables[StoreSection] = []  # noqa: RUF012
    """A store beside the battery, with a set-point of its own. For hydrogen, charging is the
    electrolyser and discharging is the fuel cell."""
    generator: Tables[GeneratorSection] = []  # noqa: RUF012
    """An engine, or a fuel cell whose hydrogen is bought."""
    virtual_store: Tables[VirtualStoreSection] = []  # noqa: RUF012
    """Demand that can be brought forward or put off, which is planned like a store."""
    hot_water: Tables[HotWaterSection] = []  # noqa: RUF012
    """A tank of fully mixed hot water. The measured `load_kw` must leave its heater out."""
    heat_pump: Tables[HeatPumpSection] = []  # noqa: RUF012
    """A building with a heat pump or an air conditioner. The measured `load_kw` must leave that
    unit out."""
    flexible_load: Tables[FlexibleLoadSection] = []  # noqa: RUF012
    """A load that can pause and needs some energy by a deadline, such as a car. The measured
    `load_kw` must leave it out."""
    appliance: Tables[ApplianceSection] = []  # noqa: RUF012
    """A load that runs its cycle without a pause, such as a dishwasher. The measured `load_kw` must
    leave it out."""
    asset: Tables[PluginAssetSection] = []  # noqa: RUF012
    """An asset from a plug-in. Its other keys are the fields of the plug-in's dataclass."""
    community: Tables[CommunitySection] = []  # noqa: RUF012
    """A link over which the site exchanges power with its neighbours during an outage."""

    @property
    def equipment(self) -> list[AssetSection]:
        return [table for kind in Equipment.model_fields for table in getattr(self, kind)]

    @property
    def heated(self) -> list[str]:
        """The names of the assets that have a temperature."""
        return [table.name for table in (*self.hot_water, *self.heat_pump)]

    @model_validator(mode="after")
    def _named_apart(self) -> Self:
        names = [table.name for table in self.equipment]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"Two assets have the name '{name}'. Give each its own")
        return self
