"""Make one site's forecasts and plans, and cache each until its inputs change."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from wattahead.credentials import redact
from wattahead.features.clock import DAY, HOUR, MINUTE
from wattahead.mpc.controllers.base import Controller
from wattahead.mpc.instruction import LIMITS, NUMBERS
from wattahead.mpc.state import State
from wattahead.pipelines import times
from wattahead.pipelines.config import Site
from wattahead.pipelines.config.system import system_of
from wattahead.pipelines.forecast import SiteForecaster, cold_start_warning
from wattahead.pipelines.plan import Planning
from wattahead.pipelines.selection.deployment import Deployment, baseline_deployment
from wattahead.service.runtime.measurement_cache import Change, MeasurementCache
from wattahead.service.schemas import Band, Forecast, InstructionSchema, Plan, Provenance

log = logging.getLogger(__name__)

GRACE = MINUTE
"""How long an answer outlives its step, so that the next one has time to arrive."""
KEPT_DAYS = 10
_KEPT_STEPS, _KEPT_PLANS = 32, 8

Key = TypeVar("Key")
Value = TypeVar("Value")


def cached(kept: dict[Key, Value], key: Key, make: Callable[[], Value], most: int) -> Value:
    """Return `kept[key]`, making it if need be. Beyond `most` entries, the least recent goes."""
    kept[key] = kept.pop(key) if key in kept else make()
    if len(kept) > most:
        del kept[next(iter(kept))]
    return kept[key]


@dataclass
class _DayForecasters:
    """Forecasters for one day's origins. They are valid up to the first changed measurement."""

    deployment: Deployment
    weather: pd.DataFrame | None
    champions: SiteForecaster
    planning: SiteForecaster
    valid_until: pd.Timestamp
    fault: str = ""
    last_planning: Planning | None = None
    """It is kept while the prices, and the measurements before this day, stay as they were."""


@dataclass
class _StepAnswers:
    day: _DayForecasters
    provenance: Provenance
    time: list[datetime]
    forecast: Forecast | None = None
    """It is made when it is asked for, since no plan needs to wait for its quantiles."""
    planning: Planning | None = None
    override: Controller | None = None
    unpriced: list[str] = field(default_factory=list)
    plans: dict[tuple[object, ...], Plan] = field(default_factory=dict)


