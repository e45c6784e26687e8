"""A site's controller with its forecasts and prices. Backtests and plans both decide through it."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from wattahead.errors import InputError, suggest
from wattahead.features.clock import hour_of_day
from wattahead.models.uncertainty.scenarios import Scenarios
from wattahead.mpc.assets import Plant
from wattahead.mpc.controllers import Mpc, SelfConsumption
from wattahead.mpc.day_periods import ChargeSearch, PeakShifting
from wattahead.mpc.equipment.asset import CONNECTED, State
from wattahead.mpc.feed_in import FeedInLimiter
from wattahead.mpc.fuzzy import Fuzzy
from wattahead.mpc.objectives import Weights
from wattahead.mpc.outlook import NO_FEED_IN, Brief, FeedIn, Outlook
from wattahead.mpc.plugged import GROUP, Controller, Plugged
from wattahead.mpc.robust import Minimax
from wattahead.mpc.tightening import Margins, path_margins, standby_margins, window_margins
from wattahead.pipelines.backtesting.endings import Endings, History
from wattahead.pipelines.backtesting.plants import plant_of, priced, require_island
from wattahead.pipelines.backtesting.prices import PriceBook, billing_months
from wattahead.pipelines.config import Site
from wattahead.pipelines.config.tariff import clock_range
from wattahead.plugins import load_plugin, plugin_names

log = logging.getLogger(__name__)

RULES = ("none", "self-consumption")
PLANNERS = ("mpc", "tightened-mpc", "stochastic-mpc")
AUTO = "auto"
CONTROLLERS = (*RULES, *PLANNERS, AUTO)
MINIMAX = ("minimax", "constant-setpoints")
ISLANDERS = ("fuzzy", *MINIMAX)
"""For sites with no grid. A backtest runs them only when asked."""
LIMITER = "feed-in-limit"
BY_PERIOD = {"peak-shifting": PeakShifting, "charge-search": ChargeSearch}
ON_REQUEST = (*ISLANDERS, LIMITER, *BY_PERIOD)
_OWN = (*CONTROLLERS, *ON_REQUEST)
_USUAL_COVERAGE = 0.9


def _known_controllers() -> list[str]:
    return [*_OWN, *plugin_names(GROUP)]


@dataclass(frozen=True)
class Policy:
    controller: str
    coverage: float | None = None
    """The share of errors that tightening or min-max keeps room for. Without it, tightening
    goes the thesis's way."""

    @classmethod
    def named(cls, site: Site, name: str) -> "Policy":
        if name not in (names := _known_controllers()):
            raise InputError(f"There is no controller '{name}'. {suggest(name, names)}")
        if name not in _OWN:
            load_plugin(GROUP, name, Controller)
        if name in ISLANDERS:
            require_island(site, name, by_droop=name in MINIMAX)
        if name in BY_PERIOD and site.control.peak_hours is None:
            raise InputError(
                f"{site.path}: {name} needs the hours of the tariff's peak. Add "
                'control.peak_hours, like "16:00-20:00".'
            )
        if name in MINIMAX:
            return cls(name, site.control.coverage or _USUAL_COVERAGE)
        return cls(name, site.control.coverage if name == "tightened-mpc" else None)

    @classmethod
    def stated(cls, site: Site) -> "Policy | None":
        """What `control.controller` makes `auto`."""
        name = site.control.controller
        names = [each for each in _known_controllers() if each != AUTO]
        if name is not None and name not in names:
            hint = suggest(name, names)
            raise InputError(f"{site.path}: control.controller = '{name}' is not possible. {hint}")
        return None if name is None else cls.named(site, name)

    @property
    def is_plugin(self) -> bool:
        return self.controller not in _OWN

    @property
    def reads_scenarios(self) -> bool:
        own = self.controller in ("stochastic-mpc", LIMITER) or self.coverage is not None
        return own or self.is_plugin

    def __str__(self) -> str:
        return self.controller + ("" if self.coverage is None else f" at {self.coverage:.0%}")


