"""How time and memory grow with ten times the history, the horizon and the number of assets.

Usage: python benchmarks/scaling.py [history|horizon|assets]...

Each case is the generated home at 30 minutes. It is trained with default settings, except that the
site file names `stochastic-mpc`. The ten years repeat the generated one, with noise.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from first_run import measure

from wattahead.features import sample
from wattahead.pipelines.demo import write_sample
from wattahead.pipelines.storage.output import csv_text

FURTHER_ASSETS = (
    """[[flexible_load]]
name = "car{0}"
max_kw = 3.7
routine = [{{ hours = "18:00-07:00", energy_kwh = 2 }}]
""",
    """[[store]]
name = "store{0}"
capacity_kwh = 5
max_charge_kw = 2
max_discharge_kw = 2
""",
)
USUAL = {"years": 1, "horizon_hours": 16, "assets": 1}
CASES = {"history": {"years": 10}, "horizon": {"horizon_hours": 160}, "assets": {"assets": 10}}


def write_site(folder: Path, years: int, horizon_hours: int, assets: int) -> Path:
    file, year = write_sample(folder), sample.generated_home()
    head = f'horizon = "{horizon_hours}h"\ncontrol.controller = "stochastic-mpc"\n'
    tables = [FURTHER_ASSETS[number % 2].format(number) for number in range(assets - 1)]
    file.write_text("\n".join([head + file.read_text(), *tables]))
    rows = pd.concat([year] * years, ignore_index=True)
    rows[["pv_kw", "load_kw"]] *= np.random.default_rng(0).uniform(0.9, 1, (len(rows), 2))
    rows["time"] = pd.date_range(end=year["time"].iloc[-1], periods=len(rows), freq="30min")
    (folder / "measurements.csv").write_text(csv_text(rows))
    return file


def figures(size: dict[str, int]) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        site = str(write_site(folder / "site", **size))

        def command(name: str, *options: str) -> dict[str, float]:
            seconds, megabytes = measure(["-m", "wattahead", name, site, *options], folder)
            return {f"`{name}` (s)": seconds, f"`{name}` (MB)": megabytes}

        found = command("train", "--until", "2023-12-20")
        days = ["--from", "2023-12-20", "--to", "2023-12-21"]
        command("backtest", *days, "--out", "out", "--controller", "auto")
        found |= command("plan", "--soc", "0.5", "--at", "2023-12-21T17:00Z")
        summary = json.loads((folder / "out/summary.json").read_text())
        return found | {"One plan (ms)": summary["cases"]["auto"]["plan_ms"]}


if __name__ == "__main__":
    os.environ.pop("MLFLOW_TRACKING_URI", None)
    usual = figures(USUAL)
    print("| Case |", " | ".join(usual), "|\n" + "| --- " * (len(usual) + 1) + "|")
    print("| The usual |", " | ".join(f"{value:.3g}" for value in usual.values()), "|", flush=True)
    for case in sys.argv[1:] or CASES:
        ratios = (value / usual[key] for key, value in figures(USUAL | CASES[case]).items())
        cells = " | ".join(f"{ratio:.1f} times" for ratio in ratios)
        print(f"| Ten times the {case} | {cells} |", flush=True)
