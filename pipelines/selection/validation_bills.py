"""Bills on held-out data, by which training and tuning choose.

They are simulated hour by hour, from the forecasts that validation made at each full hour.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features.clock import HOUR
from wattahead.features.resample import KNOWN_AT
from wattahead.features.windows import Timeline
from wattahead.models.fitting import Candidate
from wattahead.models.uncertainty.scenarios import ErrorPaths, PathsByOrigin, Scenarios
from wattahead.mpc.controllers.base import Controller
from wattahead.mpc.controllers.cycle_charging import CycleCharging
from wattahead.mpc.controllers.mpc import Mpc
from wattahead.mpc.controllers.stochastic import StochasticMpc
from wattahead.mpc.controllers.tightening import TightenedMpc
from wattahead.mpc.result import Result
from wattahead.pipelines.backtesting.forecasts import Forecasts
from wattahead.pipelines.backtesting.replay import Case, Replay
from wattahead.pipelines.config import Site
from wattahead.pipelines.config.system import controller_of, is_controllable, system_of
from wattahead.pipelines.forecast import SiteForecaster, baseline_models
from wattahead.pipelines.selection.bootstrap import Bootstrap
from wattahead.pipelines.selection.deployment import default_controller, stated_controller

log = logging.getLogger(__name__)

CHAMPIONS = "champions"
_COVERAGES = (0.5, 0.8, 0.95)
_FEWEST_HOURS, _MOST_HOURS = 4 * 24, 90 * 24
# Each pair is replayed for as many hours as this effort allows, so slower plans get fewer days.
_MOST_EFFORT = 3400
# Unserved energy counts at this many times the top price, so that it is never the cheap way out.
_UNSERVED = 100


class HourlyReplay:
    def __init__(self, site: Site, data: pd.DataFrame, origins: pd.DatetimeIndex) -> None:
        self._hour_steps, self._hours = HOUR // site.step, site.horizon // HOUR
        if self._hours < 2:
            raise InputError(f"{site.path}: choosing by bill needs a horizon of 2 hours or more.")
        self.steps = pd.date_range(origins[0], origins[-1], freq="h")
        rule = {name: "max" if name == KNOWN_AT else "mean" for name in data}
        hourly = data.resample("h", origin=origins[0]).agg(rule)
        # The last horizons run past the data, and take its last day's prices without a warning.
        beyond = pd.date_range(hourly.index[-1] + HOUR, periods=self._hours, freq="h")
        again = hourly.tail(24).iloc[np.arange(self._hours) % 24].set_axis(beyond)
        coarse = site.model_copy(update={"step": HOUR, "horizon": self._hours * HOUR})
        self.replay = Replay.of(coarse, pd.concat([hourly, again]), self.steps)

    def means(self, values: np.ndarray) -> np.ndarray:
        """Hourly means along the last axis."""
        whole = values[..., : values.shape[-1] // self._hour_steps * self._hour_steps]
        return whole.reshape(*values.shape[:-1], -1, self._hour_steps).mean(axis=-1)

    def forecasts(self, held_out_kw: Mapping[str, pd.DataFrame | None]) -> Forecasts:
        assert all(table is not None for table in held_out_kw.values())
        return Forecasts(
            {
                target: self.means(table.reindex(self.steps, method="ffill").to_numpy())
                for target, table in held_out_kw.items()
                if table is not None
            }
        )

    def error_paths(self, source: ErrorPaths) -> PathsByOrigin:
        first = int(np.searchsorted(source.seconds, self.steps[0].timestamp()))
        coarse = replace(
            source,
            relative_paths=self.means(source.relative_paths),
            seconds=source.seconds[first :: self._hour_steps],
            reference_kw=self.means(source.reference_kw[first:]),
            max_kw=self.means(source.max_kw[first:]),
        )
        return PathsByOrigin([coarse], np.zeros(len(self.steps), int))


def penalised(replay: Replay, result: Result) -> np.ndarray:
    """Each step's cost, with its unserved load priced in, and the stored energy settled last."""
    price = _UNSERVED * np.abs(replay.actual.import_price).max() * replay.system.step_hours
    costs = np.array(result.costs.sum(axis=1) + price * result.trajectory["unserved_kw"])
    costs[-1] += result.metrics["settled_bill"] - result.metrics["bill"]
    return costs


