"""Bills under other forecasts, controllers and batteries beside auto's, with their intervals."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from wattahead.features.clock import DAY, HOUR
from wattahead.models import splits
from wattahead.models.metrics import rmse
from wattahead.mpc.equipment.store import Store
from wattahead.mpc.figures import violated
from wattahead.pipelines.backtesting.operation import AUTO, MINIMAX, PLANNERS, Forecasts, Policy
from wattahead.pipelines.backtesting.replay import Case, Replay, Run
from wattahead.pipelines.config import Site
from wattahead.pipelines.selection.bootstrap import Bootstrap
from wattahead.pipelines.series import target_of
from wattahead.pipelines.storage.output import Figures
from wattahead.pipelines.worth import experiments

_HORIZON_SHARES = (0.25, 0.5)
_SIZES = (0.5, 2.0)

Cases = dict[str, Figures]


class _Sweeps(NamedTuple):
    biases: tuple[float, ...]
    noises: tuple[float, ...]
    coverages: tuple[float, ...]


_FINE = _Sweeps((-0.4, -0.2, 0.2, 0.4), (0.2, 0.5, 1.0), (0.3, 0.6, 0.8, 0.9, 0.98))
_COARSE = _Sweeps((-0.2, 0.2), (0.5,), (0.6, 0.9))


class Comparisons:
    """`reference` comes first. The others take `usual`, the case that `auto` stands for."""

    def __init__(self, site: Site, data: pd.DataFrame, steps: pd.DatetimeIndex) -> None:
        self.site, self.steps = site, steps
        self._reference: dict[str, Run] = {}
        self._usual: Forecasts | None = None
        self._usual_runs: dict[Policy, Run] = {}
        self.replay = Replay.of(self.site, data, self.steps)
        # A microgrid's plans are too slow to make at every step, or for so many cases.
        quick = self.replay.setting.plant.is_plain
        self.replan_steps = 1 if quick else max(HOUR // site.step, 1)
        self._sweeps = _FINE if quick else _COARSE
        # As narrow as the forecasts, of which many copies are held at once.
        self._truth = experiments.truth(self.site, data, self.steps, np.float32)
        self._luck = Bootstrap(len(self.steps), DAY // self.site.step)
        self._per_year = 365.25 * DAY / (len(self.steps) * pd.Timedelta(self.site.step))
        hours = splits.hourly_origins(self.steps, target_of(self.site, "load"))
        self._hourly = self.steps.get_indexer(hours)

    def reference(self, usual: Case) -> Cases:
        cases = {"self-consumption": Case(Policy("self-consumption")), AUTO: usual}
        self._usual = usual.forecasts
        runs = self._runs(self.replay, cases, "Planning with auto")
        self._reference = {"none": self.replay.without_battery, **runs}
        found = {name: self._figures(run) for name, run in self._reference.items()}
        return found | {AUTO: found[AUTO] | self._rmse(usual.forecasts)}

    def compare(self, name: str, forecasts: Forecasts, policies: Mapping[str, Policy]) -> Cases:
        cases = {f"{each}+{name}": Case(policy, forecasts) for each, policy in policies.items()}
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
        costs = {frozenset(known): runs["+".join(known)].costs for known in sets}
        costs[frozenset()], best = self._reference[AUTO].costs, costs[frozenset(targets)]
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
            for bias in self._sweeps.biases:
                spoilt[name := f"{target} {bias:+.0%}"] = experiments.biased(
                    forecasts, target, bias
                )
                knobs[name] = {f"{target}_bias": bias}
        for spread in self._sweeps.noises:
            name = f"noise {spread:.0%}"
            spoilt[name] = experiments.noisy(forecasts, spread, self.site.step_hours)
            knobs[name] = {"noise": spread}
        cases = {name: replace(usual, forecasts=each) for name, each in spoilt.items()}
        return {n: found | knobs[n] for n, found in self._run(cases, "injected errors").items()}

    def tightening(self, usual: Case) -> Cases:
        policies = [Policy("mpc"), *(Policy("tightened-mpc", x) for x in self._sweeps.coverages)]
        found = self._run({str(p): replace(usual, policy=p) for p in policies}, "tightening")
        return {str(p): found[str(p)] | {"coverage": p.coverage or 0.0} for p in policies}

    def horizons(self, usual: Case) -> Cases:
        site, found = self.site, {}
        for share in (*_HORIZON_SHARES, 1):
            count, run = max(round(share * site.horizon_steps), 2), self._reference[AUTO]
            if count < site.horizon_steps:
                short = replace(
                    self.replay, setting=replace(self.replay.setting, horizon_steps=count)
                )
                case = replace(usual, forecasts=experiments.shortened(usual.forecasts, count))
                run = self._runs(short, {AUTO: case}, "Planning a shorter horizon")[AUTO]
            hours = count * site.step / HOUR
            found[f"{hours:g} h"] = self._figures(run) | {"horizon_hours": hours}
        return found

    def sizes(self, usual: Case, battery_kwh: Sequence[float] | None) -> Cases:
        """Power grows with capacity."""
        own, found = self.replay.setting.plant.battery.capacity_kwh, {}
        foreseen = experiments.perfect(usual.forecasts, self._truth, self.site.targets)
        cases = {
            "self-consumption": Case(Policy("self-consumption")),
            AUTO: usual,
            "perfect": replace(usual, forecasts=foreseen),
        }
        for kwh in sorted({own, *(battery_kwh or [own * factor for factor in _SIZES])}):
            replay = self.replay.scaled(kwh / own)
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

    def left_kwh(self) -> dict[str, float]:
        """What all stores hold at the end, under the rule, auto and perfect forecasts."""
        plant = self.replay.setting.plant
        sizes = {"soc": plant.battery.capacity_kwh} | {
            each.soc_key: each.battery.capacity_kwh
            for each in plant.assets
            if isinstance(each, Store)
        }
        return {
            name: sum(kwh * run.trajectory[key].iloc[-1] for key, kwh in sizes.items())
            for name, run in self._reference.items()
            if name != "none"
        }

    def _run(self, cases: Mapping[str, Case], label: str) -> Cases:
        runs = self._runs(self.replay, cases, f"Planning with {label}")
        return {name: self._figures(run) for name, run in runs.items()}

    def _runs(self, replay: Replay, cases: Mapping[str, Case], label: str) -> dict[str, Run]:
        """Each policy runs on auto's forecasts once, however many tables show it."""
        known = self._usual_runs
        usual = {
            name: case.policy
            for name, case in cases.items()
            if replay is self.replay and case.forecasts is self._usual
        }
        runs = {name: known[policy] for name, policy in usual.items() if policy in known}
        groups: dict[int, dict[str, Case]] = {}
        for name, case in cases.items():
            # Only a controller that makes a plan has something to follow between decisions.
            every = self.replan_steps if case.policy.controller in (*PLANNERS, *MINIMAX) else 1
            if name not in runs:
                groups.setdefault(min(every, replay.setting.horizon_steps), {})[name] = case
        for every, group in groups.items():
            setting = replace(replay.setting, replan_steps=every)
            runs |= replace(replay, setting=setting).run_all(group, label)
        known |= {policy: runs[name] for name, policy in usual.items()}
        return {name: runs[name] for name in cases}

    def _figures(self, run: Run) -> Figures:
        found, auto = self.replay.scored(run), self._reference[AUTO]
        saved = self._range("savings", self.replay.without_battery.costs - run.costs)
        most = self.replay.without_battery.figures["bill"] - self.replay.hindsight_bill
        broken = violated(self.replay.setting.plant, run.trajectory).to_numpy(float)
        extra = run.costs - auto.costs
        # The score's interval is the part of it that differs from auto's; the rest is weather.
        low, high = self._luck.interval(self._luck.totals(extra))
        per_money, centre = 1 / most if most > 0 else math.nan, self.replay.scored(auto)["score"]
        score = {"score_high": centre - low * per_money, "score_low": centre - high * per_money}
        return found | {
            **self._range("bill", run.costs),
            **saved,
            **score,
            **self._range("violations", broken),
            "extra": float(extra.sum()),
            "extra_low": low,
            "extra_high": high,
        }

    def _range(self, name: str, by_step: np.ndarray) -> Figures:
        low, high = self._luck.interval(self._luck.totals(by_step))
        return {f"{name}_low": low, f"{name}_high": high}

    def _rmse(self, forecasts: Forecasts) -> Figures:
        found: Figures = {}
        for target, actual in self._truth.items():
            errors = actual[self._hourly] - forecasts.means_kw[target][self._hourly]
            squares, counts = np.zeros((2, len(self.steps)))
            squares[self._hourly] = np.nansum(errors**2, axis=1)
            counts[self._hourly] = np.sum(~np.isnan(errors), axis=1)
            draws = np.sqrt(self._luck.totals(squares) / np.maximum(self._luck.totals(counts), 1))
            name, (low, high) = f"{target}_rmse_kw", self._luck.interval(draws)
            found |= {name: rmse(errors), f"{name}_low": low, f"{name}_high": high}
        return found
