"""Time and peak memory of a newcomer's first commands, beside their limits.

Usage: python benchmarks/first_run.py [SITE...]
"""

import os
import subprocess
import sys
import tempfile
import time
from datetime import timedelta
from pathlib import Path

import wattahead


def measure(arguments: list[str]) -> tuple[float, float]:
    """Seconds and gigabytes of one Python process, with an empty model store."""
    with tempfile.TemporaryDirectory() as folder:
        store = {"MLFLOW_TRACKING_URI": f"sqlite:///{folder}/mlflow.db"}
        began = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, *arguments],
            cwd=folder,
            env=os.environ | store,
            stdout=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"{arguments} failed")
        return time.perf_counter() - began, usage.ru_maxrss / (
            1e9 if sys.platform == "darwin" else 1e6
        )


def report(name: str, arguments: list[str], limit_s: float) -> None:
    seconds, gigabytes = measure(["-m", "wattahead", *arguments])
    share = f"{seconds / limit_s:.2f} of {limit_s} s"
    print(f"{name}: {seconds:.2f} s, {share}; {gigabytes:.2f} GB", flush=True)


if __name__ == "__main__":
    print(f"bare Python: {measure(['-c', 'pass'])[0]:.2f} s")
    report("--help", ["--help"], 0.5)
    report("demo", ["demo"], 180)
    for path in sys.argv[1:]:
        site = wattahead.load_site(Path(path).resolve())
        limit_s = 300 if site.step >= timedelta(minutes=30) else 600
        report(f"train {site.name}", ["train", str(site.path)], limit_s)
