"""Bills on held-out data, by which training and tuning choose.

They are simulated hour by hour, from the forecasts that validation made at each full hour.
"""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features.clock import HOUR, unix_seconds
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
from wattahead.pipelines.progress import progress
from wattahead.pipelines.selection.bootstrap import Bootstrap
from wattahead.pipelines.selection.deployment import default_controller, stated_controller

log = logging.getLogger(__name__)

CHAMPIONS = "champions"
_COVERAGES = (0.5, 0.8, 0.95)
_FEWEST_HOURS, _MOST_HOURS = 4 * 24, 90 * 24
# Pairs are tried on these last hours first. Only the best that beat the default there go on.
_TRIAL_HOURS, _FINALISTS = 21 * 24, 2
# Each pair is replayed for as many hours as this effort allows, so slower plans get fewer days.
_MOST_EFFORT = 3400
# A pair that is cheaper in a smaller share of the trial's resamples seldom proves clearly cheaper.
_PROMISING = 0.75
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
    try:
        whole = trial = _Pairs(site, data, options, pd.DatetimeIndex([first, last]))
        if last - first >= 2 * _TRIAL_HOURS * HOUR:
            trial = _Pairs(
                site, data, options, pd.DatetimeIndex([last - _TRIAL_HOURS * HOUR, last])
            )
    except InputError as error:
        log.warning(
            "`auto` stays %s, for want of validation bills. %s", default.controller.label, error
        )
        return default
    usual = _Pair(default.controller, CHAMPIONS)
    rivals = progress(_rivals(site, trial, usual, list(options)), "Choosing auto")
    ahead = [pair for pair in rivals if trial.chance_of_saving(pair, usual) > _PROMISING]
    finalists = progress(sorted(ahead, key=trial.cost)[:_FINALISTS], "Checking auto's rivals")
    clear = [pair for pair in finalists if whole.is_clearly_cheaper(pair, usual)]
    best = min(clear, key=whole.cost, default=usual)
    over = "" if trial is whole else f" over the last {_TRIAL_HOURS // 24} days"
    bills = {label + over: bill for label, bill in trial.bills.items()} | whole.bills
    return Choice(best.forecaster, best.controller, bills, is_default=not clear)


class _Pair(NamedTuple):
    controller: Controller
    forecaster: str


class _Pairs:
    """Replays pairs of a controller and a forecaster over one period, each of them once."""

    def __init__(
        self,
        site: Site,
        data: pd.DataFrame,
        options: Mapping[str, Mapping[str, Candidate]],
        origins: pd.DatetimeIndex,
    ) -> None:
        self._options, self._hourly = options, HourlyReplay(site, data, origins)
        self._timelines = {
            target: Timeline(each.model.target, data[f"{target}_kw"], origins)
            for target, each in options[CHAMPIONS].items()
        }
        self._forecasts: dict[str, Forecasts] = {}
        self._results: dict[str, Result] = {}
        self._luck = Bootstrap(len(self._hourly.steps), 24)

    @property
    def bills(self) -> dict[str, float]:
        """The bill of each pair that has been replayed, by its label."""
        return {label: float(run.metrics["bill"]) for label, run in self._results.items()}

    def effort(self, controller: Controller) -> float:
        return self._hourly.replay.effort(controller)

    def result(self, pair: _Pair) -> Result:
        replay = self._hourly.replay
        # Two controllers that do the same on this site have one label.
        label = f"{pair.controller.bind(replay.system).label} with {pair.forecaster}"
        if label not in self._results:
            if pair.forecaster not in self._forecasts:
                self._forecasts[pair.forecaster] = self._forecasts_of(pair.forecaster)
            case = Case(pair.controller, self._forecasts[pair.forecaster])
            self._results[label] = replay.run(case)
        return self._results[label]

    def costs(self, pair: _Pair) -> np.ndarray:
        return penalised(self._hourly.replay, self.result(pair))

    def cost(self, pair: _Pair) -> float:
        return float(self.costs(pair).sum())

    def chance_of_saving(self, pair: _Pair, other: _Pair) -> float:
        """The share of resampled periods in which `pair` is the cheaper."""
        return float(np.mean(self._luck.totals(self.costs(pair) - self.costs(other)) < -1e-9))

    def is_clearly_cheaper(self, pair: _Pair, other: _Pair) -> bool:
        """Whether it saves more than chance could explain."""
        extra_costs = self._luck.totals(self.costs(pair) - self.costs(other))
        return self._luck.interval(extra_costs)[1] < -1e-9

    def _forecasts_of(self, forecaster: str) -> Forecasts:
        hourly, candidates = self._hourly, self._options[forecaster]
        means = hourly.forecasts({target: each.held_out_kw for target, each in candidates.items()})
        paths = {
            target: hourly.error_paths(each.model.error_paths(self._timelines[target]))
            for target, each in candidates.items()
        }
        return replace(means, scenarios=Scenarios(unix_seconds(hourly.steps), paths))


def _rivals(site: Site, trial: _Pairs, usual: _Pair, forecasters: list[str]) -> Iterator[_Pair]:
    """The pairs that may beat the usual one, going by the trial of those before them."""
    planners = [controller_of(site, kind.name) for kind in (Mpc, StochasticMpc)]
    # A planner that is slower than the default is tried with the champions alone.
    quick = [each for each in planners if trial.effort(each) <= trial.effort(usual.controller)]
    yield from (_Pair(each, CHAMPIONS) for each in planners)
    ranked = sorted(forecasters, key=lambda name: trial.cost(_Pair(quick[0], name)))
    for name in ranked[: ranked.index(CHAMPIONS)][:_FINALISTS]:
        yield from (_Pair(each, name) for each in quick)
    last = _Pair(planners[0], CHAMPIONS)
    for coverage in _COVERAGES:
        yield (pair := _Pair(controller_of(site, TightenedMpc.name, coverage), CHAMPIONS))
        # Wider margins can pay only if narrower ones did, or if those still left load unserved.
        if trial.cost(pair) >= trial.cost(last) and not trial.result(pair).metrics["short_days"]:
            break
        last = pair
