"""Whole commands and the service, beside an earlier release in one run.

Usage: python benchmarks/beside_release.py CHECKOUT SITE [--until DATE]

CHECKOUT is a folder with the release, as made by `git worktree add CHECKOUT 69319ef`. Both sides
run with this interpreter and its packages, and take turns, so that a change in the machine's speed
falls on both. Each trains a generated home at 96 steps, which also compiles its solvers, and serves
it. Each then trains SITE into an empty store, and plans and forecasts from that.
"""

import argparse
import compileall
import os
import random
import statistics
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
from first_run import measure
from serving import ROOT, STEP, Caller, service, write_site

REPEATS, TURNS, REQUESTS_A_TURN = 3, 10, 10


@dataclass
class Side:
    """One release, with a folder of its own and all that has been measured of it."""

    checkout: Path
    folder: Path
    samples: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))

    def use(self, store: str) -> None:
        """Make the processes that start from now on run this release, with one of its stores."""
        os.chdir(self.folder)
        os.environ["PYTHONPATH"] = str(self.checkout)
        os.environ["MLFLOW_TRACKING_URI"] = f"sqlite:///{self.folder}/{store}/mlflow.db"

    def run(self, store: str, *words: object) -> tuple[float, float]:
        self.use(store)
        return measure(["-m", "wattahead", *map(str, words)], self.folder)


def measurement_and_plan(caller: Caller) -> None:
    """A measurement has the last step's PV and load."""
    last_step = pd.Timestamp.now("UTC").floor(STEP) - STEP
    row = {"time": last_step.isoformat(), "pv_kw": 0.04 * random.random()}
    caller.ask(f"{ROOT}/measurements", [row | {"load_kw": random.random()}])
    caller.plan()


def serve(sides: list[Side], models: str) -> None:
    requests = {
        f"A measurement and its plan, {models} (ms)": measurement_and_plan,
        "A plan from another state of charge (ms)": Caller.plan,
    }
    with ExitStack() as services:
        ports = []
        for side in sides:
            side.use("served")
            ports.append(services.enter_context(service(side.folder / "home" / "site.toml"))[1])
            Caller(ports[-1]).plan()
        # A service judges its champions when it starts, on a thread of its own.
        time.sleep(8)
        for side, port in TURNS * list(zip(sides, ports, strict=True)):
            caller = Caller(port)
            for name, request in requests.items():
                for _ in range(REQUESTS_A_TURN):
                    began = time.perf_counter()
                    request(caller)
                    side.samples[name].append(1000 * (time.perf_counter() - began))
            side.samples["The service (MB)"].append(caller.memory_mb())


def compare(sides: list[Side], site: Path, until: str | None) -> None:
    for side in sides:
        # An installed package has its bytecode.
        for part in ("", "features", "models", "mpc", "pipelines"):
            compileall.compile_dir(side.checkout / "wattahead" / part, quiet=1)
        write_site(side.folder / "home", None)
    # Older models have more days of errors to adapt their bounds to. The service retrains weekly.
    for days, models in ((0, "new models"), (4, "models four days old")):
        trained_until = pd.Timestamp.now("UTC").ceil(STEP) - pd.Timedelta(days=days)
        for side in sides:
            side.run("served", "train", side.folder / "home", "--until", trained_until.isoformat())
        serve(sides, models)
    train = ["train", *(["--until", until] if until else [])]
    for name, *options in (train, *REPEATS * (["plan", "--soc", "0.5"], ["forecast"])):
        for side in sides:
            seconds, megabytes = side.run("trained", name, site, *options)
            side.samples[f"`{name}` (s)"].append(seconds)
            side.samples[f"`{name}` (MB)"].append(megabytes)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("site", type=Path)
    parser.add_argument("--until")
    given = parser.parse_args()
    os.environ.pop("WATTAHEAD_TOKEN", None)
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        release = Side(given.checkout.resolve(), Path(first))
        today = Side(Path(__file__).resolve().parents[1], Path(second))
        compare([release, today], given.site.resolve(), given.until)
    print("| | The release | Today | Ratio |\n| --- | --- | --- | --- |")
    for key in today.samples:
        before, now = (statistics.median(side.samples[key]) for side in (release, today))
        print(f"| {key} | {before:.4g} | {now:.4g} | {before / now:.2f} |")
