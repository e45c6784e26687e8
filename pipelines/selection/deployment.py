"""What is in use at a site: the champions, and the models and controller that `auto` stands for."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from wattahead.errors import InputError, StoreError, suggest
from wattahead.models.trained import TrainedModel
from wattahead.mpc.controllers.base import Controller
from wattahead.mpc.controllers.cycle_charging import CycleCharging
from wattahead.mpc.controllers.mpc import Mpc
from wattahead.mpc.controllers.registry import controller_names
from wattahead.mpc.controllers.stochastic import StochasticMpc
from wattahead.mpc.controllers.tightening import TightenedMpc
from wattahead.pipelines import tracking
from wattahead.pipelines.config import Site
from wattahead.pipelines.config.system import controller_of
from wattahead.pipelines.forecast import Models, baseline_models, load_models, require_match

# The controller is a tag of the load's registered model. A champion's version names the one that
# plans in its place, so a promotion ends that arrangement and a rollback brings it back.
_AUTO, _PLANS_WITH = "auto", tracking.PLANS_WITH
_FORMAT = 1
_THRESHOLDS = f"control.{CycleCharging.name}"


@dataclass(frozen=True)
class Deployment:
    champions: Models
    planning: Models
    controller: Controller


def stated_controller(site: Site) -> Controller | None:
    """What `auto` stands for, where the site file leaves no choice by bill."""
    control = site.control
    if (name := control.controller) is not None:
        if name not in controller_names():
            hint = suggest(name, controller_names())
            raise InputError(f"{site.path}: control.controller = '{name}' is not possible. {hint}")
        return controller_of(site, name)
    if control.coverage is not None:
        return controller_of(site, TightenedMpc.name)
    return controller_of(site, Mpc.name) if control.objective != "bill" else None


def default_controller(site: Site, models: Iterable[TrainedModel]) -> Controller:
    """Even two days of measured errors pay to plan over.

    Guessed ones are not trusted, but where there is no grid to fall back on they beat none.
    """
    guessed = site.grid.connected and any(model.is_cold_start for model in models)
    return stated_controller(site) or controller_of(site, (Mpc if guessed else StochasticMpc).name)


def stored_form(controller: Controller) -> dict[str, object]:
    """What is kept of a choice. All other settings come from the site file."""
    return {"controller": controller.name, "coverage": getattr(controller, "coverage", None)}


def as_tuned(site: Site, controller: Controller) -> Controller:
    """With the thresholds that training found for it, except where the site file states one."""
    if not isinstance(controller, CycleCharging):
        return controller
    if not (stored := _stored(site, _THRESHOLDS)):
        return controller
    levels = stored["thresholds"] | controller.stated
    # The site file may have changed since, and a generator cannot start above where it stops.
    start, stop = levels["generator_start_soc"], levels["generator_stop_soc"]
    if "generator_start_soc" in controller.stated:
        return replace(controller, **levels | {"generator_stop_soc": max(start, stop)})
    return replace(controller, **levels | {"generator_start_soc": min(start, stop)})


def _stored(site: Site, tag: str) -> dict[str, Any]:
    found = json.loads(tracking.tags(site.model_name("load")).get(tag) or "{}")
    if found.get("format", 0) > _FORMAT:
        raise StoreError("A newer release stored the choice for `auto`. Upgrade Wattahead.")
    return found


def load_deployment(site: Site) -> Deployment:
    champions = load_models(site)
    controller = default_controller(site, champions.by_target.values())
    if stated_controller(site):
        return Deployment(champions, champions, as_tuned(site, controller))
    if choice := _stored(site, _AUTO):
        controller = controller_of(site, choice["controller"], choice["coverage"])
    planning = Models(dict(champions.by_target), dict(champions.versions))
    for target in site.targets:
        name = site.model_name(target)
        version = tracking.tags(name, champions.versions[name]).get(_PLANS_WITH)
        if version and version != champions.versions[name]:
            planning.by_target[target] = tracking.load_version(name, version)
            planning.versions[name] = version
            require_match(site, name, planning.by_target[target])
    return Deployment(champions, planning, as_tuned(site, controller))


def baseline_deployment(site: Site, data: pd.DataFrame) -> Deployment:
    models = baseline_models(site, data)
    return Deployment(models, models, default_controller(site, models.by_target.values()))


def deployment_stamp(site: Site) -> tuple[str, ...]:
    """Changes whenever `load_deployment` would give something else."""
    champions = (tracking.champion_version(site.model_name(target)) for target in site.targets)
    tags = tracking.tags(site.model_name("load"))
    return (*champions, tags.get(_THRESHOLDS, ""), tags.get(_AUTO, ""))


def deploy(
    site: Site,
    champions: dict[str, str],
    planning: dict[str, str],
    controller: Controller | None,
    rule: CycleCharging | None = None,
) -> None:
    """Put versions to use, by target. With no controller, the default follows the champions.

    They change together, so an interruption leaves all of the old ones or all of the new.
    """
    with tracking.together():
        for target, version in champions.items():
            tracking.set_tag(site.model_name(target), _PLANS_WITH, planning[target], version)
        for target, version in champions.items():
            tracking.promote(site.model_name(target), version)
        choice = json.dumps({"format": _FORMAT, **stored_form(controller)}) if controller else ""
        tracking.set_tag(site.model_name("load"), _AUTO, choice)
        if rule:
            thresholds = json.dumps({"format": _FORMAT, "thresholds": rule.stated})
            tracking.set_tag(site.model_name("load"), _THRESHOLDS, thresholds)
