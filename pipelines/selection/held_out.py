"""Replay the held-out days at the site's own step, so that a short peak of load shows."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from wattahead.features.clock import DAY, unix_seconds
from wattahead.features.windows import Timeline
from wattahead.models.fitting import Candidate
from wattahead.models.uncertainty.scenarios import PathsByOrigin, Scenarios
from wattahead.mpc.controllers.base import Controller
from wattahead.pipelines.backtesting.forecasts import Forecasts
from wattahead.pipelines.backtesting.replay import Case, Replay
from wattahead.pipelines.config import Site
from wattahead.pipelines.progress import progress

_FEWEST_DAYS = 4


class Trial(NamedTuple):
    """How one controller did."""

    controller: Controller
    bill: float
    cost: float
    """The bill with the stored energy settled."""
    short_days: int
    running_cost: float = 0.0
    """The same without any price of unserved load. It only grows with the margins."""


class HeldOutDays:
    """The last days before training ended, with the forecasts of models that had not seen them."""

    def __init__(
        self,
        site: Site,
        data: pd.DataFrame,
        candidates: Mapping[str, Candidate],
        steps: pd.DatetimeIndex,
    ) -> None:
        self.replay = Replay.of(site, data, steps)
        self.days = len(np.unique(self.replay.actual.days[~np.isnan(self.replay.actual.net_kw)]))
        means, paths = {}, {}
        for target, each in candidates.items():
            assert each.held_out_kw is not None
            means[target] = _from_each_step(each.held_out_kw, steps, pd.Timedelta(site.step))
            timeline = Timeline(each.model.target, data[f"{target}_kw"], steps)
            source = each.model.error_paths(timeline)
            paths[target] = PathsByOrigin([source], np.zeros(len(steps), int))
        self._forecasts = Forecasts(means, Scenarios(unix_seconds(steps), paths))

    @classmethod
    def last(
        cls, days: float, site: Site, data: pd.DataFrame, candidates: Mapping[str, Candidate]
    ) -> "HeldOutDays | None":
        """Up to so many days, or None if too few were held out."""
        tables = [each.held_out_kw for each in candidates.values() if each.held_out_kw is not None]
        if len(tables) < len(candidates):
            return None
        # The last horizon's prices must lie within the data.
        last = min(data.index[-1] - site.horizon, *(table.index[-1] for table in tables))
        first = max(last - max(int(days), _FEWEST_DAYS) * DAY, *(each.index[0] for each in tables))
        if last - first < _FEWEST_DAYS * DAY:
            return None
        return cls(site, data, candidates, pd.date_range(first, last, freq=site.step))

    def tried(self, controller: Controller) -> Trial:
        steps = progress(range(len(self.replay.actual)), f"Trying {controller.label}")
        found = self.replay.run(Case(controller, self._forecasts), steps).metrics.to_dict()
        cost, short_days = found["settled_bill"], int(found["short_days"])
        return Trial(
            controller, found["bill"], cost, short_days, cost - found.get("unserved_cost", 0)
        )


def _from_each_step(table: pd.DataFrame, steps: pd.DatetimeIndex, step: pd.Timedelta) -> np.ndarray:
    """By step and lead, the newest of forecasts that were made each hour. Its last lead repeats."""
    rows = table.index.searchsorted(steps, side="right") - 1
    age = np.asarray((steps - table.index[rows]) // step)
    leads = np.minimum(age[:, None] + np.arange(table.shape[1]), table.shape[1] - 1)
    return table.to_numpy()[rows[:, None], leads]
