"""Time and peak memory of a newcomer's first commands, with nothing compiled yet.

Usage: python benchmarks/first_run.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def measure(arguments: list[str], folder: Path) -> tuple[float, float]:
    """The seconds and the peak megabytes of one Python process, which runs in `folder`."""
    began = time.perf_counter()
    process = subprocess.Popen([sys.executable, *arguments], cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments} failed")
    return time.perf_counter() - began, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


if __name__ == "__main__":
    os.environ.pop("MLFLOW_TRACKING_URI", None)
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["NUMBA_CACHE_DIR"] = f"{scratch}/compiled"
        for command in ("--help", "demo"):
            seconds, megabytes = measure(["-m", "wattahead", command], Path(scratch))
            print(f"{command}: {seconds:.2f} s, {megabytes:.0f} MB", flush=True)
