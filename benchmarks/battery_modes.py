"""What do a driver's modes cost, against hardware that follows the whole instruction?

Usage: python benchmarks/battery_modes.py SITE FROM TO

Ridge forecasters are trained before FROM, and `stochastic-mpc` plans on their forecasts.
"""

import os
import sys
import tempfile
from dataclasses import replace

import wattahead
from wattahead.extend import Capabilities
from wattahead.pipelines.backtesting.replay import Case, Replay
from wattahead.pipelines.config.system import controller_of
from wattahead.pipelines.forecast import forecaster_for, load_models
from wattahead.pipelines.times import period

THREE = frozenset({"normal", "hold", "charge"})
HARDWARE = {
    "the whole instruction": Capabilities(),
    "the same without curtailing": Capabilities(curtails=False),
    "four modes": Capabilities(THREE | {"holdcharge"}, curtails=False),
    "three modes": Capabilities(THREE, curtails=False),
}

if __name__ == "__main__":
    path, start, end = sys.argv[1:]
    site = wattahead.load_site(path)
    training = site.training.model_copy(update={"forecasters": ["ridge"]})
    control = site.control.model_copy(update={"controller": "stochastic-mpc"})
    site = site.model_copy(update={"training": training, "control": control})
    data = site.measurements()
    steps = period(site, data, start, end)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MLFLOW_TRACKING_URI"] = f"sqlite:///{folder}/mlflow.db"
        wattahead.train(site, until=start)
        forecaster = forecaster_for(site, data, steps, load_models(site))
    case = Case(controller_of(site, "stochastic-mpc"), forecaster.for_control(steps, True))
    replay = Replay.of(site, data, steps)
    rule, results = Case(controller_of(site, "self-consumption")), {}
    for name, capabilities in HARDWARE.items():
        system = replace(replay.system, capabilities=capabilities)
        results[f"{name}, self-consumption"] = replay.with_system(system).run(rule)
        results[name] = replay.with_system(system).run(case)
    for name, result in results.items():
        found = replay.scored(result)
        print(
            f"{name}: bill {found['bill']:.2f}, score {found['score']:.3f}, "
            f"{found['violations']} violations, highest charge {result.trajectory['soc'].max():.2f}"
        )
