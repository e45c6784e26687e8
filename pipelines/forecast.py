"""Forecast a site with its registered models."""

import copy
import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from wattahead.errors import StoreError
from wattahead.features.clock import DAY
from wattahead.features.windows import HISTORY_DAYS
from wattahead.models import splits
from wattahead.models.cold_start import cold_start_model
from wattahead.models.estimators.catalogue import forecaster_class
from wattahead.models.router import ModelRouter, Promotions
from wattahead.models.trained import TrainedModel
from wattahead.pipelines import times, tracking
from wattahead.pipelines.config import Site, SiteLike, as_site
from wattahead.pipelines.joint_forecaster import JointForecaster
from wattahead.pipelines.series import BRIDGED, away_periods, context_of, load_guess_kw, target_of
from wattahead.pipelines.weather import UNDATED, is_undated, site_weather

log = logging.getLogger(__name__)


def forecast(site: SiteLike, *, at: times.When | None = None) -> pd.DataFrame:
    """Forecast one horizon with the site's champions.

    Parameters
    ----------
    site
        The path of a `site.toml` or of its folder, or what `load_site` returned.
    at
        The start of the first step. By default it is the step after the last measurement.

    Returns
    -------
    pandas.DataFrame
        A row for each `time` and `target`, with `mean`, `q05`, `q50` and `q95` in kW.
    """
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
    promotions: Mapping[str, Promotions] = field(default_factory=dict)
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
    guess_kw = load_guess_kw(site)
    models = {
        t: cold_start_model(target_of(site, t), data[f"{t}_kw"], guess_kw) for t in site.targets
    }
    return Models(models, {site.model_name(target): "baseline" for target in models})


class SiteForecaster(JointForecaster):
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
        near = data[origins.min() - (HISTORY_DAYS + 1) * DAY : origins.max() + site.horizon]
        self._away = away_periods(site)
        routers = {
            target: ModelRouter(
                model,
                near[f"{target}_kw"],
                origins,
                context_of(site, near, target, weather, self._away),
                models.promotions.get(target, ()),
            )
            for target, model in models.by_target.items()
        }
        super().__init__(routers)
        self.versions, self.weather = models.versions, weather
        self.warnings = self._model_warnings(site, origins, weather)
        self.warnings += _gap_warnings(site, data, origins)

    def updated(self, site: Site, data: pd.DataFrame) -> "SiteForecaster":
        """The same forecaster on newer measurements. Its `warnings` and days away stay the same."""
        later = copy.copy(self)
        later._routers = {
            target: router.updated(
                data[f"{target}_kw"], context_of(site, data, target, self.weather, self._away)
            )
            for target, router in self._routers.items()
        }
        return later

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


def forecaster_for(
    site: Site, data: pd.DataFrame, origins: pd.DatetimeIndex, models: Models | None = None
) -> SiteForecaster:
    """A forecaster with the site's own weather, whose warnings are logged."""
    models = models or load_models(site)
    weather = site_weather(site, origins[0], origins[-1])
    forecaster = SiteForecaster(site, data, origins, models, weather)
    for warning in forecaster.warnings:
        log.warning(warning)
    return forecaster


def cold_start_warning(target: str) -> str:
    return (
        f"The {target} forecast is a simple one, with wide bounds that are guessed and not "
        f"measured. Train once there are {splits.MIN_DAYS} days of {target}_kw."
    )


def _gap_warnings(site: Site, data: pd.DataFrame, origins: pd.DatetimeIndex) -> list[str]:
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
