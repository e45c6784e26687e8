"""Unserved energy against cost as a trained site's margins grow, with the coverage that they reach.

A margin is kept for the running total of the net load's error. The achieved coverage is the share
of the plans' leads at which the real total stayed within it. `stochastic-mpc` keeps a margin only
for more net load in the next hour, and is judged on that.

Usage: python benchmarks/tightening.py SITE FROM TO [WORD...]    only cases that begin with one
"""

import sys
from dataclasses import replace

import numpy as np

import wattahead
from wattahead.mpc.controllers.cycle_charging import CycleCharging
from wattahead.pipelines.backtesting.control_loop import ControlLoop
from wattahead.pipelines.backtesting.replay import Case, Replay
from wattahead.pipelines.config.system import controller_of
from wattahead.pipelines.forecast import forecaster_for
from wattahead.pipelines.selection.deployment import as_tuned, load_deployment
from wattahead.pipelines.times import period

COVERAGES = (0.5, 0.8, 0.95, 0.99)
THESIS_FACTORS = (1, 2, 4)
# This divides no day, so the plans that are judged start at all times of day.
_EVERY_STEPS = 5


def achieved_coverage(replay: Replay, case: Case) -> float:
    """NaN for a controller with no margins."""
    loop, held = ControlLoop(replay.environment, case.controller, case.forecasts), []
    if not isinstance(loop.controller, wattahead.Mpc):
        return np.nan
    system, count, net_kw = loop.system, replay.environment.horizon_steps, replay.actual.net_kw
    for step in range(0, len(net_kw) - count, _EVERY_STEPS):
        outlook, brief = loop.inputs_at(step, system.initial_state)
        margins = loop.controller.problem(outlook, 0.5, brief).margins
        if margins is None and getattr(loop.controller, "coverage", None) is None:
            return np.nan
        error_kwh = np.cumsum(net_kw[step : step + count] - outlook.net_kw) * system.step_hours
        more_kwh, less_kwh = margins.energy_kwh if margins else np.zeros((2, count))
        inside = (error_kwh <= more_kwh) & (-error_kwh <= less_kwh)
        if isinstance(loop.controller, wattahead.StochasticMpc):
            error_kwh = error_kwh[: round(1 / system.step_hours)].max(keepdims=True)
            inside = error_kwh <= more_kwh[0]
        held.extend(inside[~np.isnan(error_kwh)])
    return float(np.mean(held))


if __name__ == "__main__":
    site = wattahead.load_site(sys.argv[1])
    data, deployed = site.measurements(), load_deployment(site)
    steps = period(site, data, *sys.argv[2:4])
    replay = Replay.of(site, data, steps)
    forecasts = forecaster_for(site, data, steps, deployed.planning).for_control(steps)
    names = ["self-consumption", "mpc", "stochastic-mpc"]
    names += [CycleCharging.name] * CycleCharging.suits(replay.system)
    cases = {name: Case(as_tuned(site, controller_of(site, name)), forecasts) for name in names}
    for factor in THESIS_FACTORS:
        scaled = replace(forecasts, window_error_kwh=factor * forecasts.window_error_kwh)
        cases[f"the thesis's margins x {factor}"] = Case(
            controller_of(site, "tightened-mpc"), scaled
        )
    for name in ("tightened-mpc", "stochastic-mpc"):
        for coverage in COVERAGES:
            cases[f"{name} at {coverage:.0%}"] = Case(
                controller_of(site, name, coverage), forecasts
            )
    cases[f"auto ({deployed.controller.label})"] = Case(deployed.controller, forecasts)
    print("case, achieved coverage, settled bill without unserved load, unserved kWh, short days")
    for name, case in cases.items():
        if name.startswith(tuple(sys.argv[4:]) or ""):
            found = replay.run(case).metrics
            cost = found["settled_bill"] - found.get("unserved_cost", 0.0)
            print(
                f"{name}, {achieved_coverage(replay, case):.1%}, {cost:.2f}, "
                f"{found['unserved_kwh']:.2f}, {found['short_days']:.0f}",
                flush=True,
            )