class TargetBill:
    """The bill of one target's forecasts under `mpc`, with the recent profile for the others."""

    def __init__(self, site: Site, data: pd.DataFrame, target: str, origins: pd.DatetimeIndex):
        self._target, self._hourly = target, HourlyReplay(site, data, origins)
        self._controller = controller_of(site, Mpc.name)
        profile = SiteForecaster(site, data, origins, baseline_models(site, data))
        self._others = {t: pd.DataFrame(kw, origins) for t, kw in profile.mean(origins).items()}

    def __call__(self, held_out_kw: pd.DataFrame | None) -> float:
        forecasts = self._hourly.forecasts({**self._others, self._target: held_out_kw})
        replay = self._hourly.replay
        return float(penalised(replay, replay.run(Case(self._controller, forecasts))).sum())


@dataclass(frozen=True)
class Choice:
    forecaster: str
    controller: Controller
    bills: dict[str, float]
    """On held-out data, for each pair that was tried."""
    is_default: bool = True
    rule: CycleCharging | None = None
    """Cycle charging as tuned for the site, whether or not it was chosen."""


def choose(
    site: Site, data: pd.DataFrame, options: Mapping[str, Mapping[str, Candidate]]
) -> Choice:
    """The forecaster and controller with the lowest bill. `options` gives each one's candidates by
    target, the champions among them.

    A bill that chance could explain counts as a tie with the default's, and the default stays.
    """
    default = Choice(
        CHAMPIONS,
        default_controller(site, (each.model for each in options[CHAMPIONS].values())),
        {},
    )
    held = [
        each.held_out_kw for each in options[CHAMPIONS].values() if each.held_out_kw is not None
    ]
    possible = is_controllable(site) and site.horizon >= 2 * HOUR
    if not possible or stated_controller(site) or len(held) < len(site.targets):
        return default
    last = min(table.index[-1] for table in held)
    effort = controller_of(site, Mpc.name).bind(system_of(site)).effort
    hours = min(_MOST_EFFORT // effort, _MOST_HOURS)
    first = max(last - hours * HOUR, *(table.index[0] for table in held))
    if last - first < _FEWEST_HOURS * HOUR:
        return default
    origins = pd.DatetimeIndex([first, last])
    try:
        hourly = HourlyReplay(site, data, origins)
    except InputError as error:
        log.warning(
            "`auto` stays %s, for want of validation bills. %s", default.controller.label, error
        )
        return default
    timelines = {
        target: Timeline(each.model.target, data[f"{target}_kw"], origins)
        for target, each in options[CHAMPIONS].items()
    }
    planners = [
        default.controller,
        *(controller_of(site, kind.name) for kind in (StochasticMpc, Mpc)),
    ]
    tightened = [controller_of(site, TightenedMpc.name, coverage) for coverage in _COVERAGES]
    # A planner that is slower than the default is tried with the champions alone.
    efforts = [each.bind(hourly.replay.system).effort for each in planners]
    quick = [each for each, effort in zip(planners, efforts, strict=True) if effort <= efforts[0]]
    pairs: dict[str, tuple[str, Case]] = {}
    for name, candidates in options.items():
        paths = {
            target: hourly.error_paths(each.model.error_paths(timelines[target]))
            for target, each in candidates.items()
        }
        forecasts = replace(
            hourly.forecasts({target: each.held_out_kw for target, each in candidates.items()}),
            scenarios=Scenarios(hourly.steps.as_unit("s").asi8, paths),
        )
        for controller in planners + tightened if name == CHAMPIONS else quick:
            # Two controllers that do the same on this site have one label, and are run once.
            label = controller.bind(hourly.replay.system).label
            pairs.setdefault(f"{label} with {name}", (name, Case(controller, forecasts)))
    runs = hourly.replay.run_all({key: case for key, (_, case) in pairs.items()}, "Choosing auto")
    costs = {key: penalised(hourly.replay, run) for key, run in runs.items()}
    luck, usual = Bootstrap(len(hourly.steps), 24), next(iter(costs))
    clear = [k for k in costs if luck.interval(luck.totals(costs[k] - costs[usual]))[1] < -1e-9]
    name, case = pairs[min([usual, *clear], key=lambda key: costs[key].sum())]
    bills = {key: float(run.metrics["bill"]) for key, run in runs.items()}
    return Choice(name, case.controller, bills, is_default=not clear)
