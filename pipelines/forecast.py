"""Forecast a site with its registered models."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import joblib
import numpy as np
import pandas as pd

from wattahead.errors import StoreError
from wattahead.features.clock import DAY
from wattahead.features.windows import HISTORY_DAYS
from wattahead.models import splits
from wattahead.models.cold_start import cold_start_model
from wattahead.models.estimators.catalogue import forecaster_class
from wattahead.models.metrics import Assessment
from wattahead.models.router import ModelRouter, Succession
from wattahead.models.trained import TrainedModel
from wattahead.models.uncertainty.scenarios import Scenarios
from wattahead.pipelines import times, tracking
from wattahead.pipelines.config import Site, SiteLike, as_site
from wattahead.pipelines.progress import progress
from wattahead.pipelines.series import BRIDGED, context_of, target_of
from wattahead.pipelines.weather import UNDATED, is_undated, site_weather

if TYPE_CHECKING:
    from wattahead.pipelines.backtesting.operation import Forecasts

log = logging.getLogger(__name__)

_BATCH_VALUES = 40_000


def forecast(site: SiteLike, *, at: times.When | None = None) -> pd.DataFrame:
    """One horizon from `at`, with the columns `time, target, mean, q05, q50, q95`."""
    site = as_site(site)
    data = site.measurements()
    origin = times.origin(site, data, at)
    return forecaster_for(site, data, pd.DatetimeIndex([origin])).table(origin)


@dataclass(frozen=True)
class Models:
    """A model for each of a site's targets."""

    by_target: dict[str, TrainedModel]
    versions: dict[str, str]
    """By registered name."""
    successors: Mapping[str, Succession] = field(default_factory=dict)
    """By target, the models that a replay of retraining promotes later."""

    def with_model(self, target: str, model: TrainedModel) -> "Models":
        return replace(self, by_target=self.by_target | {target: model})


def load_models(site: Site, forecaster: str | None = None) -> Models:
    """The champions, or the newest versions of one forecaster."""
    if forecaster:
        forecaster_class(forecaster)
    models = Models({}, {})
    for target in site.targets:
        name = site.model_name(target)
        models.by_target[target], models.versions[name] = tracking.load(name, forecaster)
        require_match(site, name, models.by_target[target])
    return models


def baseline_models(site: Site, data: pd.DataFrame) -> Models:
    """Simple forecasts with wide bounds, from any history or none, without the model store."""
    # A battery is commonly sized for about a day's load, and a PV array for about a year's.
    sizes_kw = [site.battery.capacity_kwh / 24] if site.battery else []
    sizes_kw += [0.1 * site.pv.peak_kw] if site.pv else []
    guess_kw = float(np.mean(sizes_kw or [0.5]))
    models = {
        t: cold_start_model(target_of(site, t), data[f"{t}_kw"], guess_kw) for t in site.targets
    }
    return Models(models, {site.model_name(target): "baseline" for target in models})