def scenario_cautions(site: Site, policies: Iterable[Policy]) -> list[str]:
    """Say what `stochastic-mpc` does, if it is among `policies` and has no use for scenarios."""
    if all(policy.controller != "stochastic-mpc" for policy in policies):
        return []
    if plant_of(site).is_plain and site.control.objective == "bill":
        return []
    reserve = f"keeps energy in hand for {(1 + _USUAL_COVERAGE) / 2:.0%} of the next hour's errors"
    caution = (
        "stochastic-mpc plans over scenarios only for the bill of one plain battery on a grid. "
        "Here it plans on the mean forecast, as mpc does, and "
        + (f"in an outage {reserve}." if site.grid.connected else f"{reserve}.")
    )
    log.warning(caution)
    return [caution]


@dataclass(frozen=True)
class Forecasts:
    """What is expected from each step of a period, as plain arrays."""

    means_kw: dict[str, np.ndarray] = field(default_factory=dict)
    """By target, step and lead."""
    scenarios: Scenarios | None = None
    window_error_kwh: float = 0.0
    factors: dict[str, np.ndarray] = field(default_factory=dict)
    """By target and time, an error to put into the forecasts on purpose."""
    bounds_kw: dict[str, np.ndarray] = field(default_factory=dict)
    """By target, lower or upper, step and lead: bounds that are given and not calibrated."""

    def at(self, step: int) -> dict[str, np.ndarray]:
        means = {target: rows[step].astype(float) for target, rows in self.means_kw.items()}
        for target, factor in self.factors.items():
            means[target] *= factor[step : step + len(means[target])]
        return means


@dataclass(frozen=True)
class Setting:
    """All that a controller needs over a period apart from forecasts, as plain arrays."""

    plant: Plant
    horizon_steps: int
    weights: Weights | None
    prices: PriceBook
    months: np.ndarray
    history: History
    first_second: float = 0.0
    """The period's start, since 1970 in UTC."""
    replan_steps: int = 1
    """How many steps a replay follows each plan for."""
    clock_hours: np.ndarray | None = None
    peak_hours: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def of(cls, site: Site, data: pd.DataFrame, steps: pd.DatetimeIndex) -> "Setting":
        plant, control, site = plant_of(site), site.control, priced(site)
        ahead = pd.date_range(steps[0], periods=len(steps) + site.horizon_steps - 1, freq=site.step)
        weights = Weights(control.grid_weight, control.dwell_weight, control.cycling_weight)
        return cls(
            plant,
            site.horizon_steps,
            weights if control.objective == "grid-friendly" else None,
            PriceBook.of(site, data, ahead),
            billing_months(site, ahead),
            History.of(site, data, steps),
            steps[0].timestamp(),
            clock_hours=np.asarray(hour_of_day(ahead, site.timezone)),
            peak_hours=clock_range(control.peak_hours) if control.peak_hours else cls.peak_hours,
        )

    def hours(self, step: int, count: int) -> np.ndarray | None:
        return None if self.clock_hours is None else self.clock_hours[step : step + count]

    def seconds(self, step: int, count: int) -> np.ndarray:
        return self.first_second + round(3600 * self.plant.step_hours) * np.arange(
            step, step + count
        )


