"""Whole commands and the service, beside an earlier release in one run.

Usage: python benchmarks/beside_release.py CHECKOUT SITE [--until DATE]

CHECKOUT is a folder with the release, as made by `git worktree add CHECKOUT 69319ef`. Both sides
run with this interpreter and its packages. Each trains a generated home at 96 steps, which also
compiles its solvers, and serves it. Each then trains SITE into an empty store, and plans and
forecasts from that.
"""

import argparse
import compileall
import os
import random
import statistics
import tempfile
import time
from pathlib import Path

import pandas as pd
from first_run import measure
from serving import ROOT, STEP, Caller, service, write_site

REPEATS, MEASUREMENTS = 3, 60


def served(site: Path, models: str) -> dict[str, float]:
    """The service's figures. A measurement has the last step's PV and load."""
    with service(site) as (_, port):
        Caller(port).plan()
        # The service judges its champions when it starts, on a thread of its own.
        time.sleep(8)
        caller, taken_ms = Caller(port), []
        for _ in range(MEASUREMENTS):
            last_step = pd.Timestamp.now("UTC").floor(STEP) - STEP
            row = {"pv_kw": 0.04 * random.random(), "load_kw": random.random()}
            began = time.perf_counter()
            caller.ask(f"{ROOT}/measurements", [{"time": last_step.isoformat(), **row}])
            caller.plan()
            taken_ms.append(1000 * (time.perf_counter() - began))
        return {
            f"A measurement and its plan, {models} (ms)": statistics.median(taken_ms),
            "The service (MB)": caller.memory_mb(),
        }


def figures(checkout: Path, site: Path, until: str | None, folder: Path) -> dict[str, float]:
    def command(*words: object) -> tuple[float, float]:
        return measure(["-m", "wattahead", *map(str, words)], folder)

    # An installed package has its bytecode.
    for part in ("", "features", "models", "mpc", "pipelines"):
        compileall.compile_dir(checkout / "wattahead" / part, quiet=1)
    os.chdir(folder)
    os.environ["PYTHONPATH"] = str(checkout)
    os.environ["MLFLOW_TRACKING_URI"] = f"sqlite:///{folder}/served/mlflow.db"
    home, found = write_site(folder / "home", None), {}
    # Older models have more days of errors to adapt their bounds to. The service retrains weekly.
    for days, models in ((0, "new models"), (4, "models four days old")):
        trained_until = pd.Timestamp.now("UTC").ceil(STEP) - pd.Timedelta(days=days)
        command("train", home, "--until", trained_until.isoformat())
        found |= served(home, models)
    os.environ["MLFLOW_TRACKING_URI"] = f"sqlite:///{folder}/trained/mlflow.db"
    found["`train` (s)"], found["`train` (MB)"] = command(
        "train", site, *(["--until", until] if until else [])
    )
    for name, *options in (["plan", "--soc", "0.5"], ["forecast"]):
        seconds, megabytes = zip(
            *(command(name, site, *options) for _ in range(REPEATS)), strict=True
        )
        found[f"`{name}` (s)"], found[f"`{name}` (MB)"] = statistics.median(seconds), max(megabytes)
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("site", type=Path)
    parser.add_argument("--until")
    given = parser.parse_args()
    site_file, trees = (
        given.site.resolve(),
        (given.checkout.resolve(), Path(__file__).resolve().parents[1]),
    )
    os.environ.pop("WATTAHEAD_TOKEN", None)
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        release, today = (
            figures(tree, site_file, given.until, Path(scratch))
            for tree, scratch in zip(trees, (first, second), strict=True)
        )
    print("| | The release | Today | Ratio |\n| --- | --- | --- | --- |")
    for key, value in today.items():
        print(f"| {key} | {release[key]:.4g} | {value:.4g} | {release[key] / value:.2f} |")
