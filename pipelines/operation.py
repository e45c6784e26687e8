"""A site's controller with its forecasts and prices. Backtests and plans both decide through it."""

from dataclasses import fields, replace

import numpy as np
import pandas as pd

from wattahead.errors import InputError, suggest
from wattahead.mpc.assets import Battery, Grid, Plant
from wattahead.mpc.controllers import Mpc, SelfConsumption
from wattahead.mpc.objectives import Weights
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.tightening import Margins, path_margins, window_margins
from wattahead.pipelines.forecast import SiteForecaster
from wattahead.pipelines.site import Site

RULES = ("none", "self-consumption")
CONTROLLERS = (*RULES, "mpc", "tightened-mpc")
_BATCH = 240


def resolve(site: Site, name: str) -> str:
    """The controller that `name` stands for at this site."""
    if name == "auto":
        return "mpc" if site.control.coverage is None else "tightened-mpc"
    if name not in CONTROLLERS:
        raise InputError(
            f"There is no controller '{name}'. {suggest(name, [*CONTROLLERS, 'auto'])}"
        )
    return name


def plant_of(site: Site, controller: str = "mpc") -> Plant:
    if site.battery is None:
        raise InputError(f"{site.path}: there is nothing to control. Add a [battery] table.")
    battery = Battery(**site.battery.model_dump(include={field.name for field in fields(Battery)}))
    if controller == "none":
        battery = replace(battery, max_charge_kw=0, max_discharge_kw=0, min_soc=0, max_soc=1)
    return Plant(battery, Grid(**site.grid.model_dump()), site.step_hours)


class Operation:
    """One controller at each of `steps`. The prices run a horizon past the last of them."""

    def __init__(
        self,
        site: Site,
        name: str,
        steps: pd.DatetimeIndex,
        prices: list[np.ndarray],
        forecaster: SiteForecaster | None,
    ) -> None:
        self._site, self._steps, self._prices, self._forecaster = site, steps, prices, forecaster
        self._name, self._batch = name, -1
        self._means: dict[str, np.ndarray] = {}
        self.plant = plant_of(site, name)
        self.controller = SelfConsumption(self.plant)
        if name not in RULES:
            control = site.control
            weights = Weights(control.grid_weight, control.dwell_weight, control.cycling_weight)
            chosen = weights if control.objective == "grid-friendly" else None
            self.controller = Mpc(self.plant, site.horizon_steps, chosen)

    def outlook(self, step: int) -> Outlook:
        horizon, (batch, row) = self._site.horizon_steps, divmod(step, _BATCH)
        if self._forecaster and batch != self._batch:
            self._batch = batch
            self._means = self._forecaster.mean(self._steps[batch * _BATCH :][:_BATCH])
        pv, load = (
            self._means[t][row] if t in self._means else np.zeros(horizon) for t in ("pv", "load")
        )
        return Outlook(pv, load, *(price[step : step + horizon] for price in self._prices))

    def margins(self, step: int) -> Margins | None:
        site, forecaster = self._site, self._forecaster
        if self._name != "tightened-mpc" or forecaster is None:
            return None
        if site.control.coverage is None:
            return window_margins(forecaster.window_error_kwh, site.horizon_steps, site.step_hours)
        paths = forecaster.error_paths(self._steps[step])
        return path_margins(paths, site.control.coverage, site.step_hours)