class Operation:
    """One controller at each step of a period."""

    def __init__(self, setting: Setting, policy: Policy, forecasts: Forecasts) -> None:
        self._setting, self._policy, self._forecasts = setting, policy, forecasts
        self.plant = plant = setting.plant
        if policy.controller == "none":
            idle = replace(plant.battery, max_charge_kw=0, max_discharge_kw=0, min_soc=0, max_soc=1)
            self.plant = replace(plant, battery=idle)
        self.controller = SelfConsumption(self.plant)
        if policy.controller == "fuzzy":
            self.controller = Fuzzy(plant)
        elif policy.controller in MINIMAX:
            self.controller = Minimax(plant, constant=policy.controller == "constant-setpoints")
        elif policy.controller == LIMITER:
            self.controller = FeedInLimiter(plant)
        elif policy.controller in BY_PERIOD:
            self.controller = BY_PERIOD[policy.controller](plant, setting.peak_hours)
        elif policy.is_plugin:
            self.controller = Plugged(plant, policy.controller)
        elif policy.controller not in RULES:
            self.controller = Mpc(plant, setting.horizon_steps, setting.weights)
        self._endings = Endings(setting.history, plant, setting.horizon_steps)

    def told(
        self, step: int, peak_kw: float, state: State | None = None, feed_in: FeedIn = NO_FEED_IN
    ) -> tuple[Outlook, Brief]:
        """What the controller may know at `step`."""
        setting, policy, forecasts = self._setting, self._policy, self._forecasts
        count, means = setting.horizon_steps, forecasts.at(step)
        pv, load = (means[t] if t in means else np.zeros(count) for t in ("pv", "load"))
        buy, sell = setting.prices.ahead(step, count)
        state, months = dict(state or {}), setting.months[step:][:count]
        connected = state.get(CONNECTED, self.plant.grid.connected)
        # Nothing says when an outage will end, so a plan takes it to last.
        link = None if connected else np.zeros(count, bool)
        seconds, hours = setting.seconds(step, count), setting.hours(step, count)
        outlook = Outlook(pv, load, buy, sell, means.get("wind"), months, seconds, link, hours)
        if policy.controller in (*RULES, "fuzzy", *BY_PERIOD):
            return outlook, Brief(state=state)
        if policy.controller in MINIMAX:
            return outlook, Brief(state=state, bounds=self._bounds(step, means, outlook))
        errors, margins = None, None
        if policy.reads_scenarios and forecasts.scenarios:
            errors = forecasts.scenarios.errors_kw(step, means)
        if policy.controller == LIMITER:
            return outlook, Brief(errors_kw=errors, state=state, feed_in=feed_in)
        if policy.coverage is not None and errors is not None:
            margins = path_margins(errors, policy.coverage, self.plant.step_hours)
            errors = None
        elif policy.controller == "tightened-mpc":
            margins = self._thesis_margins
        elif errors is not None and not connected:
            margins = standby_margins(errors, _USUAL_COVERAGE, self.plant.step_hours)
        ending = None if setting.weights or not connected else self._endings.at(step, outlook)
        return outlook, Brief(margins, errors, ending, peak_kw, state)

    def _bounds(
        self, step: int, means: dict[str, np.ndarray], outlook: Outlook
    ) -> tuple[Outlook, Outlook]:
        """The worst and the best case. Each target keeps `coverage` of its errors at each lead."""
        given, coverage = self._forecasts.bounds_kw, self._policy.coverage
        worst, best = {}, {}
        for target, mean in means.items():
            low = high = mean
            if target in given:
                low, high = given[target][:, step]
            elif coverage is not None and target in self._scenarios:
                sign = 1 if target == "load" else -1
                errors = sign * self._scenarios[target].errors_kw(step, means)
                low, high = mean + np.quantile(
                    errors, [(1 - coverage) / 2, (1 + coverage) / 2], axis=0
                )
            worst[f"{target}_kw"], best[f"{target}_kw"] = (
                (high, low) if target == "load" else (low, high)
            )
        return replace(outlook, **worst), replace(outlook, **best)

    @cached_property
    def _scenarios(self) -> dict[str, Scenarios]:
        """Of each target's errors alone."""
        whole = self._forecasts.scenarios
        spreads = whole.by_target.items() if whole else ()
        return {t: Scenarios(whole.origins_s, {t: spread}) for t, spread in spreads if whole}

    @cached_property
    def _thesis_margins(self) -> Margins:
        steps, hours = self._setting.horizon_steps, self.plant.step_hours
        return window_margins(self._forecasts.window_error_kwh, steps, hours)
