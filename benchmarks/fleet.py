"""Measure `wattahead fleet train` on generated sites, and print a Markdown table.

Usage: python benchmarks/fleet.py server [SITES]     what a site costs each part of a cluster
       python benchmarks/fleet.py leases [SITES]     two machines that want the same sites
       python benchmarks/fleet.py local [SITES...]   one worker and two, on a SQLite store

The first two start an MLflow server on loopback. Its database is a new SQLite file.
"""

import argparse
import os
import socket
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import pandas as pd
import psutil
from markdown_table import print_table

import wattahead
from wattahead.features.sample import generated_home
from wattahead.pipelines import tracking
from wattahead.pipelines.demo import write_sample
from wattahead.pipelines.storage.output import csv_text, write_text
from wattahead.pipelines.tracking.lease import Lease

FORECASTERS = '["profile", "ridge"]'
DAYS = 63
LOOPBACK = ["--host", "127.0.0.1"]
RIVALS, RACES = 8, 25


def write_sites(folder: Path, count: int) -> list[Path]:
    """The demo's home, each with a load of its own."""
    demo = write_sample(folder / "demo").read_text(encoding="utf-8")
    sites = [folder / f"generated-{number}" for number in range(count)]
    for seed, site in enumerate(sites):
        text = demo.replace("generated-home", site.name)
        write_text(site / "site.toml", f"{text}[training]\nforecasters = {FORECASTERS}\n")
        write_text(site / "measurements.csv", csv_text(generated_home(seed).head(48 * DAYS)))
    return sites


@contextmanager
def started(folder: Path, *arguments: object) -> Iterator[psutil.Process]:
    """Run Python with these arguments during the block. Its children end with it."""
    with (folder / "log").open("a") as log:
        command = [sys.executable, *map(str, arguments)]
        process = psutil.Popen(command, cwd=folder, stdout=log, stderr=log)
    try:
        yield process
    finally:
        kill(process)


