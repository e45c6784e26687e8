"""A site, as its `site.toml` describes it."""

import logging
import math
import re
import unicodedata
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Self

import pandas as pd
from pydantic import Field, PrivateAttr, field_validator, model_validator

from wattahead.errors import naming, suggest
from wattahead.features import clock, screening
from wattahead.features.pv_array import Array
from wattahead.features.readers.zones import zone_names
from wattahead.features.resample import KNOWN_AT
from wattahead.mpc.modes import Outage
from wattahead.pipelines.config.absence import AwaySection
from wattahead.pipelines.config.assets import (
    GridSection,
    InverterSection,
    PvSection,
    RenewableSection,
)
from wattahead.pipelines.config.bank import Batteries
from wattahead.pipelines.config.control import ControlSection
from wattahead.pipelines.config.data import DataSection
from wattahead.pipelines.config.equipment import Equipment, Tables
from wattahead.pipelines.config.flexible import ChargeTargetSection, OutageSection
from wattahead.pipelines.config.physics import ArraySection, CellsSection
from wattahead.pipelines.config.plugin_tables import PluginCostSection
from wattahead.pipelines.config.price_feed import PriceFeedSection
from wattahead.pipelines.config.section import Duration, from_home
from wattahead.pipelines.config.service import ServiceSection
from wattahead.pipelines.config.tariff import TariffSection
from wattahead.pipelines.config.training import TrainingSection
from wattahead.pipelines.config.weather import WeatherSection
from wattahead.pipelines.storage.folders import file_name, state_folder
from wattahead.pipelines.storage.measurement_steps import StepValues, grid_anchor, overlay, to_steps
from wattahead.pipelines.storage.measurement_store import MeasurementStore

log = logging.getLogger(__name__)

FORMAT = 1


def require_usable_name(name: str) -> None:
    letters = "".join(c for c in name if not unicodedata.category(c).startswith("M"))
    if len(name) > 100 or not re.fullmatch(r"\w([\w .-]*\w)?", letters):
        raise ValueError(
            "It names the site's models, so use up to 100 letters, digits, spaces, '-', '_' "
            "and '.', with a letter or digit at each end"
        )


