"""Find the cheapest setting that keeps a stated share of days with unserved load."""

import logging
import math

from scipy import stats

from wattahead.mpc.controllers.base import Controller
from wattahead.mpc.controllers.mpc import Mpc
from wattahead.mpc.controllers.stochastic import StochasticMpc
from wattahead.mpc.controllers.tightening import TightenedMpc
from wattahead.pipelines.config import Site
from wattahead.pipelines.config.system import controller_of
from wattahead.pipelines.selection.held_out import HeldOutDays, Trial

log = logging.getLogger(__name__)

_COVERAGES = (0.5, 0.8, 0.95, 0.99)
_CONFIDENCE = 0.9


def other_trials(site: Site, held_out: HeldOutDays, usual: Trial) -> list[Trial]:
    """Each planner with more and more margin, until it keeps the risk or can no longer win."""
    trials = {usual.controller: usual}
    for ladder in _ladders(site):
        for controller in ladder:
            if controller not in trials:
                trials[controller] = held_out.tried(controller)
            latest, best = trials[controller], best_of(site, held_out, list(trials.values()))
            can_win = not keeps(site, held_out, best) or latest.running_cost < best.cost
            if keeps(site, held_out, latest) or not can_win:
                break
    return list(trials.values())[1:]


def keeps(site: Site, held_out: HeldOutDays, trial: Trial) -> bool:
    return trial.short_days <= _allowed_days(site, held_out)


def best_of(site: Site, held_out: HeldOutDays, trials: list[Trial]) -> Trial:
    """The cheapest that keeps the risk, or else the one that was short least often."""
    allowed = _allowed_days(site, held_out)
    return min(trials, key=lambda each: (max(each.short_days, allowed), each.cost))


def report(site: Site, held_out: HeldOutDays, chosen: Trial) -> None:
    """Say what the held-out days show of the risk, and what they cannot."""
    risk, short, days = site.control.risk, chosen.short_days, held_out.days
    assert risk is not None
    seen = f"{chosen.controller.label} was short on {short} of {days} held-out days"
    if not keeps(site, held_out, chosen):
        remedy = "Add storage or supply, raise control.reserve_soc, or accept a higher risk."
        log.warning("No setting keeps control.risk = %g. At best, %s. %s", risk, seen, remedy)
        return
    most = stats.beta.ppf(_CONFIDENCE, short + 1, days - short) if short < days else 1.0
    log.log(
        logging.WARNING if most > risk else logging.INFO,
        f"{seen}, which keeps control.risk = {risk:g}. So many days show a risk of at most "
        f"{most:.2g} with {_CONFIDENCE:.0%} confidence, in a season like theirs.",
    )


def _allowed_days(site: Site, held_out: HeldOutDays) -> int:
    risk = 1.0 if site.control.risk is None else site.control.risk
    return math.floor(risk * held_out.days + 1e-9)


def _ladders(site: Site) -> list[list[Controller]]:
    """For each planner, its settings from the cheapest to the safest."""
    return [
        [controller_of(site, plain.name)]
        + [controller_of(site, careful.name, coverage) for coverage in _COVERAGES]
        for plain, careful in ((StochasticMpc, StochasticMpc), (Mpc, TightenedMpc))
    ]