def kill(process: psutil.Process) -> None:
    with suppress(psutil.NoSuchProcess):
        for each in (process, *process.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                each.kill()
        process.wait()


def cpu_s(process: psutil.Process) -> float:
    """The CPU time of a process and all its children so far."""
    return sum(sum(each.cpu_times()[:4]) for each in (process, *process.children(recursive=True)))


@contextmanager
def listening(folder: Path, *arguments: object) -> Iterator[tuple[psutil.Process, int]]:
    """Start a server on a free port of loopback. Yields it and the port, once that is open."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with started(folder, "-m", *arguments, *LOOPBACK, "--port", port) as process:
        while process.poll() is None:
            with suppress(ConnectionError), socket.create_connection(("127.0.0.1", port)):
                break
            time.sleep(0.2)
        else:
            sys.exit((folder / "log").read_text())
        yield process, port


@contextmanager
def mlflow_server(folder: Path) -> Iterator[tuple[psutil.Process, int]]:
    """A server with one process, which all later processes take as their store."""
    os.environ["MLFLOW_SERVER_ENABLE_JOB_EXECUTION"] = "false"
    database = ["--backend-store-uri", f"sqlite:///{folder}/mlflow.db"]
    with listening(folder, "mlflow", "server", "--workers", 1, *database) as (server, port):
        os.environ["MLFLOW_TRACKING_URI"] = f"http://127.0.0.1:{port}"
        yield server, port


def train(sites: list[Path], folder: Path, workers: int) -> pd.DataFrame:
    """Run the command in a folder of its own, and return its table of sites."""
    folder.mkdir(exist_ok=True)
    command = [sys.executable, "-m", "wattahead", "fleet", "train", *map(str, sites)]
    command += ["--workers", str(workers), "--out", "out"]
    ended = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if ended.returncode:
        sys.exit(ended.stderr)
    return pd.read_csv(folder / "out" / "sites.csv")


def on_a_server(folder: Path, count: int = 4) -> None:
    """The CPU time that a site takes in each process, by who registers its result."""
    sites = write_sites(folder / "sites", 2 * count + 2)
    quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        server, port = stack.enter_context(mlflow_server(folder))
        scheduler, dask_port = stack.enter_context(listening(folder, "dask", "scheduler", *quiet))
        address = f"tcp://127.0.0.1:{dask_port}"
        work = ["-m", "dask", "worker", address, "--nthreads", 1, "--no-nanny", *LOOPBACK, *quiet]
        parts = {"worker": stack.enter_context(started(folder, *work))}
        parts |= {"MLflow server": server, "Dask scheduler": scheduler}

        def used_s() -> pd.Series:
            others = {name: cpu_s(process) for name, process in parts.items()}
            return pd.Series({"command": time.process_time()} | others)

        columns = {}
        # Under another address, the worker does not take the server for its own.
        for who, host in {"The command": "localhost", "The worker": "127.0.0.1"}.items():
            os.environ["MLFLOW_TRACKING_URI"] = f"http://{host}:{port}"
            # The first site pays for the imports and for any compilation.
            wattahead.fleet_train([sites.pop()], scheduler=address)
            before = used_s()
            table = wattahead.fleet_train([sites.pop() for _ in range(count)], scheduler=address)
            assert (table["status"] == "done").all(), table["error"]
            each = (used_s() - before) / count
            columns[f"{who} registers"] = {
                **{f"CPU time of the {part} for a site": f"{s:.3f} s" for part, s in each.items()},
                "Workers that one command keeps busy": f"{each['worker'] / each['command']:.0f}",
                "Workers that one process of the server keeps busy": (
                    f"{each['worker'] / each['MLflow server']:.0f}"
                ),
            }
    print_table(pd.DataFrame(columns))
    with closing(sqlite3.connect(folder / "mlflow.db")) as db:
        tables = db.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        rows = sum(db.execute(f'SELECT count(*) FROM "{t}"').fetchone()[0] for (t,) in tables)
    size = sum(path.stat().st_size for path in folder.glob("mlartifacts/**/*") if path.is_file())
    total = 2 * count + 2
    print(f"A site adds {rows / total:.0f} rows and {size / total / 1e3:.0f} kB of files.")


def races_with_one_winner() -> int:
    start = threading.Barrier(RIVALS)

    def race(lease: Lease) -> bool:
        start.wait()
        won = lease.try_acquire()
        start.wait()
        lease.release()
        return won

    with ThreadPoolExecutor(RIVALS) as threads:
        fields = ([Lease("raced") for _ in range(RIVALS)] for _ in range(RACES))
        return sum(sum(threads.map(race, rivals)) == 1 for rivals in fields)


def takeover_s(folder: Path) -> float:
    """The time from killing a lease's holder until another process has the lease."""
    hold = "with tracking.sole_trainer('crashed'): time.sleep(600)"
    imports = "import time; from wattahead.pipelines import tracking"
    with started(folder, "-c", f"{imports}\n{hold}"):
        while Lease("crashed").is_free():
            time.sleep(0.5)
    began = time.perf_counter()
    with tracking.sole_trainer("crashed"):
        return time.perf_counter() - began


def with_leases(folder: Path, count: int = 4) -> None:
    """Two commands that share nothing but the server start on the same sites at once."""
    sites = write_sites(folder / "sites", count)
    with mlflow_server(folder), ThreadPoolExecutor(2) as machines:
        winners = races_with_one_winner()
        tables = list(machines.map(lambda name: train(sites, folder / name, 1), "ab"))
        trained = pd.concat(tables).query("work_s > 0")["site"]
        versions = tracking.versions()
        facts = {
            "Sites that the first command trained": (tables[0]["work_s"] > 0).sum(),
            "Sites that the second command trained": (tables[1]["work_s"] > 0).sum(),
            "Sites that both trained": trained.duplicated().sum(),
            "Models registered twice": versions.duplicated(["model", "forecaster"]).sum(),
            f"Races of {RIVALS} for one lease with exactly one winner": f"{winners} of {RACES}",
            "Time to take over from a killed holder": f"{takeover_s(folder):.0f} s",
        }
    print_table(pd.DataFrame({"Result": facts}))


def on_local_workers(folder: Path, *counts: int) -> None:
    """Each run starts from an empty store, and its time includes the start of every process."""
    os.environ.pop("MLFLOW_TRACKING_URI", None)
    counts = counts or (10, 100)
    sites, rows = write_sites(folder / "sites", max(counts)), {}
    # The solver is compiled once for an installation, which no run should pay for.
    train(sites[:1], folder / "first", 1)

    def site_s(count: int, workers: int) -> float:
        began = time.perf_counter()
        train(sites[:count], folder / f"{count}-{workers}", workers)
        return (time.perf_counter() - began) / count

    for count in sorted(set(counts)):
        one, two = site_s(count, 1), site_s(count, 2)
        rows[count] = {
            "A site with one worker": f"{one:.1f} s",
            "With two": f"{two:.1f} s",
            "Times as fast": f"{one / two:.2f}",
        }
    print_table(pd.DataFrame(rows).T, "Sites")


if __name__ == "__main__":
    parts = {"server": on_a_server, "leases": with_leases, "local": on_local_workers}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("counts", nargs="*", type=int, metavar="SITES")
    options = parser.parse_args()
    print(f"{DAYS} generated days at 30 minutes, PV and load, forecasters {FORECASTERS}\n")
    with tempfile.TemporaryDirectory() as scratch:
        parts[options.part](Path(scratch), *options.counts)