class Site(Equipment):
    """A validated site file. `load_site` makes one; docs/reference/site-file.md lists the keys."""

    format: int = FORMAT
    """The version of this file format."""
    name: str
    """The site's name. Its models are registered as `<name>-pv`, `<name>-load` and
    `<name>-wind`."""
    timezone: str
    """The site's IANA time zone, like "Europe/Berlin". Tariffs, habits and the dates that you type
    follow its clock."""
    latitude: Annotated[float, Field(ge=-90, le=90)]
    """The site's latitude, in degrees north."""
    longitude: Annotated[float, Field(ge=-180, le=180)]
    """The site's longitude, in degrees east."""
    holidays: str | None = None
    """Whose public holidays apply, as an ISO 3166 code like "DE" or "DE-BB", or "none". The default
    is the time zone's country."""
    step: Duration = timedelta(minutes=15)
    """The length of one step of forecasts and plans. It must divide an hour."""
    horizon: Duration = timedelta(hours=24)
    """How far forecasts and plans look ahead, from two steps to 7 days."""
    data: DataSection = DataSection()
    """Where the measurements are and how to read them. It may be left out if there is a
    `[service]`. Most exports need only `files`."""
    pv: PvSection | None = None
    """The PV plant, whose power is the column `pv_kw`. Leave it out for a site with no PV, or with
    only a net meter."""
    inverter: InverterSection | None = None
    """A hybrid inverter that the PV and the battery share."""
    wind: RenewableSection | None = None
    """A wind turbine, whose power is the column `wind_kw`."""
    weather: WeatherSection | None = None
    """Where the weather forecasts come from."""
    battery: Batteries = None
    """The site's battery. Several `[[battery]]` tables are planned as one battery. They cannot have
    lines, weights, self-discharge or a value per kWh."""
    cells: CellsSection | None = None
    """With this table, backtests simulate the battery cell by cell, with its ageing."""
    pv_array: ArraySection | None = None
    """A single-diode model, which gives the PV's power from `ghi_w_m2` where the files have no
    `pv_kw`."""
    charge_target: ChargeTargetSection | None = None
    """Costs that hold the battery near a state of charge. They steer the plan and are not
    billed."""
    grid: GridSection = GridSection()
    """The grid connection. Without this table, it has no limits."""
    outage: Tables[OutageSection] = []  # noqa: RUF012
    """A period in which backtests take the grid to be down. It needs
    `grid.unserved_cost_per_kwh`."""
    away: Tables[AwaySection] = []  # noqa: RUF012
    """A period in which the site is unoccupied. Its load is forecast as that of an empty site."""
    tariff: TariffSection | None = None
    """What energy costs and earns. Plans and backtests need it, unless the site has no grid."""
    cost: Tables[PluginCostSection] = []  # noqa: RUF012
    """A cost term from a plug-in. Its other keys are the fields of the plug-in's dataclass."""
    price_feed: Tables[PriceFeedSection] = []  # noqa: RUF012
    """An online source that fills a price column."""
    control: ControlSection = ControlSection()
    """What the controller aims at, and how careful it is."""
    training: TrainingSection = TrainingSection()
    """Which forecasters are trained, and how."""
    service: ServiceSection = ServiceSection()
    """What `wattahead serve` connects to, and how often it retrains."""

    _path: Path = PrivateAttr(default=Path("site.toml"))

    @field_validator("format")
    @classmethod
    def _known_format(cls, version: int) -> int:
        if version != FORMAT:
            raise ValueError(f"This release reads format {FORMAT}; upgrade Wattahead")
        return version

    @field_validator("name")
    @classmethod
    def _usable_name(cls, name: str) -> str:
        # macOS writes "ü" as a letter and a separate accent. Both forms must name the same models.
        if any(map(unicodedata.combining, name)):
            name = unicodedata.normalize("NFC", name)
        require_usable_name(name)
        return name

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, zone: str) -> str:
        zones = zone_names().values()
        if zone in zones:
            return zone
        same_city = sorted(z for z in zones if z.lower().endswith(zone.lower().split("/")[-1]))
        hint = suggest(zone, zones) if not same_city else f"Did you mean '{same_city[0]}'?"
        raise ValueError(hint if hint.endswith("?") else 'Use an IANA zone, like "Europe/Berlin"')

    @field_validator("holidays")
    @classmethod
    def _known_region(cls, region: str) -> str:
        try:
            if region != "none":
                clock.holiday_dates(region, 2024)
        except NotImplementedError:
            raise ValueError('Use an ISO 3166 code, like "DE" or "DE-BB", or "none"') from None
        return region

    @field_validator("step")
    @classmethod
    def _divides_the_hour(cls, step: timedelta) -> timedelta:
        if timedelta(hours=1) % step:
            raise ValueError('Use a step that divides an hour, like "5min", "15min" or "1h"')
        return step

    @model_validator(mode="after")
    def _whole_steps(self) -> Self:
        if self.horizon % self.step or not 2 * self.step <= self.horizon <= timedelta(days=7):
            raise ValueError("Make horizon a whole number of steps, from two steps to 7 days")
        return self

    @model_validator(mode="after")
    def _array_is_rated(self) -> Self:
        if self.pv_array and not self.pv:
            raise ValueError("[pv_array] needs the array's rating. Add [pv] with its peak_kw")
        return self

    @model_validator(mode="after")
    def _thermometers_have_assets(self) -> Self:
        links = (self.service.mqtt, self.service.home_assistant)
        for key in (key for link in links if link for key in link.sensors):
            if key.endswith("_temp_c") and key.removesuffix("_temp_c") not in self.heated:
                raise ValueError(f"The sensor {key} is of no heat pump or tank. Write NAME_temp_c")
        return self

    @model_validator(mode="after")
    def _has_a_source(self) -> Self:
        if not self.data.files and "service" not in self.model_fields_set:
            key = "data.files" if "data" in self.model_fields_set else "data"
            raise ValueError(
                f"'{key}' is missing. Add it, or add [service] if `wattahead serve` is to be sent "
                "all measurements"
            )
        return self

    @model_validator(mode="after")
    def _driver_has_a_battery(self) -> Self:
        for name in self.service.driver_tables() if self.battery is None else ():
            raise ValueError(f"The driver {name} has nothing to drive. Add [battery]")
        return self

    @model_validator(mode="after")
    def _fetched_prices_are_used(self) -> Self:
        home = self.service.home_assistant
        fetched = [*(home.prices if home else ()), *(feed.column for feed in self.price_feed)]
        for column in fetched:
            if fetched.count(column) > 1:
                raise ValueError(f'Two sources fill the column "{column}". Give each its own')
            if column not in self.price_columns:
                raise ValueError(
                    f'No price is taken from the column "{column}". Name it under [tariff], like '
                    f'import_price = "{column}"'
                )
        for feed in self.price_feed:
            feed.check_currency(self.currency)
        if self.tariff and self.price_feed and self.tariff.published_at is None:
            # Otherwise a backtest would plan with prices that were not yet out.
            latest = max(feed.published_at(self.timezone) for feed in self.price_feed)
            self.__dict__["tariff"] = self.tariff.model_copy(update={"published_at": latest})
        return self

    @property
    def currency(self) -> str:
        return self.tariff.currency if self.tariff else ""

    @property
    def path(self) -> Path:
        return self._path

    @property
    def step_hours(self) -> float:
        return self.step / timedelta(hours=1)

    @property
    def horizon_steps(self) -> int:
        return self.horizon // self.step

    @property
    def holiday_region(self) -> str | None:
        """Whose public holidays apply: as stated, or else the time zone's country."""
        if self.holidays is None:
            return clock.country_of(self.timezone)
        return None if self.holidays == "none" else self.holidays

    @property
    def renewables(self) -> dict[str, RenewableSection]:
        return {name: plant for name, plant in (("pv", self.pv), ("wind", self.wind)) if plant}

    @property
    def targets(self) -> list[str]:
        """What is forecast here. Each has a column `<target>_kw` in the measurements."""
        return [n for n in ("pv", "load", "wind") if n == "load" or n in self.renewables]

    def model_name(self, target: str) -> str:
        """The name under which a target's models are registered."""
        return f"{self.name}-{target}"

    @property
    def price_columns(self) -> list[str]:
        """The data columns that are known ahead: prices, grid limits, and what plug-ins read."""
        names = [*(self.tariff.columns() if self.tariff else ()), *self.grid.columns]
        with naming(self.path):
            names += [name for table in self.asset for name in table.build(self).columns]
            names += [name for table in self.cost for name in table.build(self).columns]
        return list(dict.fromkeys(names))

    @property
    def needed_ahead(self) -> list[str]:
        """Those of `price_columns` in which a blank is a fault: all but the grid's limits."""
        return [name for name in self.price_columns if name not in self.grid.columns]

    @property
    def weather_columns(self) -> list[str]:
        """The measured weather that its assets read. Where it is absent, forecasts stand in."""
        tables = (*self.heat_pump, *self.hot_water, *self.asset)
        with naming(self.path):
            return list(dict.fromkeys(name for each in tables for name in each.build(self).weather))

    @property
    def outages(self) -> tuple[Outage, ...]:
        return tuple(sorted(table.build() for table in self.outage))

    @property
    def columns(self) -> list[str]:
        """The data columns that the site has a use for."""
        powers = [f"{name}_kw" for name in (*self.targets, "grid")]
        return list(dict.fromkeys(powers + self.price_columns + self.weather_columns))

    @property
    def store_path(self) -> Path:
        """The file in which the service keeps what it is sent."""
        if self.service.store:
            return self.path.parent / from_home(self.service.store)
        # The name is whole wherever it fits, as stores that already exist have it.
        fits = len(f"{self.name}.db-wal".encode()) <= 255
        return state_folder() / "measurements" / f"{self.name if fits else file_name(self.name)}.db"

    @property
    def pv_screen(self) -> screening.PvScreen | None:
        if self.pv is None:
            return None
        place, step = (self.latitude, self.longitude), pd.Timedelta(self.step)
        return screening.PvScreen(*place, self.pv.peak_kw, step, "shift" in self.data.accept)

    def filed_measurements(self) -> pd.DataFrame:
        """The data files alone, unscreened. They may lack prices that are fetched or sent."""
        served = "service" in self.model_fields_set
        fed = [feed.column for feed in self.price_feed]
        optional = ["grid_kw", *self.weather_columns, *(self.price_columns if served else fed)]
        required = [name for name in self.columns if name not in optional]
        if self.pv_array:
            required[required.index("pv_kw")] = "ghi_w_m2"
        screen_pv = self.pv_screen.zero_in_the_dark if self.pv_screen else None
        table = self.data.read(self.path, self.timezone, self.step, required, optional, screen_pv)
        if self.pv_array:
            array = Array(**self.pv_array.model_dump())
            table["pv_kw"] = array.power_kw(table.pop("ghi_w_m2").to_numpy(float))
        table = self.pv_screen.complete_load(table) if self.pv_screen else table
        return table.assign(**{name: math.nan for name in self.price_columns if name not in table})

    def measurements(self) -> pd.DataFrame:
        """The data files, the service's store and the price feeds, by step and in UTC.

        Readings that cannot be true are screened, and the log says what was done.
        """
        table = filed = self.filed_measurements()
        if self.store_path.exists():
            with closing(MeasurementStore(self.store_path)) as store:
                stored = to_steps(self, store.readings(), grid_anchor(self, filed))
            table = overlay(self, StepValues.of(self, filed), stored)
        table = self._with_feed_prices(table)
        table, filled = self.pv_screen.apply(table) if self.pv_screen else (table, 0)
        if filled:
            log.info("pv_kw is blank in %d steps while the sun is down; they count as 0.", filled)
        for warning in (
            *screening.dark_pv_warnings(table, self.timezone),
            *screening.price_unit_warnings(table[self.needed_ahead], self.timezone),
        ):
            log.warning(warning)
        table.attrs = filed.attrs
        return table

    def _feed_prices(self, measurements: pd.DataFrame) -> pd.DataFrame:
        """The feeds' prices on the grid of `measurements`, as far as a plan from its end."""
        now, anchor = pd.Timestamp.now("UTC"), grid_anchor(self, measurements)
        start, last = measurements.index[[0, -1]] if len(measurements) else (now, now)
        columns = {}
        for feed in self.price_feed:
            found = feed.prices(self.currency, start, last + self.horizon + 2 * clock.DAY, now)
            columns[feed.column] = found.on_steps(pd.Timedelta(self.step), anchor)
            log.info("%s.", found.credit.rstrip("."))
            if found.fault:
                log.warning(found.fault)
        return pd.concat(columns, axis=1, sort=True)

    def _with_feed_prices(self, table: pd.DataFrame) -> pd.DataFrame:
        if not self.price_feed or (prices := self._feed_prices(table)).empty:
            return table
        prices = prices.assign(**{KNOWN_AT: prices.index + self.step})
        return overlay(self, StepValues.of(self, table), StepValues.of(self, prices))

    def posted_weather(self) -> pd.DataFrame | None:
        """The weather forecasts that the service has stored, if any."""
        if not self.store_path.exists():
            return None
        with closing(MeasurementStore(self.store_path)) as store:
            return store.weather()
