"""The reader as a function, as a command and behind a site file."""

import doctest
import shutil
import subprocess
import sys
import unicodedata
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import wattahead
from tests.features.readers.samples import hourly
from wattahead.cli import app
from wattahead.errors import InputError
from wattahead.pipelines import importing
from wattahead.pipelines.fleet.task import SiteFiles

SITE = 'name = "{}"\ntimezone = "UTC"\nlatitude = 1\nlongitude = 2\nstep = "1h"\n[data]\nfiles = ["a.csv"]\n'  # noqa: E501


def test_the_example_in_the_docstring_runs():
    failed, tried = doctest.testmod(importing)
    assert tried and not failed


def test_the_function_writes_no_file_and_imports_no_mlflow(tmp_path):
    (tmp_path / "a.csv").write_text(hourly([1, 3]))
    code = (
        "import sys, wattahead; table = wattahead.read_measurements('*.csv', step='2h');"
        "print(table.load_kw.tolist(), 'mlflow' in sys.modules)"
    )
    path = f"import sys; sys.path.insert(0, {str(Path(wattahead.__file__).parents[1])!r});"
    printed = subprocess.check_output([sys.executable, "-c", path + code], cwd=tmp_path, text=True)
    assert printed.strip() == "[2.0] False" and [f.name for f in tmp_path.iterdir()] == ["a.csv"]


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({}, "with the parameter `unit`"),
        ({"stamps": "middle"}, "stamps.*'start' or 'end'"),
        ({"step": pd.Timedelta(0)}, "write a step like 15min"),
    ],
)
def test_the_function_names_its_parameters(tmp_path, stated, message):
    (file := tmp_path / "a.csv").write_text(hourly([1], "Load"))
    with pytest.raises(InputError, match=message) as refusal:
        wattahead.read_measurements(file, **stated)
    assert "--" not in str(refusal.value).replace(str(tmp_path), "")


def test_init_keeps_every_option_and_a_fleet_takes_the_profile_along(tmp_path, monkeypatch):
    (home := tmp_path / unicodedata.normalize("NFD", "Müller")).mkdir()
    monkeypatch.chdir(home)
    Path("acme.toml").write_text('format = 1\nname = "Acme"\nunit = "W"')
    rows = [f"2024-06-01,{h},{kind},{w},500" for h in (0, 1) for kind, w in (("a", 1500), ("b", 9))]
    Path("a.csv").write_text("\n".join(["Day,Slot,Read type,House,Car", *rows]))
    flags = ["--where", "Read type=a", "--time-column", "Day", "--time-column", "Slot"]
    flags += ["--profile", "acme.toml", "--column", "load_kw=House-Car", "--timezone", "UTC"]
    CliRunner().invoke(app, ["init", "a.csv", *flags], catch_exceptions=False)
    monkeypatch.chdir(tmp_path)
    site = wattahead.load_site(home)
    assert site.name == "Müller" and list(site.measurements()["load_kw"]) == [1, 1]
    packed = SiteFiles.of(site)
    shutil.rmtree(home)
    assert list(packed.unpack(tmp_path / "worker")[0].measurements()["load_kw"]) == [1, 1]


def test_a_site_file_that_names_an_absent_header_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text(hourly([1], "House"))
    (tmp_path / "site.toml").write_text(SITE.format("a") + 'columns = { load_kw = "Huose" }')
    with pytest.raises(InputError, match="no header has 'Huose'"):
        wattahead.load_site(tmp_path).measurements()


@pytest.mark.parametrize("name", ["Café Müller", "घर की छत"])
def test_a_site_name_with_decomposed_accents(tmp_path, name):
    (tmp_path / "a.csv").touch()
    text = SITE.format(unicodedata.normalize("NFD", name))
    (tmp_path / "site.toml").write_text(text, encoding="utf-8")
    assert wattahead.load_site(tmp_path).name == name
