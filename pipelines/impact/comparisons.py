"""Bills under other forecasts, controllers and batteries beside auto's, with their intervals."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from wattahead.features.clock import DAY, HOUR
from wattahead.models import splits
from wattahead.models.metrics import rmse
from wattahead.mpc.controllers.base import Controller
from wattahead.mpc.controllers.mpc import Mpc
from wattahead.mpc.controllers.registry import AUTO
from wattahead.mpc.controllers.rules import NoBattery, SelfConsumption
from wattahead.mpc.controllers.tightening import TightenedMpc
from wattahead.mpc.metrics import violated
from wattahead.mpc.result import Result
from wattahead.pipelines.backtesting.forecasts import Forecasts
from wattahead.pipelines.backtesting.replay import Case, Replay
from wattahead.pipelines.config import Site
from wattahead.pipelines.config.system import controller_of, system_of
from wattahead.pipelines.impact import experiments
from wattahead.pipelines.selection.bootstrap import Bootstrap
from wattahead.pipelines.series import target_of
from wattahead.pipelines.storage.output import Metrics

_HORIZON_SHARES = (0.25, 0.5)
_SIZES = (0.5, 2.0)
_BIASES, _NOISES = (-0.4, -0.2, 0.2, 0.4), (0.2, 0.5, 1.0)
_COVERAGES = (0.3, 0.6, 0.8, 0.9, 0.98)

Cases = dict[str, Metrics]


def plans_quickly(site: Site) -> bool:
    """Whether the quickest solver takes the site's plans, which sets how much there is time for."""
    return controller_of(site, Mpc.name).bind(system_of(site)).effort <= 1


