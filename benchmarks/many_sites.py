"""One service's memory and latency with many sites, under a limit and with room for all.

Each site is a copy of the generated home, with 90 days of data and the same champions under its
own name. Usage:
python benchmarks/many_sites.py [--sites 300] [--memory-mb 1000]... [--forecaster NAME]...
"""

import argparse
import json
import re
import shutil
import sys
import threading
import time
from importlib import import_module
from pathlib import Path

import numpy as np
import psutil
from serving import Caller, latency, service, trained_site

from wattahead import load_site


def copies(original: Path, count: int) -> list[Path]:
    # The registry goes first, since it turns MLflow's telemetry off.
    import_module("wattahead.pipelines.tracking")
    from mlflow import MlflowClient

    site, client, folders = load_site(original), MlflowClient(), []
    for name in (f"home-{number}" for number in range(count)):
        folder = original.parent / name
        folder.mkdir()
        shutil.copy(original.with_name("measurements.csv"), folder)
        (folder / "site.toml").write_text(original.read_text().replace(site.name, name))
        for target in site.targets:
            best = client.get_model_version_by_alias(site.model_name(target), "champion")
            tags = {key: value for key, value in best.tags.items() if key != "plans_with"}
            client.create_registered_model(model := f"{name}-{target}")
            client.create_model_version(model, best.source, best.run_id, tags)
            client.set_registered_model_alias(model, "champion", "1")
        folders.append(folder)
    return folders


def measure(folders: list[Path], memory_mb: int) -> None:
    print(f"\n{len(folders)} sites with --memory-mb {memory_mb}")
    began, plans, ended = time.perf_counter(), {}, threading.Event()
    with service(*folders, options=["--memory-mb", str(memory_mb)]) as (process, port):
        caller, resident = Caller(port), psutil.Process(process.pid).memory_info
        caller.ask("/healthz")
        print(f"start: {time.perf_counter() - began:.1f} s, in {resident().rss / 1e6:.0f} MB")
        watched = []

        def watch() -> None:
            watcher = Caller(port)
            while not ended.wait(0.1):
                asked = time.perf_counter()
                watcher.ask("/healthz")
                watched.append((1000 * (time.perf_counter() - asked), resident().rss / 1e6))

        def plan() -> None:
            name = next(names)
            answer = json.loads(caller.ask(f"/v1/sites/{name}/plan", {"soc": 0.5, "at": at}))
            if "baseline" in answer["model_versions"].values():
                sys.exit(f"{name} was not answered by its models: {answer['warnings']}")
            if plans.setdefault(name, answer["battery_kw"]) != answer["battery_kw"]:
                sys.exit(f"{name} came back with another plan.")

        at = json.loads(caller.ask(f"/v1/sites/{folders[0].name}/forecast"))["origin"]
        watching = threading.Thread(target=watch, daemon=True)
        watching.start()
        for round_name in ("each site's first plan", "each site's plan again, in the same order"):
            names = (folder.name for folder in folders)
            latency(round_name, plan, len(folders))
        ended.set()
        watching.join()
        waits_ms, sizes_mb = np.transpose(watched)
        median, p99 = np.percentile(waits_ms, [50, 99])
        print(f"/healthz meanwhile: median {median:.1f} ms, 99th percentile {p99:.0f} ms")
        print(f"memory: {sizes_mb[-1]:.0f} MB at the end, at most {sizes_mb.max():.0f} MB")
        latency("/metrics", lambda: caller.ask("/metrics"), 5)
        metrics = caller.ask("/metrics").decode()
        print(*re.findall(r"^wattahead_site(?:s\{|_\w+_total).*", metrics, re.M), sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=300)
    parser.add_argument("--memory-mb", type=int, action="append")
    parser.add_argument("--forecaster", action="append")
    options = parser.parse_args()
    with trained_site(options.forecaster) as site_file:
        sites = copies(site_file, options.sites)
        for limit in options.memory_mb or (1000, 2000):
            measure(sites, limit)
