"""Keep a site's champions current: challenge them with new data, or move the alias by hand."""

from dataclasses import replace

import pandas as pd

from wattahead.errors import InputError, StoreError, suggest
from wattahead.models.fitting import most_accurate
from wattahead.pipelines import tracking
from wattahead.pipelines.config import Site, SiteLike, as_site
from wattahead.pipelines.config.system import is_controllable, system_of
from wattahead.pipelines.forecast import load_models, require_match
from wattahead.pipelines.registration import training_run
from wattahead.pipelines.retraining.challenge import Challenge, Verdict, by_bill
from wattahead.pipelines.selection.auto import choose_auto
from wattahead.pipelines.selection.deployment import load_deployment, stated_controller
from wattahead.pipelines.times import When
from wattahead.pipelines.train import (
    auto_options,
    candidates,
    deploy_choice,
    register,
    training_data,
    training_weather,
)

# Data that a challenge has used is not new, so cron does not undo a rollback at once.
_TRIED = "challenged_until"


def retrain(site: SiteLike, *, until: When | None = None, by: str = "error") -> pd.DataFrame:
    """Train challengers on the new data, and promote each one that beats its champion.

    The later half of the new data is kept from the challengers, so that all are compared on days
    that none was fitted on. After a promotion, `auto` is chosen again.

    Parameters
    ----------
    site
        The path of a `site.toml` or of its folder, or what `load_site` returned.
    until
        Only the data before this date or time is used. By default, all of it is.
    by
        Whether models are compared by their "error", or by the "bill" under `auto`.

    Returns
    -------
    pandas.DataFrame
        A row for each target, with the challenger's `version`, whether it was `promoted`, and the
        `reason`.
    """
    site = as_site(site)
    if by_bill(by):
        system_of(site)
    data = training_data(site, until)
    weather, rows = training_weather(site, data), []
    with (
        tracking.sole_trainer(site.name),
        training_run(site, "retrain", {"until": until, "by": by}),
    ):
        deployed = load_deployment(site)
        challenge = Challenge(site, data, weather, deployed.champions)
        if by_bill(by):
            challenge = replace(
                challenge, incumbents=deployed.planning, controller=deployed.controller
            )
        verdicts: dict[str, Verdict] = {}
        for target in site.targets:
            name = site.model_name(target)
            version = deployed.champions.versions[name]
            verdict = verdicts[target] = challenge.verdict(
                target, pd.Timestamp(tracking.tags(name).get(_TRIED, 0), tz="UTC")
            )
            won, reason = verdict.won, verdict.reason
            if verdict.challenger:
                new = register(site, verdict.trained_on, verdict.challenger, {"decision": reason})
                # Someone may have promoted by hand, or retrained on another machine.
                if tracking.champion_version(name) != version:
                    won, reason = False, "The champion changed meanwhile; it stays."
                with tracking.together():
                    if won:
                        tracking.promote(name, new)
                    until_now = data[f"{target}_kw"].last_valid_index() + site.step
                    tracking.set_tag(name, _TRIED, until_now.isoformat())
                if won:
                    incumbents = challenge.incumbents.with_model(target, verdict.challenger.model)
                    challenge = replace(challenge, incumbents=incumbents)
            rows.append((target, tracking.champion_version(name), won, reason))
        table = pd.DataFrame(rows, columns=["target", "version", "promoted", "reason"])
        if table["promoted"].any():
            _choose_auto_again(site, data, weather, verdicts)
    return table


def _choose_auto_again(
    site: Site, data: pd.DataFrame, weather: pd.DataFrame | None, verdicts: dict[str, Verdict]
) -> None:
    """Choose `auto` as `train` does, from the estimators that the challenges fitted afresh.

    A champion from an earlier training has no forecasts of these held-out days, so the fresh fit
    of the same estimator stands in for it.
    """
    if stated_controller(site) or not is_controllable(site):
        return
    models, found, stand_ins = load_models(site), {}, {}
    for target, verdict in verdicts.items():
        found[target] = verdict.fitted or candidates(site, data, target, weather)
        same = [each for each in found[target] if each.model.name == models.by_target[target].name]
        stand_ins[target] = most_accurate(same or found[target])

    def version_of(target: str, name: str) -> str:
        candidate = next(each for each in found[target] if each.model.name == name)
        if candidate is stand_ins[target] and name == models.by_target[target].name:
            return champions[target]
        trained_on = verdicts[target].trained_on
        return register(site, data if trained_on is None else trained_on, candidate)

    champions = {target: models.versions[site.model_name(target)] for target in site.targets}
    choice = choose_auto(site, data, auto_options(found, stand_ins))
    deploy_choice(site, choice, champions, version_of)


def promote(site: SiteLike, target: str, version: int | str) -> None:
    """Make a registered version the champion, once it has been seen to open and fit the site.

    Parameters
    ----------
    site
        The path of a `site.toml` or of its folder, or what `load_site` returned.
    target
        "pv", "load" or "wind".
    version
        The number of the version, as `wattahead models` lists it.
    """
    site = as_site(site)
    name = _model_name(site, target)
    require_match(site, name, tracking.load_version(name, str(version)))
    tracking.promote(name, str(version))


def rollback(site: SiteLike, target: str) -> str:
    """Go back to the champion before the present one.

    Parameters
    ----------
    site
        The path of a `site.toml` or of its folder, or what `load_site` returned.
    target
        "pv", "load" or "wind".

    Returns
    -------
    str
        The version that is now the champion.
    """
    site = as_site(site)
    name = _model_name(site, target)
    version = tracking.predecessor(name)
    if version is None:
        raise StoreError(
            f"'{name}' has no earlier champion. Pick a version with `wattahead promote`."
        )
    require_match(site, name, tracking.load_version(name, version))
    tracking.promote(name, version, remember=False)
    return version


def _model_name(site: Site, target: str) -> str:
    if target not in site.targets:
        raise InputError(f"{site.path} has no target '{target}'. {suggest(target, site.targets)}")
    return site.model_name(target)
