"""The tables of a site's further assets."""

import re
from abc import abstractmethod
from typing import TYPE_CHECKING, Self

from pydantic import field_validator, model_validator

from wattahead.mpc.equipment.asset import Asset
from wattahead.mpc.equipment.generator import Generator
from wattahead.mpc.equipment.store import Store
from wattahead.pipelines.config.assets import StorageSection
from wattahead.pipelines.config.section import NonNegative, Positive, Section

if TYPE_CHECKING:
    from wattahead.pipelines.config.schema import Site

# An asset's columns start with its name, and must not be taken for the site's own.
_TAKEN = {"battery", "grid", "pv", "wind", "load", "curtailed", "unserved", "excess", "max_export"}
_TAKEN |= {"energy", "peak", "wear", "initial", "final"}


class AssetSection(Section):
    name: str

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
    def build(self, site: "Site") -> Asset:
        """The asset that the table describes."""


class StoreSection(AssetSection, StorageSection):
    wear_cost_per_kwh: NonNegative = 0.0
    ramp_weight: NonNegative = 0.0

    def build(self, site: "Site") -> Store:
        costs = self.wear_cost_per_kwh, self.ramp_weight
        return Store(self.name, self.storage(), self.initial_soc, *costs)


class GeneratorSection(AssetSection):
    max_kw: Positive
    cost_per_kwh: NonNegative
    min_kw: NonNegative = 0.0
    cost_per_hour: NonNegative = 0.0
    cost_per_switch: NonNegative = 0.0
    power_weight: NonNegative = 0.0
    auto_start: bool = True
    initially_on: bool = False

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if self.min_kw > self.max_kw:
            raise ValueError(f"Set min_kw ({self.min_kw}) to at most max_kw ({self.max_kw})")
        return self

    def build(self, site: "Site") -> Generator:
        return Generator(**self.model_dump())
