"""The whole job on the generated home."""

from pathlib import Path

from wattahead.errors import InputError
from wattahead.features import sample
from wattahead.pipelines.backtest import Backtest, backtest
from wattahead.pipelines.config import Site, load_site
from wattahead.pipelines.storage.output import csv_text
from wattahead.pipelines.storage.staging import staged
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


def demo(out: Path) -> tuple[Site, Backtest]:
    site = load_site(write_sample(out / "site", with_weather=True))
    train(site, until=_START)
    return site, backtest(
        site, _START, _END, controllers=_CONTROLLERS, forecasters=["yesterday"], out=out
    )
