"""A site's powers at a paper's step, and their forecasts, to put under the paper's hardware."""

import logging
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features.clock import DAY, MINUTE, wall_clock
from wattahead.features.resample import KNOWN_AT
from wattahead.models.fitting import fit_candidates
from wattahead.pipelines import times
from wattahead.pipelines.backtesting.forecasts import Forecasts
from wattahead.pipelines.backtesting.replay import Replay
from wattahead.pipelines.config import Site
from wattahead.pipelines.forecast import Models, SiteForecaster
from wattahead.pipelines.impact import experiments
from wattahead.pipelines.series import known_by, sound_power, target_of
from wattahead.pipelines.train import settings_of

log = logging.getLogger(__name__)

FEWEST_DAYS = 28
"""Of history before the steps, to train and calibrate on."""


@dataclass(frozen=True)
class Powers:
    """`data` has all that was measured before `steps`, and no blanks from then until past them."""

    source: Site
    data: pd.DataFrame
    steps: pd.DatetimeIndex
    step: timedelta
    cautions: list[str]

    @classmethod
    def of(
        cls, site: Site, data: pd.DataFrame, span: pd.DatetimeIndex, step: timedelta
    ) -> "Powers":
        """`span` is in the site's own steps."""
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
        powers, cautions = held.resample(step, origin=first).mean(), []
        if site.step > step:
            cautions.append(f"Each {site.step // MINUTE}-minute mean is held for the finer steps.")
        if blanks := int(powers.loc[steps].isna().any(axis=1).sum()):
            cautions.append(f"{blanks} blank steps take the nearest earlier day's value.")
        by_time = np.arange(len(powers)) % (DAY // step)
        filled = powers.groupby(by_time).ffill().ffill().bfill()[steps[0] :]
        if 2 * blanks > len(steps) or filled.isna().any(axis=None):
            raise InputError(
                f"{site.path}: most steps from {times.local(site, steps[0])} on are blank. Choose "
                "others with --from and --to."
            )
        powers[steps[0] :] = filled
        for caution in cautions:
            log.warning(caution)
        powers[KNOWN_AT] = known_at.fillna(known_at.index.to_series() + step)
        return cls(site, powers, steps, step, cautions)

    @property
    def clock(self) -> pd.DatetimeIndex:
        return wall_clock(self.steps, self.source.timezone)

    @property
    def past(self) -> pd.DataFrame:
        """What was known before the steps, which must be enough to learn from."""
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

    def with_columns(self, **columns: pd.Series | np.ndarray) -> "Powers":
        return replace(self, data=self.data.assign(**columns))

    def site(self, horizon: timedelta, tables: dict[str, Any]) -> Site:
        """The source's place, with `tables` as a site file would have them."""
        place = {"name", "timezone", "latitude", "longitude", "holidays"}
        clock = {"step": self.step, "horizon": horizon, "service": {}}
        site = Site.model_validate(
            self.source.model_dump(include=place, exclude_none=True) | clock | tables
        )
        site._path = self.source.path
        return site

    def replay(self, site: Site, replan_every: timedelta | None = None) -> Replay:
        replay = Replay.of(site, self.data, self.steps)
        steps = max((replan_every or self.step) // self.step, 1)
        return replace(replay, replan_steps=steps)

    def perfect(self, site: Site) -> Forecasts:
        return Forecasts(experiments.truth(site, self.data, self.steps))

    def forecasts(self, site: Site, forecaster: str) -> Forecasts:
        """By a forecaster that is trained and calibrated on the past, and not stored."""
        past, models, queue = self.past, Models({}, {}), [(forecaster, settings_of(self.source))]
        for name in site.targets:
            found = fit_candidates(target_of(site, name), past[f"{name}_kw"], None, queue)
            models.by_target[name] = found[0].model
        return SiteForecaster(site, self.data, self.steps, models).for_control(self.steps)
