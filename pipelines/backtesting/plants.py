"""A site file's hardware, as the plant that controllers and the simulator see."""

from collections.abc import Mapping
from dataclasses import fields, replace

from wattahead.errors import InputError, suggest
from wattahead.mpc.assets import Aims, Charges, Grid, Plant
from wattahead.mpc.equipment.generator import Generator
from wattahead.mpc.equipment.store import Store
from wattahead.mpc.flexible.modes import Community
from wattahead.mpc.flexible.requests import Requested
from wattahead.pipelines.backtesting.prices import tariff_of
from wattahead.pipelines.config import Site
from wattahead.pipelines.config.bank import units_of
from wattahead.pipelines.config.flexible import outages_of
from wattahead.pipelines.config.tariff import TariffSection


def priced(site: Site) -> Site:
    """The site, with prices of zero if it has neither a grid nor a tariff."""
    if site.tariff or site.grid.connected:
        return site
    return site.model_copy(update={"tariff": TariffSection(import_price=0.0)})


def plant_of(site: Site) -> Plant:
    if site.battery is None:
        raise InputError(f"{site.path}: there is nothing to control. Add a [battery] table.")
    control, units = site.control, units_of(site.battery)
    if len(units) > 1 and not all(unit.storage().is_plain for unit in units):
        raise InputError(
            f"{site.path}: several [[battery]] tables are planned as one, which cannot keep their "
            "lines, self-discharge or weights. Keep one [battery], and list the rest as [[store]]."
        )
    battery = replace(site.battery.storage(), reserve_soc=control.reserve_soc)
    if battery.reserve_soc >= battery.max_soc:
        raise InputError(f"{site.path}: set control.reserve_soc below battery.max_soc.")
    substeps, rest = divmod(site.step, control.plant_step or site.step)
    if rest:
        raise InputError(
            f"{site.path}: control.plant_step does not divide step. Choose one that does."
        )
    if site.cells and (
        battery.self_discharge_per_day or battery.charge_lines or battery.discharge_lines
    ):
        raise InputError(
            f"{site.path}: the battery's lines and self-discharge are no part of the model of "
            "[cells]. Remove one or the other."
        )
    outages_of(site)
    tariff = tariff_of(priced(site))
    plant = Plant(
        battery,
        Grid(**site.grid.model_dump(exclude={"unserved_cost_per_kwh"})),
        site.step_hours,
        Charges(
            tariff.peak_charge_per_kw,
            tariff.wear_cost_per_kwh,
            site.grid.unserved_cost_per_kwh,
            site.cells.capacity_cost_per_kwh if site.cells else 0.0,
        ),
        assets=tuple(table.build(site) for table in site.equipment),
        ratings_kw={name: each.peak_kw for name, each in site.renewables.items()},
        aims=Aims(**control.model_dump(include={each.name for each in fields(Aims)})),
        substeps=substeps,
        charge_target=site.charge_target.build() if site.charge_target else None,
    )
    for name in control.droop or ():
        if name not in plant.droop_gains_kw:
            hint = suggest(name, list(plant.droop_gains_kw))
            raise InputError(f"{site.path}: control.droop names '{name}', which is no unit. {hint}")
    return replace(plant, droop=control.droop)


def require_island(site: Site, controller: str, by_droop: bool) -> None:
    """Refuse a site that a controller for islands of stores and generators cannot run."""
    plant, start = plant_of(site), f"{site.path}: {controller}"
    if plant.grid.connected:
        raise InputError(
            f"{start} is for a site with no grid. Set grid.connected = false, or use mpc."
        )
    for asset in plant.assets:
        if not isinstance(asset, Store | Generator):
            raise InputError(
                f"{start} runs only stores and generators, not '{asset.name}'. Use mpc."
            )
    for name, gain in (plant.droop or {}).items():
        if by_droop and not gain:
            raise InputError(
                f"{start} needs every unit to share. Set control.droop.{name} above 0."
            )


def check_state(plant: Plant, state: Mapping[str, float]) -> None:
    for key, value in state.items():
        if key not in plant.states:
            raise InputError(f"The site has no state '{key}'. {suggest(key, list(plant.states))}")
        _, least, most, whole = plant.states[key]
        if not least <= value <= most or (whole and value % 1):
            kind = "a whole number" if whole else "a number"
            raise InputError(
                f"{key} = {value:g} is not possible. Give {kind} from {least:g} to {most:g}."
            )


def check_requests(plant: Plant, state: Mapping[str, float], now_s: float) -> None:
    for asset in plant.assets:
        if isinstance(asset, Requested):
            _, deadline, needed = asset.request_keys
            if state.get(needed) and state.get(deadline, 0) <= now_s:
                raise InputError(
                    f"{needed} has no deadline ahead. Give {deadline} too, in seconds since 1970; "
                    f"the plan starts at {now_s:.0f}."
                )


def assumed_state(plant: Plant, state: Mapping[str, float]) -> str:
    """A warning that names the assets' states that were not given, or nothing."""
    # Where no request is given, there is none.
    measured = (asset for asset in plant.assets if not isinstance(asset, Requested | Community))
    lacking = [key for asset in measured for key in asset.states() if key not in state]
    taken = ", ".join(f"{key} = {plant.states[key].initial:g}" for key in lacking)
    return taken and f"Part of the state is not given, so the plan assumes {taken}."
