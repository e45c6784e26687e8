"""Train challengers on new data, and judge them against a champion on days that none has seen."""

from dataclasses import dataclass, field, replace

import pandas as pd

from wattahead.errors import InputError, suggest
from wattahead.models import splits
from wattahead.models.estimators.catalogue import is_trainable
from wattahead.models.fitting import Candidate, most_accurate, warm_started
from wattahead.models.metrics import rmse
from wattahead.models.trained import TrainedModel
from wattahead.mpc.controllers.base import Controller
from wattahead.pipelines.backtesting.replay import Case, Replay
from wattahead.pipelines.config import Site
from wattahead.pipelines.forecast import Models, SiteForecaster
from wattahead.pipelines.selection.validation_bills import TargetBill, penalised
from wattahead.pipelines.series import context_of, known_by
from wattahead.pipelines.train import candidates, tuned_settings

_MIN_NEW_DAYS = 4
_MAX_TRIAL_DAYS = 14
MEASURES = ("error", "bill")


def by_bill(by: str) -> bool:
    if by not in MEASURES:
        raise InputError(f"Models cannot be compared by '{by}'. {suggest(by, MEASURES)}")
    return by == "bill"


@dataclass(frozen=True)
class Verdict:
    reason: str
    won: bool = False
    challenger: Candidate | None = None
    trained_on: pd.DataFrame | None = None
    fitted: list[Candidate] = field(default_factory=list)
    """Every estimator as it was fitted afresh on `trained_on`."""


@dataclass(frozen=True)
class Challenge:
    """With a `controller`, models are compared by the bill under it, and otherwise by RMSE."""

    site: Site
    data: pd.DataFrame
    weather: pd.DataFrame | None
    incumbents: Models
    controller: Controller | None = None

    def verdict(self, target: str, since: pd.Timestamp) -> Verdict:
        """The later half of what was measured from `since` is kept for the trial."""
        champion = self.incumbents.by_target[target]
        day_steps, steps = champion.target.day_steps, self.data[f"{target}_kw"].dropna().index
        fresh = int((steps >= max(since, champion.data_end)).sum())
        if fresh < _MIN_NEW_DAYS * day_steps:
            amount = f"Only {fresh / day_steps:.1f} days are new" if fresh else "Nothing is new"
            return Verdict(f"{amount}; a challenge needs {_MIN_NEW_DAYS} new days.")
        trial = steps[-min(fresh // 2, _MAX_TRIAL_DAYS * day_steps) :]
        earlier = known_by(self.data, trial[0])
        fitted = candidates(self.site, earlier, target, self.weather)
        challengers = self._challengers(target, earlier, fitted)
        old, *scores = (
            self._score(target, model, trial)
            for model in (champion, *(each.model for each in challengers.values()))
        )
        new, label = min(zip(scores, challengers, strict=True))
        # A champion with guessed bounds yields to its equal, whose bounds rest on more days.
        won = new < old or (champion.is_cold_start and new <= old + 1e-6 * abs(old))
        measure = "a bill of {:.4f}" if self.controller else "RMSE {:.4f} kW"
        reason = (
            f"The challenger ({label}) {'won' if won else 'did not win'}: {measure.format(new)} "
            f"against the champion's {old:.4f}, over {len(trial) / day_steps:.1f} days."
        )
        return Verdict(reason, won, challengers[label], earlier, fitted)

    def _challengers(
        self, target: str, data: pd.DataFrame, fresh: list[Candidate]
    ) -> dict[str, Candidate]:
        """The best of a training afresh, and the champion itself trained further."""
        site, champion = self.site, self.incumbents.by_target[target]
        best = most_accurate(fresh)
        if self.controller and best.held_out_kw is not None:
            bill = TargetBill(site, data, target, best.held_out_kw.index)
            best = min(fresh, key=lambda each: bill(each.held_out_kw))
        found = {best.model.name: best}
        if champion.forecaster.arrays and all(map(is_trainable, champion.estimators)):
            settings = tuned_settings(site, target)[champion.name]
            context = context_of(site, data, target, self.weather)
            model = warm_started(champion, data[f"{target}_kw"], context, settings)
            params = {"warm_start": self.incumbents.versions[site.model_name(target)]}
            found[f"{model.name}, warm-started"] = Candidate(model, params)
        return found

    def _score(self, target: str, model: TrainedModel, trial: pd.DatetimeIndex) -> float:
        site, models = self.site, self.incumbents.with_model(target, model)
        steps = pd.date_range(trial[0], trial[-1], freq=site.step)
        if self.controller:
            forecaster = SiteForecaster(site, self.data, steps, models, self.weather)
            replay = Replay.of(site, self.data, steps)
            run = replay.run(Case(self.controller, forecaster.for_control(steps)))
            return float(penalised(replay, run).sum())
        alone = replace(models, by_target={target: model})
        origins = splits.hourly_origins(trial, model.target)
        assessed = SiteForecaster(site, self.data, steps, alone, self.weather).assess(origins)
        return rmse(assessed[target].actual_kw - assessed[target].mean_kw)
