"""The outlook as a solver sees it, once all that needs no solver is settled."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from wattahead.mpc.outlook import Outlook
from wattahead.mpc.system import System


def planning_outlook(system: System, outlook: Outlook) -> Outlook:
    """The outlook with stand-by draw in its load, and without the PV that is better off."""
    if standby_kw := system.battery.standby_kw:
        outlook = replace(outlook, load_kw=outlook.load_kw + standby_kw)
    if not (system.can_switch_pv_off and (outlook.import_price < 0).any()):
        return outlook
    # What pays with everything at rest pays all the more while anything takes power.
    demand_kw = outlook.net_kw + outlook.pv_kw
    is_off = pays_to_switch_pv_off(system, outlook, demand_kw)
    # PV stays on for what the import limit leaves, if the battery is to fill in those steps.
    battery, hours = system.battery, system.step_hours * max(is_off.sum(), 1)
    filling_kw = -battery.power_range_kw(battery.min_soc, hours)[0]
    most_kw = demand_kw + filling_kw
    most_kw += sum(asset.rating_kw for asset in system.dispatchables)
    needed_kw = np.maximum(most_kw - system.grid.import_limit_kw(outlook), 0)
    return replace(outlook, pv_kw=np.minimum(outlook.pv_kw, np.where(is_off, needed_kw, np.inf)))


def pays_to_switch_pv_off(system: System, outlook: Outlook, demand_kw: ArrayLike) -> np.ndarray:
    """By step, whether importing all of `demand_kw` earns more than exporting what PV leaves."""
    grid, pv_kw, demand_kw = system.grid, outlook.pv_kw, np.maximum(demand_kw, 0)
    sold_kw = np.clip(pv_kw - demand_kw, 0, grid.export_limit_kw(outlook))
    extra_import_kw = np.minimum(demand_kw, pv_kw)
    pays = -outlook.import_price * extra_import_kw >= outlook.export_price * sold_kw
    return pays & (outlook.import_price < 0) & (grid.import_limit_kw(outlook) > 0)
