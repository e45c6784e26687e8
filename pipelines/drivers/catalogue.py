"""Make the driver that a site file asks for."""

from dataclasses import replace

from wattahead.errors import InputError, suggest
from wattahead.mpc.capabilities import Ratings
from wattahead.mpc.system import System
from wattahead.pipelines.config import Site
from wattahead.pipelines.config.drivers import PluginDriverSection
from wattahead.pipelines.config.system import system_of
from wattahead.pipelines.drivers.base import Driver
from wattahead.pipelines.drivers.evcc import EvccDriver
from wattahead.pipelines.drivers.home_assistant import HomeAssistantDriver
from wattahead.pipelines.drivers.sunspec import SunSpecDriver
from wattahead.pipelines.drivers.victron import VictronDriver
from wattahead.plugins import load_plugin, plugin_names

_DRIVERS: dict[str, type[Driver]] = {
    "evcc": EvccDriver,
    "sunspec": SunSpecDriver,
    "victron": VictronDriver,
}


def driven_system_of(site: Site) -> System:
    """The site's system, with what its driver can tell the battery."""
    system, driver = system_of(site), driver_of(site)
    return replace(system, capabilities=driver.capabilities) if driver else system


def driver_of(site: Site) -> Driver | None:
    if site.battery is None or not (tables := site.service.driver_tables()):
        return None
    ((name, table),) = tables.items()
    ratings = Ratings(site.battery.max_charge_kw, site.battery.max_discharge_kw)
    if name in _DRIVERS:
        return _DRIVERS[name](table, ratings)
    if not isinstance(table, PluginDriverSection):
        return HomeAssistantDriver(site.service.home_assistant, ratings)
    name = table.name
    if name not in (known := plugin_names("drivers")):
        remedy = suggest(name, known) if known else "Install the package that offers it."
        raise InputError(f"{site.path}: there is no driver '{name}'. {remedy}")
    return load_plugin("drivers", name, Driver)(dict(table.options), ratings)  # type: ignore[type-abstract]