class SiteForecaster:
    """A site's models, by default its champions, ready for any time in the span of `origins`."""

    def __init__(
        self,
        site: Site,
        data: pd.DataFrame,
        origins: pd.DatetimeIndex,
        models: Models | None = None,
        weather: pd.DataFrame | None = None,
    ) -> None:
        models = models or load_models(site)
        self.models, self.versions = models.by_target, models.versions
        near = data[origins.min() - (HISTORY_DAYS + 1) * DAY : origins.max() + site.horizon]
        self._routers = {
            target: ModelRouter(
                model,
                near[f"{target}_kw"],
                origins,
                context_of(site, near, target, weather),
                models.successors.get(target, ()),
            )
            for target, model in self.models.items()
        }
        self._batch = max(1, _BATCH_VALUES // site.horizon_steps)
        self.warnings = [*self._model_warnings(site, origins, weather), *_gaps(site, data, origins)]

    def _model_warnings(
        self, site: Site, origins: pd.DatetimeIndex, weather: pd.DataFrame | None
    ) -> list[str]:
        warnings, first = [], origins[0]
        data_end = max(model.data_end for model in self.models.values())
        if first < data_end:
            warnings.append(
                f"The models were trained on data up to {times.local(site, data_end)}, so results "
                f"before then flatter them. Train with --until {times.local(site, first)}."
            )
        for target, model in self.models.items():
            if model.is_cold_start:
                warnings.append(cold_start_warning(target))
            if (
                model.target.weather
                and (lacking := self._routers[target].lacks_weather(origins)).any()
            ):
                warnings.append(
                    f"Weather is missing for {lacking.mean():.0%} of the {target} forecasts, first "
                    f"at {times.local(site, origins[lacking][0])}; a model without it stands in."
                )
        if is_undated(weather) and any(model.target.weather for model in self.models.values()):
            warnings.append(UNDATED)
        return warnings

    def lacks_weather(self, origin: pd.Timestamp) -> bool:
        origins = pd.DatetimeIndex([origin])
        return any(router.lacks_weather(origins)[0] for router in self._routers.values())

    def mean(self, origins: pd.DatetimeIndex) -> dict[str, np.ndarray]:
        """Each target's power in kW, by origin and lead."""
        return {target: self._mean(target, origins) for target in self.models}

    def _mean(self, target: str, origins: pd.DatetimeIndex) -> np.ndarray:
        router, batch = self._routers[target], self._batch
        mean = np.empty((len(origins), router.model.target.horizon_steps), dtype=np.float32)

        def fill(first: int) -> None:
            mean[first : first + batch] = router.mean_kw(origins[first : first + batch])

        # The first batch goes alone, since it fills the caches that the others share.
        fill(0)
        if rest := range(batch, len(origins), batch):
            threads = joblib.Parallel(-1, require="sharedmem", return_as="generator")
            done = threads(map(joblib.delayed(fill), rest))
            list(progress(done, f"Forecasting {target} ({router.model.name})", len(rest)))
        return mean

    def table(self, origin: pd.Timestamp) -> pd.DataFrame:
        parts = {target: router.forecast(origin) for target, router in self._routers.items()}
        for target, part in parts.items():
            part.insert(1, "target", target)
        return pd.concat(parts.values(), ignore_index=True)

    def scenarios(self, origins: pd.DatetimeIndex) -> Scenarios:
        spreads = {target: router.spread(origins) for target, router in self._routers.items()}
        return Scenarios(origins.as_unit("s").asi8, spreads)

    def for_control(self, steps: pd.DatetimeIndex, scenarios: bool = True) -> "Forecasts":
        from wattahead.pipelines.backtesting.operation import Forecasts

        error_kwh = sum(float(model.bounds.window_error_kwh) for model in self.models.values())
        return Forecasts(self.mean(steps), self.scenarios(steps) if scenarios else None, error_kwh)

    def assess(self, steps: pd.DatetimeIndex) -> dict[str, Assessment]:
        """Forecast from each full hour of `steps`, beside what happened."""
        return {target: self._assess(target, steps) for target in self.models}

    def _assess(self, target: str, steps: pd.DatetimeIndex) -> Assessment:
        model, router = self.models[target], self._routers[target]
        origins = splits.hourly_origins(steps, model.target)
        mean, view = self._mean(target, origins).astype(float), router.line.view(origins)
        quantiles, actual = router.quantiles_kw(origins, mean), router.line.actual(view)
        hours = model.target.step_hours
        return Assessment(model.name, origins, hours, actual, mean, quantiles, view.active)


def forecaster_for(
    site: Site, data: pd.DataFrame, origins: pd.DatetimeIndex, models: Models | None = None
) -> SiteForecaster:
    """A forecaster with the site's own weather, whose warnings have been said."""
    models = models or load_models(site)
    weather = site_weather(site, origins[0], origins[-1])
    forecaster = SiteForecaster(site, data, origins, models, weather)
    for warning in forecaster.warnings:
        log.warning(warning)
    return forecaster


def cold_start_warning(target: str) -> str:
    return (
        f"The {target} forecast is a simple one, with wide bounds that are guessed and not "
        f"measured. Train once there are {splits.FEWEST_DAYS} days of {target}_kw."
    )


def _gaps(site: Site, data: pd.DataFrame, origins: pd.DatetimeIndex) -> list[str]:
    first, warnings = origins[0], []
    for target in site.targets:
        latest = data.loc[data.index < first, f"{target}_kw"].last_valid_index()
        if latest is None or first - latest > site.step + BRIDGED:
            since = f"from {times.local(site, latest)} to" if latest else "before"
            warnings.append(
                f"No {target}_kw was measured {since} {times.local(site, first)}; "
                "the usual profile stands in, with wider bounds."
            )
    return warnings


def require_match(site: Site, name: str, model: TrainedModel) -> None:
    wanted = target_of(site, model.target.name)
    for key in ("step_minutes", "horizon_steps", "timezone", "latitude", "longitude", "rating_kw"):
        if getattr(wanted, key) != getattr(model.target, key):
            raise StoreError(
                f"'{name}' was trained with {key} = {getattr(model.target, key)}, but {site.path} "
                f"now gives {getattr(wanted, key)}. Run `wattahead train` again."
            )
