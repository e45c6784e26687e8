"""Choose what `auto` stands for: the cheapest planner, unless a rule or a stated risk says no."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from wattahead.features.clock import DAY
from wattahead.models.fitting import Candidate
from wattahead.mpc.controllers import cycle_search
from wattahead.mpc.controllers.cycle_charging import CycleCharging
from wattahead.mpc.controllers.tightening import TightenedMpc
from wattahead.pipelines.backtesting.replay import Replay
from wattahead.pipelines.config import Site
from wattahead.pipelines.config.system import controller_of, is_controllable, system_of
from wattahead.pipelines.selection import risk
from wattahead.pipelines.selection.deployment import stated_controller
from wattahead.pipelines.selection.held_out import HeldOutDays
from wattahead.pipelines.selection.validation_bills import Choice, choose

log = logging.getLogger(__name__)

_TUNING_DAYS, _FEWEST_TUNING_DAYS = 365, 7
# Against the rule, the planner is replayed for as many days as this effort allows.
_MOST_EFFORT = 30_000


def choose_auto(
    site: Site, data: pd.DataFrame, options: Mapping[str, Mapping[str, Candidate]]
) -> Choice:
    """`options` gives each forecaster's candidates by target, the champions among them."""
    choice = replace(choose(site, data, options), rule=tuned_rule(site, data))
    has_risk = site.control.risk is not None
    if stated_controller(site) or not is_controllable(site) or not (choice.rule or has_risk):
        return choice
    effort = choice.controller.bind(system_of(site)).effort * (DAY // site.step)
    days = _TUNING_DAYS if has_risk else _MOST_EFFORT / max(effort, 1)
    if (held_out := HeldOutDays.last(days, site, data, options[choice.forecaster])) is None:
        if not has_risk:
            return choice
        log.warning("Too few days are measured to test control.risk, so `auto` is most careful.")
        careful = controller_of(site, TightenedMpc.name, 0.99)
        return replace(choice, controller=careful, is_default=False)
    usual = held_out.tried(choice.controller)
    trials = [usual, *(risk.other_trials(site, held_out, usual) if has_risk else ())]
    if choice.rule:
        # The rule must not have seen the days on which it is judged, as the forecasters have not.
        earlier = data[data.index < held_out.replay.environment.steps[0]]
        trials.append(held_out.tried(tuned_rule(site, earlier) or choice.rule))
    best = risk.best_of(site, held_out, trials)
    if has_risk:
        risk.report(site, held_out, best)
    over = f"over {held_out.days} days"
    bills = choice.bills | {f"{each.controller.label} {over}": each.bill for each in trials}
    if best is usual:
        return replace(choice, bills=bills)
    chosen = choice.rule if choice.rule and best is trials[-1] else best.controller
    return replace(choice, controller=chosen, bills=bills, is_default=False)


def tuned_rule(site: Site, data: pd.DataFrame) -> CycleCharging | None:
    """Cycle charging as tuned on the last year of `data`, where it suits the site."""
    if not (is_controllable(site) and CycleCharging.suits(system_of(site))):
        return None
    measured = data[[f"{target}_kw" for target in site.targets]].dropna().index
    if len(measured) * site.step < _FEWEST_TUNING_DAYS * DAY:
        return None
    first = max(measured[0], measured[-1] - _TUNING_DAYS * DAY)
    steps = pd.date_range(first, measured[-1], freq=site.step)
    # A rule looks no further than its own step.
    replay = Replay.of(site.model_copy(update={"horizon": site.step}), data, steps)
    stated = controller_of(site, CycleCharging.name)
    assert isinstance(stated, CycleCharging)
    allowed = 1.0 if site.control.risk is None else site.control.risk
    return cycle_search.tuned(stated, replay.system, replay.actual, allowed)
