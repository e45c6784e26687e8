"""Bills of a trained site whose car has `sessions`, with and without its pattern being learnt.

Usage: python benchmarks/car_sessions.py SITE FROM TO
"""

import sys
from dataclasses import replace

import wattahead
from wattahead.pipelines.backtesting.replay import Case, Replay
from wattahead.pipelines.forecast import forecaster_for
from wattahead.pipelines.selection.deployment import load_deployment
from wattahead.pipelines.times import period

if __name__ == "__main__":
    site = wattahead.load_site(sys.argv[1])
    data, deployed = site.measurements(), load_deployment(site)
    steps = period(site, data, *sys.argv[2:])
    replay = Replay.of(site, data, steps)
    forecasts = forecaster_for(site, data, steps, deployed.planning).for_control(steps)
    surprised = replace(replay, environment=replace(replay.environment, cars=()))
    runs = {
        "self-consumption": replay.run(Case(wattahead.SelfConsumption())),
        "auto, expecting no car": surprised.run(Case(deployed.controller, forecasts)),
        "auto": replay.run(Case(deployed.controller, forecasts)),
    }
    print(f"`auto` is {deployed.controller.label}.")
    for name, run in runs.items():
        found = replay.scored(run)
        print(
            f"{name}: bill {found['bill']:.2f}, score {found['score']:.3f}, "
            f"{found['flexible_kwh']:.0f} kWh charged and {found['missed_kwh']:.1f} missed"
        )
