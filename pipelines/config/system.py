"""A site file's tables as the system and the controllers that the core works with."""

from dataclasses import replace
from itertools import pairwise

from wattahead.errors import InputError, naming, suggest
from wattahead.mpc.assets.base import Asset
from wattahead.mpc.assets.battery import Battery
from wattahead.mpc.assets.inverter import Inverter
from wattahead.mpc.assets.renewable import PV, Wind
from wattahead.mpc.controllers.base import Controller
from wattahead.mpc.controllers.registry import controller_named
from wattahead.mpc.costs.base import CostTerm
from wattahead.mpc.costs.mode_changes import ModeChanges
from wattahead.mpc.costs.quadratic import CurtailmentPenalty
from wattahead.mpc.costs.unserved_load import UnservedLoad
from wattahead.mpc.costs.wear import CapacityLoss
from wattahead.mpc.system import System
from wattahead.pipelines.config.bank import units_of
from wattahead.pipelines.config.schema import Site


def is_controllable(site: Site) -> bool:
    """Whether the site file has something to control, and a cost to control it by."""
    return bool((site.battery or site.equipment) and (site.tariff or not site.grid.connected))


def system_of(site: Site) -> System:
    with naming(site.path):
        if not (site.battery or site.equipment):
            raise InputError("there is nothing to control. Add a [battery] table.")
        substeps, rest = divmod(site.step, site.control.plant_step or site.step)
        if rest:
            raise InputError("control.plant_step does not divide step. Choose one that does.")
        system = System(_assets(site), _costs(site), step_hours=site.step_hours, substeps=substeps)
        for name in site.control.droop or ():
            if name not in system.droop_gains_kw:
                hint = suggest(name, system.droop_gains_kw)
                raise InputError(f"control.droop names '{name}', which is no unit. {hint}")
        return replace(system, droop=site.control.droop)


def controller_of(site: Site, name: str, coverage: float | None = None) -> Controller:
    """The controller of this name with the site's settings, once it is seen to suit the site."""
    settings = site.control.settings()
    controller = controller_named(name, settings | ({"coverage": coverage} if coverage else {}))
    if is_controllable(site):
        system = system_of(site)
        with naming(site.path):
            controller.bind(system)
    return controller


def _assets(site: Site) -> list[Asset]:
    _check_outages(site)
    assets: list[Asset] = [PV(site.pv.peak_kw, site.pv.switchable)] if site.pv else []
    assets += [Inverter(site.inverter.max_ac_kw)] if site.inverter else []
    assets += [Wind(site.wind.peak_kw)] if site.wind else []
    assets += [_battery(site)] if site.battery else []
    assets += [site.grid.build(site.outages)] if site.grid.connected else []
    return assets + [table.build(site) for table in site.equipment]


def _battery(site: Site) -> Battery:
    assert site.battery
    units = [unit.build() for unit in units_of(site.battery)]
    if len(units) > 1 and any(
        _has_finer_physics(unit) or unit.has_weights or unit.value_per_kwh is not None
        for unit in units
    ):
        raise InputError(
            "several [[battery]] tables are planned as one, which cannot keep their lines, "
            "self-discharge or weights. Keep one [battery], and list the rest as [[store]]."
        )
    battery = site.battery.build()
    if site.control.reserve_soc >= battery.max_soc:
        raise InputError("set control.reserve_soc below battery.max_soc.")
    if site.cells and (_has_finer_physics(battery) or battery.running_loss_kw):
        raise InputError(
            "the battery's lines, self-discharge and running loss are no part of the model of "
            "[cells]. Remove one or the other."
        )
    return replace(battery, reserve_soc=site.control.reserve_soc)


def _has_finer_physics(battery: Battery) -> bool:
    return bool(battery.self_discharge_per_day or battery.charge_lines or battery.discharge_lines)


def _costs(site: Site) -> list[CostTerm]:
    if site.grid.connected and site.tariff is None:
        raise InputError("a bill needs prices. Add [tariff] with an import_price.")
    if site.tariff and (site.tariff.peak_charge_interval or site.step) % site.step:
        raise InputError(
            "tariff.peak_charge_interval is no whole number of steps, so its peaks cannot be seen. "
            "Choose a step that divides it."
        )
    control, costs = site.control, site.tariff.build() if site.tariff else []
    if site.grid.unserved_cost_per_kwh:
        costs.append(UnservedLoad(site.grid.unserved_cost_per_kwh))
    if site.cells and site.cells.capacity_cost_per_kwh:
        costs.append(CapacityLoss(site.cells.capacity_cost_per_kwh))
    if control.mode_change_cost is not None:
        costs.append(ModeChanges(control.mode_change_cost))
    if site.charge_target:
        costs.append(site.charge_target.build())
    if control.curtailment_weight:
        rating_kw = sum(each.peak_kw for each in site.renewables.values())
        from_rating = control.curtailment_from == "rating"
        costs.append(CurtailmentPenalty(control.curtailment_weight, rating_kw, from_rating))
    return costs + [table.build(site) for table in site.cost]


def _check_outages(site: Site) -> None:
    outages = site.outages
    if outages and not site.grid.unserved_cost_per_kwh:
        raise InputError(
            "in an [[outage]], a blackout would look like a saving. Add "
            "grid.unserved_cost_per_kwh, well above the price of energy."
        )
    if any(later.start_s < earlier.end_s for earlier, later in pairwise(outages)):
        raise InputError("two [[outage]] tables overlap. End one as the next starts.")
    if len(site.community) > 1:
        raise InputError("a site has one [community]. Join the tables into one.")
    most_kw = max((abs(each.community_kw) for each in outages), default=0)
    if most_kw > sum(table.max_kw for table in site.community):
        raise InputError(
            f"an outage's community_kw is {most_kw:g}, which no link carries. Add [community] "
            "with a max_kw of that or more."
        )
