import logging
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from wattahead.cli import app
from wattahead.errors import InputError
from wattahead.features import sample
from wattahead.pipelines.check import check
from wattahead.pipelines.config import load_site


def run(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout


@pytest.fixture(scope="module")
def home():
    return sample.generated_home().set_index("time")


@pytest.fixture
def exports(home, tmp_path, monkeypatch):
    """A meter's and an inverter's files for two weeks of the generated home."""
    monkeypatch.chdir(tmp_path)
    days = home.tz_convert(sample.TIMEZONE)["2023-06-01":"2023-06-14"]
    kwh = days.set_axis(days.index.strftime("%m/%d/%Y %I:%M %p")).rename_axis("Time") / 2
    net = (kwh["load_kw"] - kwh["pv_kw"]).rename("From grid (kWh)")
    net.clip(lower=0).to_frame().assign(**{"To grid (kWh)": -net.clip(upper=0)}).to_csv("meter.csv")
    (kwh["pv_kw"] * 1000).rename("Roof").to_csv("inverter.csv")
    reading = ["--timezone", sample.TIMEZONE, "--column", "pv_kw=Roof", "--unit", "Wh"]
    return days, ["meter.csv", "inverter.csv", *reading]


def test_from_exports_to_a_savings_report(exports):
    days, arguments = exports
    said = run("init", *arguments, "--out", "my home", "--battery-kwh", "8")
    site = load_site("my home")
    assert site.battery.capacity_kwh == 8 and "capacity_kwh" not in said and "peak_kw" in said
    assert list(site.measurements()["load_kw"]) == pytest.approx(list(days["load_kw"]))
    with site.path.open("a") as file:
        file.write('[training]\nforecasters = ["profile"]\n')
    for line in said.partition("Then run:\n")[2].splitlines():
        bills = run(*shlex.split(line)[1:])
    assert "mpc" in bills and Path("out/savings/report.html").is_file()


def test_what_was_understood_is_said_once(exports, caplog):
    run("init", *exports[1])
    caplog.set_level(logging.INFO, "wattahead")
    for _ in range(2):
        load_site("site.toml").measurements()
    assert caplog.text.count("inverter.csv: pv_kw from 'roof', energy in Wh") == 1


def test_without_a_zone_the_place_comes_from_the_pv(home, tmp_path):
    home.to_csv(file := tmp_path / "a.csv")
    run("init", str(file), "--out", str(tmp_path))
    site = load_site(tmp_path)
    assert (site.latitude, site.longitude) == pytest.approx(
        (sample.LATITUDE, sample.LONGITUDE), abs=4
    )
    assert site.pv.peak_kw == pytest.approx(sample.PEAK_KW, rel=0.15) and check(site) == []


def test_a_draft_needs_the_load(exports):
    with pytest.raises(InputError, match="Add the inverter's export"):
        run("init", "meter.csv", "--timezone", sample.TIMEZONE)
    assert not Path("site.toml").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_a_site_file_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "data").mkdir()
    for name in ("b.csv", "a.csv", "~$a.csv"):
        (tmp_path / "data" / name).touch()
    text = (
        "name = 'Müller'\ntimezone = 'UTC'\nlatitude = 1\nlongitude = 2\ndata.files = ['data\\*']"
    )
    (file := tmp_path / "site.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    site = load_site(file)
    assert site.name == "Müller" and [p.name for p in site.data.paths(file)] == ["a.csv", "b.csv"]