class Comparisons:
    """`reference` comes first. The others take `usual`, the case that `auto` stands for."""

    def __init__(self, site: Site, data: pd.DataFrame, steps: pd.DatetimeIndex) -> None:
        self.site, self.steps = site, steps
        self._reference: dict[str, Result] = {}
        self._usual: Forecasts | None = None
        self._usual_runs: dict[Controller, Result] = {}
        # Slow plans cannot be made at every step of so many cases.
        quick = plans_quickly(site)
        replan_steps = 1 if quick else min(HOUR // site.step, site.horizon_steps)
        self.replay = replace(Replay.of(site, data, steps), replan_steps=replan_steps)
        # As narrow as the forecasts, of which many copies are held at once.
        self._truth = experiments.truth(self.site, data, self.steps, np.float32)
        self._bootstrap = Bootstrap(len(self.steps), DAY // self.site.step)
        self._per_year = 365.25 * DAY / (len(self.steps) * pd.Timedelta(self.site.step))
        hours = splits.hourly_origins(self.steps, target_of(self.site, "load"))
        self._hourly = self.steps.get_indexer(hours)

    def reference(self, usual: Case) -> Cases:
        cases = {SelfConsumption.name: Case(SelfConsumption()), AUTO: usual}
        self._usual = usual.forecasts
        runs = self._runs(self.replay, cases, "Planning with auto")
        self._reference = {NoBattery.name: self.replay.without_battery, **runs}
        found = {name: self._metrics(run) for name, run in self._reference.items()}
        return found | {AUTO: found[AUTO] | self._rmse(usual.forecasts)}

    def compare(
        self, name: str, forecasts: Forecasts, controllers: Mapping[str, Controller]
    ) -> Cases:
        cases = {
            f"{each}+{name}": Case(controller, forecasts)
            for each, controller in controllers.items()
        }
        errors = self._rmse(forecasts)
        return {case: found | errors for case, found in self._run(cases, name).items()}

    def losses(self, usual: Case) -> Cases:
        """Errors interact, so each target gets its mean share over the orders of mending them."""
        targets = self.site.targets
        sets = [known for size in range(len(targets)) for known in combinations(targets, size + 1)]
        cases = {
            "+".join(known): replace(
                usual, forecasts=experiments.perfect(usual.forecasts, self._truth, known)
            )
            for known in sets
        }
        runs = self._runs(self.replay, cases, "Planning with perfect forecasts")
        self._reference["perfect"] = runs["+".join(targets)]
        costs = {frozenset(known): _step_costs(runs["+".join(known)]) for known in sets}
        costs[frozenset()], best = _step_costs(self._reference[AUTO]), costs[frozenset(targets)]
        parts = {
            f"{target}_error": sum(
                (costs[known] - costs[known | {target}]) / math.comb(len(targets) - 1, len(known))
                for known in costs
                if target not in known
            )
            / len(targets)
            for target in targets
        }
        parts["perfect_forecast"] = costs[frozenset()] - best
        found = {
            name: {"money": float(np.sum(part)), **self._range("money", part)}
            for name, part in parts.items()
        }
        found["horizon"] = {"money": float(best.sum()) - self.replay.hindsight_bill}
        return {n: each | {"per_year": each["money"] * self._per_year} for n, each in found.items()}

    def errors(self, usual: Case) -> Cases:
        forecasts, spoilt, knobs = usual.forecasts, {}, {}
        for target in self.site.targets:
            for bias in _BIASES:
                spoilt[name := f"{target} {bias:+.0%}"] = experiments.biased(
                    forecasts, target, bias
                )
                knobs[name] = {f"{target}_bias": bias}
        for spread in _NOISES:
            name = f"noise {spread:.0%}"
            spoilt[name] = experiments.noisy(forecasts, spread, self.site.step_hours)
            knobs[name] = {"noise": spread}
        cases = {name: replace(usual, forecasts=each) for name, each in spoilt.items()}
        return {n: found | knobs[n] for n, found in self._run(cases, "injected errors").items()}

    def tightening(self, usual: Case) -> Cases:
        swept = {0.0: controller_of(self.site, Mpc.name)}
        swept |= {x: controller_of(self.site, TightenedMpc.name, x) for x in _COVERAGES}
        cases = {each.label: replace(usual, controller=each) for each in swept.values()}
        found = self._run(cases, "tightening")
        return {each.label: found[each.label] | {"coverage": x} for x, each in swept.items()}

    def horizons(self, usual: Case) -> Cases:
        site, found = self.site, {}
        for share in (*_HORIZON_SHARES, 1):
            count, run = max(round(share * site.horizon_steps), 2), self._reference[AUTO]
            if count < site.horizon_steps:
                environment = replace(self.replay.environment, horizon_steps=count)
                replan_steps = min(self.replay.replan_steps, count)
                short = replace(self.replay, environment=environment, replan_steps=replan_steps)
                case = replace(usual, forecasts=experiments.shortened(usual.forecasts, count))
                run = self._runs(short, {AUTO: case}, "Planning a shorter horizon")[AUTO]
            hours = count * site.step / HOUR
            found[f"{hours:g} h"] = self._metrics(run) | {"horizon_hours": hours}
        return found

    def sizes(self, usual: Case, battery_kwh: Sequence[float] | None) -> Cases:
        """Power grows with capacity."""
        system, found = self.replay.system, {}
        if not system.battery.rating_kw:
            return {}
        own = system.battery.capacity_kwh
        foreseen = experiments.perfect(usual.forecasts, self._truth, self.site.targets)
        cases = {
            SelfConsumption.name: Case(SelfConsumption()),
            AUTO: usual,
            "perfect": replace(usual, forecasts=foreseen),
        }
        for kwh in sorted({own, *(battery_kwh or [own * factor for factor in _SIZES])}):
            replay = self.replay.with_system(system.with_battery(system.battery.scaled(kwh / own)))
            done = self._reference if kwh == own else {}
            todo = {name: case for name, case in cases.items() if name not in done}
            runs = done | self._runs(replay, todo, f"Planning with {kwh:g} kWh")
            rule, auto, perfect = (replay.scored(runs[name]) for name in cases)
            found[f"{kwh:g} kWh"] = auto | {
                "capacity_kwh": kwh,
                "rule_savings": rule["savings"],
                "perfect_savings": perfect["savings"],
            }
        return found

    def _run(self, cases: Mapping[str, Case], label: str) -> Cases:
        runs = self._runs(self.replay, cases, f"Planning with {label}")
        return {name: self._metrics(run) for name, run in runs.items()}

    def _runs(self, replay: Replay, cases: Mapping[str, Case], label: str) -> dict[str, Result]:
        """Each controller runs on auto's forecasts once, however many tables show it."""
        known = self._usual_runs
        usual = {
            name: case.controller
            for name, case in cases.items()
            if replay is self.replay and case.forecasts is self._usual
        }
        runs = {
            name: known[controller] for name, controller in usual.items() if controller in known
        }
        runs |= replay.run_all({n: case for n, case in cases.items() if n not in runs}, label)
        known |= {controller: runs[name] for name, controller in usual.items()}
        return {name: runs[name] for name in cases}

    def _metrics(self, run: Result) -> Metrics:
        found, auto = self.replay.scored(run), self._reference[AUTO]
        saved = self._range("savings", _step_costs(self.replay.without_battery) - _step_costs(run))
        most = self.replay.without_battery.metrics["bill"] - self.replay.hindsight_bill
        broken = violated(self.replay.system, self.replay.actual, run.trajectory).to_numpy(float)
        extra = _step_costs(run) - _step_costs(auto)
        # The score's interval is the part of it that differs from auto's; the rest is weather.
        low, high = self._bootstrap.interval(self._bootstrap.totals(extra))
        per_money, centre = 1 / most if most > 0 else math.nan, self.replay.scored(auto)["score"]
        score = {"score_high": centre - low * per_money, "score_low": centre - high * per_money}
        return found | {
            **self._range("bill", _step_costs(run)),
            **saved,
            **score,
            **self._range("violations", broken),
            "extra": float(extra.sum()),
            "extra_low": low,
            "extra_high": high,
        }

    def _range(self, name: str, by_step: np.ndarray) -> Metrics:
        low, high = self._bootstrap.interval(self._bootstrap.totals(by_step))
        return {f"{name}_low": low, f"{name}_high": high}

    def _rmse(self, forecasts: Forecasts) -> Metrics:
        found: Metrics = {}
        for target, actual in self._truth.items():
            errors = actual[self._hourly] - forecasts.means_kw[target][self._hourly]
            squares, counts = np.zeros((2, len(self.steps)))
            squares[self._hourly] = np.nansum(errors**2, axis=1)
            counts[self._hourly] = np.sum(~np.isnan(errors), axis=1)
            draws = np.sqrt(
                self._bootstrap.totals(squares) / np.maximum(self._bootstrap.totals(counts), 1)
            )
            name, (low, high) = f"{target}_rmse_kw", self._bootstrap.interval(draws)
            found |= {name: rmse(errors), f"{name}_low": low, f"{name}_high": high}
        return found


def _step_costs(result: Result) -> np.ndarray:
    return result.costs.to_numpy().sum(axis=1)