class Engine:
    """The cache of answers, which is not thread-safe.

    A baseline forecaster answers if there is no deployment, or if the deployment fails.
    """

    def __init__(
        self, site: Site, history: MeasurementCache, deployment: Deployment | None
    ) -> None:
        self._site, self._history, self.deployment = site, history, deployment
        self._needed_ahead = site.needed_ahead
        self._warnings: list[str] = []
        self._days: dict[pd.Timestamp, _DayForecasters] = {}
        self._steps: dict[pd.Timestamp, _StepAnswers] = {}

    def update(self, change: Change | None, warnings: list[str]) -> None:
        """Drop the answers that new measurements, prices or warnings have made stale."""
        if (change and change.prices) or warnings != self._warnings:
            self._steps, self._warnings = {}, warnings
            for day in self._days.values():
                day.last_planning = None
        if change and (first := change.measured_from) is not None:
            self._steps = {origin: step for origin, step in self._steps.items() if origin <= first}
            for date, day in self._days.items():
                day.valid_until = min(day.valid_until, first)
                if first < date:
                    day.last_planning = None

    def forget_before(self, origin: pd.Timestamp) -> None:
        """Drop the answers of past steps, which are seldom asked for and take memory."""
        self._steps = {time: step for time, step in self._steps.items() if time >= origin}
        self._days = {date: day for date, day in self._days.items() if date + DAY > origin}

    def forecast(self, origin: pd.Timestamp, weather: pd.DataFrame | None) -> Forecast:
        step = self._step(origin, weather)
        try:
            step.forecast = step.forecast or _forecast(origin, step)
        except Exception as error:
            step = self._steps[origin] = self._baseline_step(origin, weather, error)
            step.forecast = _forecast(origin, step)
        return step.forecast

    def plan(
        self,
        origin: pd.Timestamp,
        weather: pd.DataFrame | None,
        soc: float,
        peak_kw: float | None,
        state: State,
        override: Controller | None,
    ) -> Plan:
        step = self._step(origin, weather)
        controller = override or step.day.deployment.controller
        if step.planning is None or step.override != override:
            data, day = self._history.around(origin, origin, self._past_days), step.day
            step.planning = day.last_planning = Planning(
                self._site, data, day.planning, controller, origin, day.last_planning
            )
            step.override, step.plans = override, {}
            step.unpriced = [n for n in self._needed_ahead if np.isnan(data.at[origin, n])]
        make = partial(self._plan, step, step.planning, soc, peak_kw, state)
        return cached(step.plans, (soc, peak_kw, *sorted(state.items())), make, _KEPT_PLANS)

    @cached_property
    def _past_days(self) -> int:
        return system_of(self._site).past_days

    def fault(self, origin: pd.Timestamp, weather: pd.DataFrame | None) -> str:
        """Why the deployment cannot forecast from `origin`, or nothing if it can."""
        self.forecast(origin, weather)
        return self._step(origin, weather).day.fault

    def _step(self, origin: pd.Timestamp, weather: pd.DataFrame | None) -> _StepAnswers:
        if origin in self._steps and self._steps[origin].day.weather is not weather:
            del self._steps[origin]
        return cached(self._steps, origin, lambda: self._new_step(origin, weather), _KEPT_STEPS)

    def _new_step(self, origin: pd.Timestamp, weather: pd.DataFrame | None) -> _StepAnswers:
        date, days = origin.floor("D"), self._days
        earlier = days.get(date)
        if earlier and (earlier.valid_until < origin or earlier.weather is not weather):
            del days[date]
        try:
            make = partial(self._day, origin, weather, self.deployment, earlier)
            return self._answers(origin, cached(days, date, make, KEPT_DAYS))
        except Exception as error:
            return self._baseline_step(origin, weather, error)

    def _baseline_step(
        self, origin: pd.Timestamp, weather: pd.DataFrame | None, error: Exception
    ) -> _StepAnswers:
        """The answers of the baseline, which stands in after an `error` of the deployment."""
        if self.deployment is None:
            raise error
        log.warning("%s: the model failed.", self._site.name, exc_info=error)
        day = replace(self._day(origin, weather, None), fault=redact(str(error) or repr(error)))
        return self._answers(origin, day)

    def _day(
        self,
        origin: pd.Timestamp,
        weather: pd.DataFrame | None,
        deployment: Deployment | None,
        earlier: _DayForecasters | None = None,
    ) -> _DayForecasters:
        """The forecasters for the day of `origin`, from `earlier` ones if only data has changed."""
        site = self._site
        midnight = origin.floor("D")
        first, end = midnight + (origin - midnight) % site.step, midnight + DAY
        data = self._history.around(first, last := first + DAY - site.step)
        if earlier and earlier.deployment is deployment and earlier.weather is weather:
            champions = planning = earlier.champions.updated(site, data)
            if earlier.planning is not earlier.champions:
                planning = earlier.planning.updated(site, data)
            return replace(earlier, champions=champions, planning=planning, valid_until=end)
        origins = pd.date_range(first, last, freq=site.step)
        used = deployment or baseline_deployment(site, data[data.index < origin])
        champions = planning = SiteForecaster(site, data, origins, used.champions, weather)
        if used.planning.versions != used.champions.versions:
            planning = SiteForecaster(site, data, origins, used.planning, weather)
        return _DayForecasters(used, weather, champions, planning, end)

    def _answers(self, origin: pd.Timestamp, day: _DayForecasters) -> _StepAnswers:
        site, origins = self._site, pd.DatetimeIndex([origin])
        _require_numbers(np.array([*day.champions.mean(origins).values()]))
        warnings = [*self._warnings, *self._history.warnings(origin)]
        if day.fault:
            warnings.append(f"The model failed ({day.fault}), so a baseline stands in.")
        elif self.deployment:
            models = day.champions.models
            warnings += [
                cold_start_warning(t) for t, model in models.items() if model.is_cold_start
            ]
        if day.champions.lacks_weather(origins):
            warnings.append("No weather forecast covers the horizon; forecasting without one.")
        ages = []
        for target in site.targets:
            latest = self._history.latest(f"{target}_kw", origin)
            ages.append(None if latest is None else (origin - latest - site.step).total_seconds())
            if latest is None:
                warnings.append(f"{target}_kw has never been measured. Send measurements.")
            elif origin - latest > site.step + max(HOUR, 2 * site.step):
                since = times.local(site, latest + site.step)
                warnings.append(f"{target}_kw has not been measured since {since}.")
        provenance = Provenance(
            site=site.name,
            origin=origin,
            expires_at=origin + site.step + GRACE,
            model_versions=self._versions(day.champions),
            measurement_age_s=None if None in ages else max(age or 0.0 for age in ages),
            degraded=bool(warnings),
            warnings=warnings,
        )
        start, step = origin.to_pydatetime(), site.step
        return _StepAnswers(day, provenance, [start + n * step for n in range(site.horizon_steps)])

    def _plan(
        self,
        step: _StepAnswers,
        planning: Planning,
        soc: float,
        peak_kw: float | None,
        state: State,
    ) -> Plan:
        made = planning.plan(soc, peak_kw, state)
        warnings = [*step.provenance.warnings, *made.warnings]
        if made.assumed:
            warnings.append(f"{made.assumed} Send each under `state`.")
        warnings += [
            f"{name} is not known for this step; earlier days' prices stand in."
            for name in step.unpriced
        ]
        provenance = vars(step.provenance) | {"degraded": bool(warnings), "warnings": warnings}
        provenance["model_versions"] = self._versions(step.day.planning)
        flows = _listed(np.array([*made.columns.values()]))
        series: dict[str, Any] = dict(zip(made.columns, flows, strict=True))
        assets = {key: series.pop(key) for key in made.columns if key not in Plan.model_fields}
        numbers = _finite({key: getattr(made.instruction, key) for key in (*NUMBERS, *LIMITS)})
        orders = {name: _finite(vars(each)) for name, each in made.instruction.setpoints.items()}
        return Plan(
            **provenance,
            **series,
            assets=assets or None,
            unknown_prices=step.unpriced or None,
            missing_kwh=made.missing_kwh or None,
            instruction=InstructionSchema.model_validate({**numbers, "orders": orders or None}),
            controller=planning.controller.label,
            reason=made.reason,
            initial_soc=soc,
            time=step.time,
        )

    def _versions(self, forecaster: SiteForecaster) -> dict[str, str]:
        return {t: forecaster.versions[self._site.model_name(t)] for t in self._site.targets}


def _forecast(origin: pd.Timestamp, step: _StepAnswers) -> Forecast:
    bands = {}
    for target, columns in step.day.champions.columns_kw(origin).items():
        _require_numbers(numbers := np.array([*columns.values()]))
        bands[target] = Band(**dict(zip(columns, _listed(numbers), strict=True)))
    return Forecast.model_validate({**vars(step.provenance), "time": step.time, **bands})


def _require_numbers(values: np.ndarray) -> None:
    if not np.isfinite(values).all():
        raise ValueError("it gave values that are not numbers")


def _finite(numbers: dict[str, float]) -> dict[str, float | None]:
    return {key: float(value) if np.isfinite(value) else None for key, value in numbers.items()}


def _listed(values: np.ndarray) -> list[list[float]]:
    return (values.round(6) + 0.0).tolist()
