"""A site's powers at a paper's step, and their forecasts, to put under the paper's hardware."""

import logging
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features.clock import DAY, MINUTE, wall_clock
from wattahead.features.resample import KNOWN_AT
from wattahead.features.windows import Context
from wattahead.models.estimators.base import Settings
from wattahead.models.estimators.catalogue import ENSEMBLE
from wattahead.models.fitting import fit_candidates
from wattahead.models.parameters import estimators
from wattahead.pipelines import times, tracking
from wattahead.pipelines.backtesting.forecasts import Forecasts
from wattahead.pipelines.backtesting.replay import Replay
from wattahead.pipelines.config import Site
from wattahead.pipelines.forecast import Models, SiteForecaster
from wattahead.pipelines.impact import experiments
from wattahead.pipelines.series import known_by, sound_power, target_of
from wattahead.pipelines.studies.shared.options import CHAMPION
from wattahead.pipelines.studies.shared.site_file import SiteFile
from wattahead.pipelines.train import settings_of, tuned_settings
from wattahead.pipelines.weather import UNDATED, is_undated, site_weather

log = logging.getLogger(__name__)

FEWEST_DAYS = 28
"""Of history before the steps, to train and calibrate on."""


@dataclass(frozen=True)
class StudySeries:
    """The powers that a study runs on, resampled from the measurements of the site `source`.

    `data` has the history before `steps` with its blanks. Later blanks are filled.
    """

    source: Site
    data: pd.DataFrame
    steps: pd.DatetimeIndex
    step: timedelta
    warnings: list[str]

    @classmethod
    def of(
        cls, site: Site, data: pd.DataFrame, span: pd.DatetimeIndex, step: timedelta
    ) -> "StudySeries":
        """Resample `data` to `step`. `span` is the study's period, in the site's own steps."""
        steps = pd.date_range(span[0], span[-1] + site.step, freq=step, inclusive="left")
        fine = timedelta(minutes=int(np.gcd(step // MINUTE, site.step // MINUTE)))
        powers = sound_power(site, data).add_suffix("_kw").assign(**{KNOWN_AT: data[KNOWN_AT]})
        first = steps[0] - (steps[0] - data.index[0]) // step * step
        held = powers.reindex(
            pd.date_range(first, steps[-1] + 3 * DAY, freq=fine),
            method="ffill",
            tolerance=site.step - fine,
        )
        # A mean that is held for finer steps is not known until its own step has ended.
        known_at = held.pop(KNOWN_AT).resample(step, origin=first).max()
        powers, warnings = held.resample(step, origin=first).mean(), []
        if site.step > step:
            warnings.append(f"Each {site.step // MINUTE}-minute mean is held for the finer steps.")
        if blanks := int(powers.loc[steps].isna().any(axis=1).sum()):
            warnings.append(f"{blanks} blank steps take the nearest earlier day's value.")
        by_time = np.arange(len(powers)) % (DAY // step)
        filled = powers.groupby(by_time).ffill().ffill().bfill()[steps[0] :]
        if 2 * blanks > len(steps) or filled.isna().any(axis=None):
            raise InputError(
                f"{site.path}: most steps from {times.local(site, steps[0])} on are blank. Choose "
                "others with --from and --to."
            )
        powers[steps[0] :] = filled
        for warning in warnings:
            log.warning(warning)
        powers[KNOWN_AT] = known_at.fillna(known_at.index.to_series() + step)
        return cls(site, powers, steps, step, warnings)

    @property
    def clock(self) -> pd.DatetimeIndex:
        return wall_clock(self.steps, self.source.timezone)

    @property
    def past(self) -> pd.DataFrame:
        """What was known before the first step. Too little to train on raises an `InputError`."""
        site, past = self.source, known_by(self.data, self.steps[0])
        for target in site.targets:
            if past[f"{target}_kw"].count() * self.step < FEWEST_DAYS * DAY:
                raise InputError(
                    f"{site.path}: the study trains on {FEWEST_DAYS} days or more of {target}_kw "
                    f"before {times.local(site, self.steps[0])}. Give more data, or a later --from "
                    "and --to."
                )
        return past

    @property
    def pv_peak_kw(self) -> float:
        if not self.source.pv:
            raise InputError(f"{self.source.path}: the paper's site has PV. Use one with [pv].")
        return self.source.pv.peak_kw

    def with_columns(self, **columns: pd.Series | np.ndarray) -> "StudySeries":
        return replace(self, data=self.data.assign(**columns))

    def site(self, file: SiteFile) -> Site:
        """A study's site, with the name and place of the source and the step of this series."""
        keys = {"name", "timezone", "latitude", "longitude", "holidays"}
        place = self.source.model_dump(include=keys, exclude_none=True)
        site = Site.model_validate(file.changed(**place, step=self.step).tables)
        site._path = self.source.path
        return site

    def replay(self, site: Site, replan_every: timedelta | None = None) -> Replay:
        """The backtest of `site` over these steps. By default it plans at every step."""
        replay = Replay.of(site, self.data, self.steps)
        steps = max((replan_every or self.step) // self.step, 1)
        return replace(replay, replan_steps=steps)

    def perfect(self, site: Site) -> Forecasts:
        """Forecasts that equal the series."""
        return Forecasts(experiments.truth(site, self.data, self.steps))

    def forecasts(self, site: Site, forecaster: str) -> Forecasts:
        """Forecasts from models that are trained on the past and the source's weather.

        A champion is fitted again too, since the stored one has the source's step and sizes, and
        may have been trained on the study's days. Nothing is stored.
        """
        past, models = self.past, Models({}, {})
        weather = site_weather(self.source, past.index[0], self.steps[-1])
        if is_undated(weather):
            log.warning(UNDATED)
        for name in site.targets:
            estimator, queue = self._estimators(name, forecaster)
            context = Context(weather=weather)
            found = fit_candidates(target_of(site, name), past[f"{name}_kw"], context, queue)
            models.by_target[name] = next(c.model for c in found if c.model.name == estimator)
        return SiteForecaster(site, self.data, self.steps, models, weather).for_control(self.steps)

    def _estimators(self, target: str, forecaster: str) -> tuple[str, list[tuple[str, Settings]]]:
        """The estimator that `forecaster` stands for, and all that must be fitted for it."""
        if forecaster != CHAMPION:
            return forecaster, estimators(forecaster, settings_of(self.source))
        champion, _ = tracking.load(self.source.model_name(target))
        members = champion.forecaster.params["members"] if champion.name == ENSEMBLE else ()
        settings = tuned_settings(self.source, target)
        return champion.name, estimators([*members, champion.name], settings)
