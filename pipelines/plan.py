"""Plan a site's battery from one state of charge."""

import logging
from dataclasses import asdict, replace

import pandas as pd

from wattahead.errors import InputError
from wattahead.mpc.outlook import Instruction
from wattahead.mpc.simulator import simulate
from wattahead.pipelines import times
from wattahead.pipelines.forecast import SiteForecaster
from wattahead.pipelines.operation import Operation, resolve
from wattahead.pipelines.prices import prices
from wattahead.pipelines.site import SiteLike, as_site

log = logging.getLogger(__name__)


def plan(
    site: SiteLike, soc: float, *, at: times.When | None = None, controller: str = "auto"
) -> pd.DataFrame:
    """The expected flows over one horizon. The first row also holds the inverter instruction."""
    site = as_site(site)
    if not 0 <= soc <= 1:
        raise InputError(
            f"A state of charge of {soc} is not possible. Give a fraction from 0 to 1."
        )
    name, data = resolve(site, controller), site.measurements()
    steps = pd.date_range(times.origin(site, data, at), periods=site.horizon_steps, freq=site.step)
    forecaster = SiteForecaster(site, data, steps[:1])
    operation = Operation(site, name, steps[:1], prices(site, data, steps), forecaster)
    outlook = operation.outlook(0)
    decision = operation.controller.decide(outlook, soc, operation.margins(0))
    if decision.fallback:
        log.warning(decision.fallback)
    caps = operation.plant.grid.export_cap_kw(outlook.export_price)

    def instruct(step: int, _: float) -> Instruction:
        if decision.battery_kw is None:
            return replace(decision.instruction, max_export_kw=caps[step])
        return Instruction(0.0, decision.battery_kw[step], decision.battery_kw[step], caps[step])

    table = simulate(operation.plant, outlook, soc, instruct)
    if (short_kwh := table["unserved_kw"].sum() * site.step_hours) > 1e-3:
        log.warning("The grid and the battery fall %.2f kWh short of the forecast load.", short_kwh)
    table.insert(0, "time", steps)
    table = table.assign(import_price=outlook.import_price, export_price=outlook.export_price)
    return table.join(pd.DataFrame([asdict(decision.instruction)]))
