"""The whole job on the generated home."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import joblib

from wattahead.errors import InputError
from wattahead.features import sample
from wattahead.mpc.controllers.registry import PLANNERS
from wattahead.pipelines.backtest import Backtest, backtest
from wattahead.pipelines.backtesting.replay import Case, Replay
from wattahead.pipelines.config import Site, load_site
from wattahead.pipelines.config.system import controller_of
from wattahead.pipelines.forecast import SiteForecaster, baseline_models
from wattahead.pipelines.storage.output import csv_text
from wattahead.pipelines.storage.staging import staged
from wattahead.pipelines.times import period
from wattahead.pipelines.train import train

_SITE = f"""\
# A generated home: its PV follows a typical weather year, and its load is drawn at random.
format = 1
name = "generated-home"
timezone = "{sample.TIMEZONE}"
latitude = {sample.LATITUDE}
longitude = {sample.LONGITUDE}
holidays = "US"
step = "30min"
data.files = ["measurements.csv"]
pv.peak_kw = {sample.PEAK_KW}
battery = {{ capacity_kwh = 10.0, max_charge_kw = 5.0, max_discharge_kw = 5.0 }}
grid = {{ max_import_kw = 15.0, max_export_kw = 5.0 }}

[tariff]
currency = "USD"
export_price = 0.04
import_price.base = 0.24
import_price.periods = [
    {{ hours = "23:00-06:00", price = 0.10 }},
    {{ hours = "16:00-21:00", price = 0.42 }},
]
"""
_WITH_WEATHER = f"""{_SITE}
[weather]
files = ["weather.csv"]  # generated forecasts, with errors like real ones

[training]
# Without this line, `train` also fits the slower "ann" and "lstm".
forecasters = ["profile", "yesterday", "ridge", "arima", "trees", "ensemble"]
"""
# Two thirds of the year are for training, and the next eight weeks are billed.
_START, _END = "2023-09-01", "2023-10-27"
_CONTROLLERS = ("none", "self-consumption", "mpc", "auto")


def write_sample(folder: Path, with_weather: bool = False) -> Path:
    """Write the generated home's files, and return its site file. Other files are kept."""
    files = {"measurements.csv": csv_text(sample.generated_home()), "site.toml": _SITE}
    if with_weather:
        weather = csv_text(sample.sample_weather().reset_index())
        files |= {"weather.csv": weather, "site.toml": _WITH_WEATHER}

    def spare_others(_: object) -> None:
        for name, text in files.items():
            path, ours = folder / name, (text, _SITE, _WITH_WEATHER)
            if path.is_file() and path.read_text("utf-8", "replace") not in ours:
                raise InputError(
                    f"{path} is not the generated home's, which would take its place. Choose "
                    f"another folder with --out, or remove {folder}."
                )

    with staged(folder, spare_others) as stage:
        for name, text in files.items():
            (stage / name).write_text(text, encoding="utf-8")
    return folder / "site.toml"


def plan_a_day(site_file: str) -> None:
    """Replay one day with untrained forecasts, which compiles the solvers into their cache."""
    site = load_site(site_file)
    data = site.measurements()
    steps = period(site, data, _START, "2023-09-02")
    forecasts = SiteForecaster(site, data, steps, baseline_models(site, data)).for_control(steps)
    for kind in PLANNERS:
        Replay.of(site, data, steps).run(Case(controller_of(site, kind.name), forecasts))


@contextmanager
def _compiling_meanwhile(site: Site) -> Iterator[None]:
    """Compile the solvers on a second core, while the first one fits the forecasters.

    The demo is the first command after installing, and compiling takes about as long as fitting.
    If this process fails or is late, the solvers are compiled when they are first needed.
    """
    if joblib.cpu_count() < 2:
        yield
        return
    code = f"import sys; from {__name__} import plan_a_day; plan_a_day(sys.argv[1])"
    command = [sys.executable, "-P", "-c", code, str(site.path)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.terminate()


def demo(out: Path) -> tuple[Site, Backtest]:
    site = load_site(write_sample(out / "site", with_weather=True))
    with _compiling_meanwhile(site):
        train(site, until=_START)
    return site, backtest(
        site, _START, _END, controllers=_CONTROLLERS, forecasters=["yesterday"], out=out
    )
