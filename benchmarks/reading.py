"""CPU time and peak memory of `wattahead import` on generated 1-minute rows, and of its refusals.

Usage: python benchmarks/reading.py 2>/dev/null
"""

import resource
import subprocess
import sys
import tempfile
import zipfile
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from first_run import measure

LIMIT_S, LIMIT_GB = 30, 2
ZONE = "Europe/Berlin"
# A header, how a day and its minutes are written, the separator and the decimal mark.
FORMS = {
    "own format": (
        "time,pv_kw,load_kw,import_price,export_price",
        "%Y-%m-%d",
        "T%H:%M:%SZ",
        ",",
        ".",
    ),
    "German portal": ("Zeit;Erzeugung [Wh];Verbrauch [Wh]", "%d.%m.%Y", " %H:%M", ";", ","),
}


def write(file: Path, form: str, years: float) -> int:
    """A day at a time, so that this process stays small beside the one that is measured."""
    header, date, clock, separator, decimal = FORMS[form]
    zone = "UTC" if clock.endswith("Z") else ZONE
    days = pd.date_range("2014-01-01", periods=round(365.25 * years) + 1, tz=zone)
    clocks = pd.date_range("2000-01-01", periods=1440, freq="min").strftime(clock).to_numpy()
    numbers = np.array([f"{separator}{n / 1000:.3f}".replace(".", decimal) for n in range(9000)])
    rng, count = np.random.default_rng(0), 0
    with file.open("w") as text:
        text.write(header + "\n")
        for start, end in pairwise(days):
            times = pd.date_range(start, end, freq="min", inclusive="left")
            cells = rng.choice(numbers, (header.count(separator), len(times))).astype(object).sum(0)
            rows = f"{start:{date}}" + clocks[times.hour * 60 + times.minute] + cells + "\n"
            text.writelines(rows)
            count += len(rows)
    return count


def children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def refusal(name: str, file: Path) -> None:
    began = children_cpu_s()
    command = [sys.executable, "-m", "wattahead", "import", str(file)]
    message = subprocess.run(command, capture_output=True, text=True).stderr.split(": ", 2)[-1]
    print(f"{name}: {children_cpu_s() - began:.1f} s; {message.strip()}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "export.csv")
        for form in reversed(FORMS):
            for years in (2.5, 5, 10):
                rows = write(file, form, years)
                began = children_cpu_s()
                elapsed, gb = measure(["-m", "wattahead", "import", str(file), "--timezone", ZONE])
                seconds = children_cpu_s() - began
                print(
                    f"{form}, {years:g} years, {file.stat().st_size / 1e6:.0f} MB: {seconds:.1f} s "
                    f"of {LIMIT_S}, {gb:.2f} GB of {LIMIT_GB}; {elapsed:.1f} s on the clock; "
                    f"{seconds / rows * 1e6:.1f} µs a row",
                    flush=True,
                )
        with file.open("a") as text:
            text.write("2224-01-01T00:00:00Z,0,0,0,0\n")
        refusal("a stray date after ten years", file)
        with file.open("ab") as binary:
            binary.truncate(600_000_000)
        refusal("600 MB", file)
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("zeros.csv", bytes(400_000_000))
        refusal("400 MB of zeros in a zip", file)
        entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))
        file.write_text(f'<!DOCTYPE feed [<!ENTITY e0 "x">{entities}]><feed>&e12;</feed>')
        refusal("XML entities that expand to a terabyte", file)
        file.write_text("[" * 1_000_000)
        refusal("JSON a million levels deep", file)
