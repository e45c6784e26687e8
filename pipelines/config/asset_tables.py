"""The tables of the assets that follow set-points of their own."""

import re
from abc import abstractmethod
from datetime import timedelta
from pathlib import Path
from typing import Protocol, Self

from pydantic import field_validator, model_validator

from wattahead.mpc.assets.base import DispatchableAsset
from wattahead.mpc.assets.generator import Generator
from wattahead.mpc.assets.store import Store
from wattahead.mpc.modes import Outage
from wattahead.pipelines.config.assets import StorageSection
from wattahead.pipelines.config.control import ControlSection
from wattahead.pipelines.config.section import NonNegative, Positive, Section

# An asset's columns start with its name, and must not be taken for the site's own.
_TAKEN = {"battery", "grid", "pv", "wind", "load", "curtailed", "unserved", "excess", "max_export"}
_TAKEN |= {"energy", "peak", "wear", "initial", "final"}


class SiteFacts(Protocol):
    """What a table may ask of the site that it is part of."""

    @property
    def timezone(self) -> str: ...
    @property
    def path(self) -> Path: ...
    @property
    def store_path(self) -> Path: ...
    @property
    def step(self) -> timedelta: ...
    @property
    def horizon_steps(self) -> int: ...
    @property
    def control(self) -> ControlSection: ...
    @property
    def outages(self) -> tuple[Outage, ...]: ...


class AssetSection(Section):
    name: str
    """The start of its columns' names, as `diesel` is of `diesel_kw`. Use small letters, digits and
    "_"."""

    @field_validator("name")
    @classmethod
    def _names_columns(cls, name: str) -> str:
        if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name) or name.endswith(
            ("_min", "_max", "_setpoint")
        ):
            raise ValueError(
                'It names columns, so use small letters, digits and "_", like "diesel_2", with no '
                "_min, _max or _setpoint at the end"
            )
        if name in _TAKEN:
            raise ValueError("The site's own columns use that name. Choose another")
        return name

    @abstractmethod
    def build(self, site: SiteFacts) -> DispatchableAsset:
        """The asset that the table describes."""


class StoreSection(AssetSection, StorageSection):
    wear_cost_per_kwh: NonNegative = 0.0
    """The cost of wear, which is billed on each kWh that the store gives."""
    ramp_weight: NonNegative = 0.0
    """The cost per hour of the squared change of its power in kW from one step to the next. It is
    not billed."""

    def build(self, site: SiteFacts) -> Store:
        own = self.model_dump(include={"name", "wear_cost_per_kwh", "ramp_weight"})
        return Store(**self.parameters(), **own)


class GeneratorSection(AssetSection):
    max_kw: Positive
    """The most that it gives."""
    cost_per_kwh: NonNegative
    """The cost of the energy that it gives."""
    min_kw: NonNegative = 0.0
    """The least that it gives while it runs."""
    cost_per_hour: NonNegative = 0.0
    """The cost of each hour in which it runs."""
    cost_per_switch: NonNegative = 0.0
    """The cost of each start and of each stop, in the tariff's currency."""
    power_weight: NonNegative = 0.0
    """The cost per hour of its squared power in kW. It is not billed."""
    auto_start: bool = True
    """Whether it starts by itself when load would be shed. If not, only a plan starts it, and with
    no grid and no plan it runs all the time."""
    initially_on: bool = False
    """Whether it runs at the start of a backtest."""

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if self.min_kw > self.max_kw:
            raise ValueError(f"Set min_kw ({self.min_kw}) to at most max_kw ({self.max_kw})")
        return self

    def build(self, site: SiteFacts) -> Generator:
        return Generator(**self.model_dump())
