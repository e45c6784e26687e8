"""What is in use at a site: the champions, and the models and policy that `auto` stands for."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass

import pandas as pd

from wattahead.errors import StoreError
from wattahead.models.trained import TrainedModel
from wattahead.pipelines import tracking
from wattahead.pipelines.backtesting.operation import Policy
from wattahead.pipelines.backtesting.plants import plant_of, priced
from wattahead.pipelines.config import Site
from wattahead.pipelines.forecast import Models, baseline_models, load_models, require_match

# The policy is a tag of the load's registered model. A champion's version names the version that
# plans in its place, so a promotion ends that arrangement and a rollback brings it back.
_POLICY, _PLANS_WITH = "auto", tracking.PLANS_WITH
_FORMAT = 1


@dataclass(frozen=True)
class Deployment:
    champions: Models
    planning: Models
    policy: Policy


def stated_policy(site: Site) -> Policy | None:
    """The policy, where the site file leaves no choice by bill."""
    if named := Policy.stated(site):
        return named
    if site.control.coverage is not None:
        return Policy.named(site, "tightened-mpc")
    # A microgrid's plans are too slow to replay for months while training. However few its
    # errors, it keeps `stochastic-mpc` for the reserve that this holds when there is no grid.
    if site.battery and priced(site).tariff and not plant_of(site).is_plain:
        return Policy("stochastic-mpc" if site.control.objective == "bill" else "mpc")
    return Policy("mpc") if site.control.objective != "bill" else None


def default_policy(site: Site, models: Iterable[TrainedModel]) -> Policy:
    """Even two days of measured errors pay to plan over. Guessed ones are not trusted."""
    guessed = any(model.is_cold_start for model in models)
    return stated_policy(site) or Policy("mpc" if guessed else "stochastic-mpc")


def load_deployment(site: Site) -> Deployment:
    champions = load_models(site)
    policy = default_policy(site, champions.by_target.values())
    if stated_policy(site):
        return Deployment(champions, champions, policy)
    if stored := tracking.tags(site.model_name("load")).get(_POLICY):
        choice = json.loads(stored)
        if choice["format"] > _FORMAT:
            raise StoreError("A newer release stored the choice for `auto`. Upgrade Wattahead.")
        policy = Policy(choice["controller"], choice["coverage"])
    planning = Models(dict(champions.by_target), dict(champions.versions))
    for target in site.targets:
        name = site.model_name(target)
        version = tracking.tags(name, champions.versions[name]).get(_PLANS_WITH)
        if version and version != champions.versions[name]:
            planning.by_target[target] = tracking.load_version(name, version)
            planning.versions[name] = version
            require_match(site, name, planning.by_target[target])
    return Deployment(champions, planning, policy)


def baseline_deployment(site: Site, data: pd.DataFrame) -> Deployment:
    models = baseline_models(site, data)
    return Deployment(models, models, default_policy(site, models.by_target.values()))


def deployment_stamp(site: Site) -> tuple[str, ...]:
    """Changes whenever `load_deployment` would give something else."""
    champions = (tracking.champion_version(site.model_name(target)) for target in site.targets)
    return (*champions, tracking.tags(site.model_name("load")).get(_POLICY, ""))


def deploy(
    site: Site, champions: dict[str, str], planning: dict[str, str], policy: Policy | None
) -> None:
    """Put versions to use, by target. With no policy, the default follows the champions.

    They change together, so an interruption leaves all of the old ones or all of the new.
    """
    with tracking.together():
        for target, version in champions.items():
            tracking.set_tag(site.model_name(target), _PLANS_WITH, planning[target], version)
        for target, version in champions.items():
            tracking.promote(site.model_name(target), version)
        choice = json.dumps({"format": _FORMAT, **asdict(policy)}) if policy else ""
        tracking.set_tag(site.model_name("load"), _POLICY, choice)
