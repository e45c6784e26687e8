"""The service's latency, throughput, memory and durability, on a generated home at 96 steps.

Usage: python benchmarks/serving.py [--seconds 60] [--kills 10] [--forecaster NAME]...
"""

import argparse
import http.client
import json
import os
import random
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd

import wattahead
from wattahead.features import sample
from wattahead.pipelines.demo import write_sample
from wattahead.pipelines.storage.output import csv_text

STEP = pd.Timedelta("15min")
ROOT = "/v1/sites/generated-home"
CLIENTS, REQUESTS = 32, 1000


def write_site(folder: Path, forecasters: list[str] | None) -> Path:
    """The sample, moved by whole years so that its last 90 days end now."""
    file = write_sample(folder)
    chosen = f"\n[training]\nforecasters = {forecasters}\n" if forecasters else ""
    file.write_text(file.read_text().replace("30min", "15min") + chosen)
    year = sample.generated_home()
    times = pd.date_range(end=pd.Timestamp.now("UTC").floor(STEP), periods=90 * 96, freq=STEP)
    rows = (times - year["time"][0]) // (2 * STEP) % len(year)
    (folder / "measurements.csv").write_text(csv_text(year.iloc[rows].assign(time=times)))
    return file


@contextmanager
def trained_site(forecasters: list[str] | None) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["MLFLOW_TRACKING_URI"] = f"sqlite:///{scratch}/mlflow.db"
        os.environ.pop("WATTAHEAD_TOKEN", None)
        file = write_site(Path(scratch), forecasters)
        subprocess.run([sys.executable, "-m", "wattahead", "train", file], check=True)
        yield file


@contextmanager
def service(*sites: Path, options: Sequence[str] = ()) -> Iterator[tuple[subprocess.Popen, int]]:
    log = sites[0].with_name("log")
    with log.open("w") as stream:
        command = [sys.executable, "-m", "wattahead", "serve", *sites, "--port", "0", *options]
        process = subprocess.Popen(command, stderr=stream)
    try:
        while not (found := re.search(r"http://127\.0\.0\.1:(\d+)", log.read_text())):
            if process.poll() is not None:
                sys.exit(log.read_text())
            time.sleep(0.05)
        yield process, int(found[1])
    finally:
        process.kill()
        process.wait()


class Caller:
    """The standard library's client, which leaves the most of two cores to the service."""

    def __init__(self, port: int) -> None:
        self._link = http.client.HTTPConnection("127.0.0.1", port, timeout=60)

    def ask(self, path: str, body: object = None) -> bytes:
        method, text = ("GET", None) if body is None else ("POST", json.dumps(body).encode())
        self._link.request(method, path, text, {"Content-Type": "application/json"})
        answer = self._link.getresponse()
        content = answer.read()
        if answer.status != 200:
            raise http.client.HTTPException(f"{answer.status}: {content!r}")
        return content

    def forecast(self) -> None:
        self.ask(f"{ROOT}/forecast")

    def plan(self) -> None:
        self.ask(f"{ROOT}/plan", {"soc": random.uniform(0.1, 0.9)})

    def measure(self, when: pd.Timestamp | None = None, load_kw: float = 0.5) -> None:
        row = {"time": (when or pd.Timestamp.now("UTC")).isoformat(), "load_kw": load_kw}
        self.ask(f"{ROOT}/measurements", [row])

    def memory_mb(self) -> float:
        found = re.search(rb"\nprocess_resident_memory_bytes (\S+)", self.ask("/metrics"))
        return float(found[1]) / 1e6 if found else float("nan")


def latency(name: str, request: Callable[[], object], count: int = REQUESTS) -> None:
    taken = []
    for _ in range(count):
        began = time.perf_counter()
        request()
        taken.append(1000 * (time.perf_counter() - began))
    median, p99 = np.percentile(taken, [50, 99])
    print(f"{name}: median {median:.1f} ms, 99th percentile {p99:.1f} ms", flush=True)


def one_client(port: int) -> None:
    caller, now = Caller(port), pd.Timestamp.now("UTC").floor(STEP)
    if json.loads(caller.ask(f"{ROOT}/forecast"))["degraded"]:
        sys.exit("The service is degraded, so its figures would not be those of its models.")
    latency("/healthz, for the cost of HTTP alone", lambda: caller.ask("/healthz"))
    latency("forecast (limit 25 ms)", caller.forecast)
    latency("plan, each from another charge (limit 25 ms)", caller.plan)
    origins = iter(pd.date_range(end=now - STEP, periods=480, freq=STEP))
    latency(
        "forecast, each from another past origin",
        lambda: caller.ask(f"{ROOT}/forecast?at={next(origins):%FT%TZ}"),
        480,
    )
    latency(
        "a measurement of the last step, and the plan that follows from it",
        lambda: (caller.measure(now - STEP, random.random()), caller.plan()),
        20,
    )


def many_clients(port: int, seconds: float) -> None:
    end = time.monotonic() + seconds

    def client(_: int) -> tuple[int, int]:
        caller, done, errors = Caller(port), 0, 0
        while time.monotonic() < end:
            (request,) = random.choices([caller.forecast, caller.plan, caller.measure], [9, 9, 2])
            try:
                request()
                done += 1
            except (OSError, http.client.HTTPException):
                caller, errors = Caller(port), errors + 1
        return done, errors

    with ThreadPoolExecutor(CLIENTS) as pool:
        counts, memory = pool.map(client, range(CLIENTS)), []
        for _ in range(6):
            time.sleep(seconds / 6)
            memory.append(f"{Caller(port).memory_mb():.0f}")
        done, errors = np.sum(list(counts), axis=0)
    print(
        f"{CLIENTS} clients, 45% forecasts, 45% plans and 10% measurements: {done / seconds:.0f} "
        f"requests a second (at least 200), {errors} errors; MB in use: {', '.join(memory)}",
        flush=True,
    )


def kills(site: Path, rounds: int) -> None:
    acknowledged, when = {}, pd.Timestamp("2015-01-01T00:00Z")
    for _ in range(rounds):
        with service(site) as (process, port), suppress(OSError, http.client.HTTPException):
            threading.Timer(random.uniform(0.2, 1), process.kill).start()
            caller = Caller(port)
            for _ in range(10_000):
                when, load_kw = when + STEP, random.random()
                caller.measure(when, load_kw)
                acknowledged[when] = load_kw
    stored = wattahead.load_site(site).measurements()["load_kw"]
    lost = sum(stored.get(when) != load_kw for when, load_kw in acknowledged.items())
    print(f"{rounds} kills while writing: {lost} of {len(acknowledged)} acknowledged rows lost")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--kills", type=int, default=10)
    parser.add_argument("--forecaster", action="append")
    options = parser.parse_args()
    with trained_site(options.forecaster) as site_file:
        started = time.perf_counter()
        with service(site_file) as (_, number):
            print(f"start: {time.perf_counter() - started:.1f} s")
            one_client(number)
            many_clients(number, options.seconds)
        kills(site_file, options.kills)
