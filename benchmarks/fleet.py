"""Time `wattahead fleet train` on generated sites, with one worker and with two.

    python benchmarks/fleet.py [SITES...] [--dask]     # by default 10 and 100

Each run starts from an empty SQLite store, and its time includes the start of every process.
With --dask the workers belong to a cluster on loopback, whose start and CPU time are left out.
"""

import argparse
import os
import resource
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import pandas as pd
from distributed import LocalCluster

from wattahead.features.sample import generated_home
from wattahead.pipelines.demo import write_sample
from wattahead.pipelines.storage.output import csv_text, write_text

FORECASTERS = '["profile", "ridge"]'
DAYS = 63


def write_sites(folder: Path, count: int) -> list[Path]:
    """The demo's home, each with a load of its own."""
    demo = write_sample(folder / "demo").read_text(encoding="utf-8")
    sites = [folder / f"generated-{number}" for number in range(count)]
    for seed, site in enumerate(sites):
        text = demo.replace("generated-home", site.name)
        write_text(site / "site.toml", f"{text}[training]\nforecasters = {FORECASTERS}\n")
        write_text(site / "measurements.csv", csv_text(generated_home(seed).head(48 * DAYS)))
    return sites


def train(sites: list[Path], where: list[str], store: Path) -> tuple[float, float]:
    """The seconds that the command took: on the clock, and of all its processes' CPU time."""
    command = [sys.executable, "-m", "wattahead", "fleet", "train", *map(str, sites), *where]
    command += ["--out", str(store / "out")]
    settings = os.environ | {"MLFLOW_TRACKING_URI": f"sqlite:///{store}/mlflow.db"}
    began, used = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    ended = subprocess.run(command, env=settings, capture_output=True, text=True)
    if ended.returncode:
        sys.exit(ended.stderr)
    seconds = time.perf_counter() - began
    return seconds, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used


def measure(sites: list[Path], workers: int, dask: bool, store: Path) -> dict[str, float]:
    with ExitStack() as stack:
        where = ["--workers", str(workers)]
        if dask:
            cluster = LocalCluster(
                n_workers=workers, threads_per_worker=1, dashboard_address="127.0.0.1:0"
            )
            where = ["--scheduler", stack.enter_context(cluster).scheduler_address]
        seconds, cpu_seconds = train(sites, where, store)
    each = pd.read_csv(store / "out" / "sites.csv")
    with closing(sqlite3.connect(store / "mlflow.db")) as db:
        tables = db.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        rows = sum(db.execute(f'SELECT count(*) FROM "{t}"').fetchone()[0] for (t,) in tables)
    files = [path.stat().st_size for path in (store / "artifacts").rglob("*") if path.is_file()]
    count = len(sites)
    # A store of one site stands for what the empty tables take.
    growth = (store / "mlflow.db").stat().st_size - (store / "../first/mlflow.db").stat().st_size
    return {
        "sites": count,
        "workers": workers,
        "total s": seconds,
        "s/site": seconds / count,
        "CPU s/site": cpu_seconds / count,
        "worker s/site (median)": each["work_s"].median(),
        "store s/site (median)": each["store_s"].median(),
        "rows/site": rows / count,
        "database kB/site": growth / 1e3 / max(count - 1, 1),
        "files/site": len(files) / count,
        "file kB/site": sum(files) / 1e3 / count,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("counts", nargs="*", type=int, default=[10, 100], metavar="SITES")
    parser.add_argument("--dask", action="store_true")
    options = parser.parse_args()
    counts = sorted(set(options.counts))
    print(f"{DAYS} generated days at 30 minutes, PV and load, forecasters {FORECASTERS}")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        sites = write_sites(folder / "sites", counts[-1])
        # The solver is compiled once for an installation, which no run should pay for.
        train(sites[:1], [], folder / "first")
        runs = []
        for count in counts:
            for workers in (1, 2):
                store = folder / f"{count}-{workers}"
                runs.append(measure(sites[:count], workers, options.dask, store))
                print(f"{count} sites, {workers} at once: {runs[-1]['total s']:.1f} s", flush=True)
        resumed = train(sites, [], folder / f"{counts[-1]}-2")[0]
    table = pd.DataFrame(runs).set_index(["sites", "workers"])
    print(table.T.to_string(float_format="{:.2f}".format))
    for count in counts:
        one, two = table["total s"][count]
        print(f"{count} sites: two workers are {one / two:.2f} times as fast as one")
    if len(counts) > 1:
        one, two = (table["total s"][counts[-1]] - table["total s"][counts[0]]) / (
            counts[-1] - counts[0]
        )
        print(f"Each further site: {one:.2f} s with one worker, {two:.2f} s with two")
    few, many = table.loc[(counts[0], 2)], table.loc[(counts[-1], 2)]
    print(f"Time per site at {counts[-1]} over {counts[0]}: {many['s/site'] / few['s/site']:.2f}")
    print(f"Running the {counts[-1]} again, with all of them done: {resumed:.1f} s")
    print(f"Largest process: {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e3:.0f} MB")
    work, store = many["worker s/site (median)"], many["store s/site (median)"]
    print(
        f"Estimate for 100,000 sites: {1e5 * work / 3600:.0f} core hours of workers, "
        f"{1e5 * store / 3600:.1f} hours of one client's reading and writing (which "
        f"{work / store:.0f} workers keep busy), {many['rows/site'] / 10:.0f} million rows, "
        f"{many['database kB/site'] / 10:.0f} GB of database, "
        f"{many['file kB/site'] / 10:.0f} GB of files"
    )


if __name__ == "__main__":
    main()
