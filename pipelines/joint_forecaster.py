"""Forecast all of a site's targets together, from many origins and on all cores."""

from collections.abc import Mapping

import joblib
import numpy as np
import pandas as pd

from wattahead.features.clock import unix_seconds
from wattahead.models import splits
from wattahead.models.metrics import Assessment
from wattahead.models.router import ModelRouter
from wattahead.models.threads import without_pools
from wattahead.models.uncertainty.scenarios import Scenarios
from wattahead.pipelines.backtesting.forecasts import Forecasts
from wattahead.pipelines.progress import progress

_BATCH_VALUES = 40_000


class JointForecaster:
    """A router for each target. It needs neither a site file nor a model store."""

    def __init__(self, routers: Mapping[str, ModelRouter]) -> None:
        self._routers = routers
        self.models = {target: router.model for target, router in routers.items()}

    def lacks_weather(self, origins: pd.DatetimeIndex) -> bool:
        return any(router.lacks_weather(origins).any() for router in self._routers.values())

    def mean(self, origins: pd.DatetimeIndex) -> dict[str, np.ndarray]:
        """Each target's power in kW, by origin and lead."""
        return {target: self._mean(target, origins) for target in self.models}

    def _mean(self, target: str, origins: pd.DatetimeIndex) -> np.ndarray:
        router = self._routers[target]
        batch = max(1, _BATCH_VALUES // router.model.target.horizon_steps)
        mean = np.empty((len(origins), router.model.target.horizon_steps), dtype=np.float32)

        def fill(first: int) -> None:
            mean[first : first + batch] = router.mean_kw(origins[first : first + batch])

        # The first batch goes alone, since it fills the caches that the others share.
        fill(0)
        if rest := range(batch, len(origins), batch):
            threads = joblib.Parallel(-1, require="sharedmem", return_as="generator")
            with without_pools():
                done = threads(map(joblib.delayed(fill), rest))
                list(progress(done, f"Forecasting {target} ({router.model.name})", len(rest)))
        return mean

    def table(self, origin: pd.Timestamp) -> pd.DataFrame:
        parts = {target: router.forecast(origin) for target, router in self._routers.items()}
        for target, part in parts.items():
            part.insert(1, "target", target)
        return pd.concat(parts.values(), ignore_index=True)

    def columns_kw(self, origin: pd.Timestamp) -> dict[str, dict[str, np.ndarray]]:
        """The numbers of `table`, by target and column."""
        return {target: router.columns_kw(origin) for target, router in self._routers.items()}

    def scenarios(self, origins: pd.DatetimeIndex) -> Scenarios:
        paths = {target: router.error_paths(origins) for target, router in self._routers.items()}
        return Scenarios(unix_seconds(origins), paths)

    def for_control(self, steps: pd.DatetimeIndex, scenarios: bool = True) -> Forecasts:
        error_kwh = sum(float(model.bounds.window_error_kwh) for model in self.models.values())
        return Forecasts(self.mean(steps), self.scenarios(steps) if scenarios else None, error_kwh)

    def assess(self, steps: pd.DatetimeIndex) -> dict[str, Assessment]:
        """Forecast from each full hour of `steps`, beside what happened."""
        return {target: self._assess(target, steps) for target in self.models}

    def _assess(self, target: str, steps: pd.DatetimeIndex) -> Assessment:
        origins = splits.hourly_origins(steps, self.models[target].target)
        return self._routers[target].assess(origins, self._mean(target, origins).astype(float))
