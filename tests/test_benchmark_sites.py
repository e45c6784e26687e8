"""The script that builds the benchmark sites, on generated look-alikes of the published files."""

import importlib
import io
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import wattahead

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return importlib.import_module("build_sites")


def make(script, name, tables):
    """Run a recipe on tables that stand for the files whose names end in their keys."""

    def open_file(_, file):
        [text] = (text for ending, text in tables.items() if file.endswith(ending))
        return io.StringIO(text if isinstance(text, str) else text.to_csv(index=False))

    return script.RECIPES[name].make(SimpleNamespace(open=open_file))


def test_a_site_is_built_from_the_fixed_commit_of_a_clone(script, tmp_path, monkeypatch, capsys):
    arguments = [str(tmp_path), str(tmp_path / "out"), "home-sydney"]
    clone, recipe = tmp_path / "ausgrid-solar-data", script.RECIPES["home-sydney"]
    assert script.main(arguments) == 1
    assert f"git clone --bare {recipe.sources[0].url} {clone}" in capsys.readouterr().err

    file = clone / "customer/12/data_2011-2012.csv"
    file.parent.mkdir(parents=True)
    # The clocks go back at 03:00 on this day, and the file has 48 rows all the same.
    day = pd.date_range("2012-04-01", periods=48, freq="30min")
    pd.DataFrame({"GC": np.arange(48) / 10, "GG": 0.52}, day).to_csv(file)
    git = ["git", "-C", clone, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init", "-q"], ["add", "."], ["commit", "-qm", "data", "--no-gpg-sign"]):
        subprocess.run([*git, *command], check=True)
    assert script.main(arguments) == 1
    assert "does not hold customer/12" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()

    file.write_text("The checked-out file is not read.")
    monkeypatch.setattr("sites.sources.AUSGRID", replace(recipe.sources[0], commit="HEAD"))
    assert script.main(arguments) == 0
    rows = (tmp_path / "out/home-sydney/measurements.csv").read_text().splitlines()
    assert len(rows) == 1 + 50
    assert rows[4:6] == [
        "2012-03-31T14:30:00Z,2.0,0.3,0.15,0.05",
        "2012-03-31T15:00:00Z,,,0.15,0.05",
    ]
    assert "2012-04-01T04:00:00Z,2.0,2.8,0.5,0.05" in rows
    assert "belongs to Ausgrid" in (tmp_path / "out/home-sydney/CREDITS.md").read_text()
    assert wattahead.load_site(tmp_path / "out/home-sydney/site.toml").pv.peak_kw == 4


def test_every_site_has_a_valid_site_file_and_is_in_the_manual(script, tmp_path):
    for series in ("measurements.csv", "weather.csv"):
        (tmp_path / series).touch()
    page = (BENCHMARKS.parent / "docs/benchmarks/README.md").read_text(encoding="utf-8")
    for name, recipe in script.RECIPES.items():
        assert f"`{name}`" in page
        assert all(source.repository in page for source in recipe.sources)
        if name != "gefcom2014-solar":
            site_file = shutil.copy(script.SITE_FILES / f"{name}.toml", tmp_path)
            assert wattahead.load_site(site_file).name == name


def test_a_composite_home_takes_the_london_load_of_the_same_weekday_and_clock_time(script):
    stamps = pd.date_range("2013-01-01", "2013-12-31 23:30", freq="30min")
    london = pd.DataFrame({"tstp": stamps, "energy(kWh/hh)": 0.1})
    london.loc[stamps == "2013-07-06 23:00", "energy(kWh/hh)"] = 0.7  # Sunday 00:00 in summer time
    nwp = ("globalirrad", "directirrad", "temperature", "humidity", "windspeed", "pressure")
    station = pd.DataFrame(
        {
            "date_time": pd.date_range("2018-06-30 16:00", periods=4, freq="15min"),
            "power": [4, 6, 0, 0],
            "lmd_temperature": 20,
            **{f"nwp_{name}": 1 for name in nwp},
        }
    )
    tables = make(script, "home-hebei", {"station01.csv": station, "MAC000011.csv": london})
    assert tables["measurements"].to_numpy().tolist() == [
        [1.5, 1.4, 0.1, 0.05],
        [0, 0.2, 0.1, 0.05],
    ]
    assert set(tables["weather"]["issued_at"]) == {pd.Timestamp("2018-06-29 18:00Z")}


def test_counters_become_a_load_without_the_car_at_the_prices_of_2024(script):
    counters = {
        "grid_import": [0, 5, 5],
        "grid_export": [0, 1, 4],
        "pv": [0, 2, 3],
        "ev": [0, 4, 4],
        "heat_pump": [0, 1, 1],
    }
    home = pd.DataFrame(counters).add_prefix("DE_KN_residential4_")
    home["utc_timestamp"] = pd.date_range("2016-01-02", periods=3, freq="h", tz="UTC")
    prices = "von;bis;Preis\n" + "".join(f";;{hour},5\n" for hour in range(48))
    tables = make(script, "home-konstanz", {"residential_4.csv": home, "Stunde.csv": prices})
    # 01:00 UTC on 2 January is hour 26 of the German year. The next hour's counters do not add up.
    expected = [[2, 2, 0.2065, 0.0265], [1, np.nan, 0.2075, 0.0275]]
    np.testing.assert_allclose(tables["measurements"].iloc[1:], expected)
