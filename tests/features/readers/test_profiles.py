"""The built-in vendor profiles, and those that users and other packages add."""

import re
import tomllib
from importlib.metadata import EntryPoint
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.features.readers.samples import FORMATS, hourly
from tests.features.readers.test_layouts import CASES
from tests.features.readers.vendor_samples import VENDORS
from wattahead import plugins
from wattahead.errors import InputError
from wattahead.features.readers import profiles, tables

ROOT = Path(__file__).parents[3]
BUILT_IN = {file.stem: file for file in sorted(ROOT.glob("features/readers/vendors/*.toml"))}
OWN = """
format = 1
name = "Acme"
match = ['zeit a b']
unit = "Wh"
stamps = "end"
columns = { '^a$' = "import_kw", '^b$' = "export_kw" }
"""
ACME = "Zeit,A,B\n2024-06-01 01:00,1000,0\n2024-06-01 02:00,0,2000"


@pytest.fixture
def recognised(monkeypatch):
    """The file names of the built-in profiles that the reader has used."""
    names, in_order = [], profiles.built_in_profiles()
    by_name = sorted(BUILT_IN.values(), key=lambda file: file.name)

    def recognise(*arguments):
        profile = profiles.recognise(*arguments)
        names.extend(f.stem for f, each in zip(by_name, in_order, strict=True) if each is profile)
        return profile

    monkeypatch.setattr(tables, "recognise", recognise)
    return names


@pytest.mark.parametrize("name", VENDORS)
def test_vendor(imported, recognised, name):
    text, expected = VENDORS[name]
    if expected is None:
        with pytest.raises(InputError, match="it holds gas"):
            imported(text, timezone="Europe/Vienna")
    else:
        found = imported(text, timezone="Europe/Vienna")
        assert found.index[0] == pd.Timestamp("2024-06-13 22:00Z")
        for column, values in expected.items():
            np.testing.assert_allclose(found[column], values, atol=1e-9, err_msg=column)
    assert set(recognised) == {name}


def test_every_profile_has_a_sample(imported, recognised):
    texts = [text for files, *_ in CASES.values() for text in files.values()]
    for text in [*texts, FORMATS["Green Button"]]:
        with pytest.raises(InputError):
            imported(text, where={"no such header": ""})
    assert set(BUILT_IN) - set(VENDORS) - set(recognised) == set()


def test_the_manual_lists_the_vendors_and_marks_those_seen_in_a_real_file():
    real = {}
    for file in BUILT_IN.values():
        keys = tomllib.loads(file.read_text(encoding="utf-8"))
        for name in keys["name"].split(", "):
            real[name] = real.get(name) or keys.get("seen_in_real_file", False)
    page = (ROOT / "docs/vendors.md").read_text(encoding="utf-8").partition("## Your own")[0]
    cells = re.findall(r"^\| [^|]+ \| (.+) \|$", page, re.MULTILINE)[2:]
    listed = {name.strip("*"): "**" in name for cell in cells for name in cell.split(", ")}
    assert listed == real


def test_a_meter_point_that_is_idle_at_night_is_not_taken_for_import(imported):
    rows = [f"14.06.2024 {hour:02}:00;{int(9 < hour < 15)};0;VALID" for hour in range(24)]
    text = "\n".join(["Datum;kWh;kW;Status", *rows])
    with pytest.raises(InputError, match=r"no flow at night.*'export_kw=kwh'"):
        imported(text)
    assert imported(text, columns={"export_kw": "kWh"})["export_kw"].sum() == 5


def test_a_profile_of_ones_own(imported, tmp_path):
    (file := tmp_path / "acme.toml").write_text(OWN)
    found = imported(ACME, hourly([0, 3], "PV (kW)"), profiles=[file])
    assert list(found["load_kw"]) == [1, 1] and "(Acme)" in found.attrs["notes"]


def test_a_profile_of_another_package(imported, tmp_path, monkeypatch):
    (package := tmp_path / "acme_profiles").mkdir()
    (package / "__init__.py").touch()
    (package / "acme.toml").write_text(OWN)
    monkeypatch.syspath_prepend(tmp_path)
    point = EntryPoint("acme", "acme_profiles", "wattahead.vendors")
    monkeypatch.setattr(plugins, "_points", lambda group: [point] * (group == "vendors"))
    assert list(imported(ACME)["grid_kw"]) == [1, -2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "must say format = 1"),
        ("stamps", "stamp", "key 'stamp': no such key. Did you mean 'stamps'"),
        ('"end"', '"middle"', "key 'stamps'.*'start' or 'end'"),
        ("import_kw", "imprt_kw", "Did you mean 'import_kw'"),
        ("zeit a b", "zeit (a", "key 'match'.*no regular expression"),
        ('"Acme"', "Acme", "not valid TOML"),
    ],
)
def test_a_faulty_profile_is_refused(imported, tmp_path, old, new, message):
    (file := tmp_path / "acme.toml").write_text(OWN.replace(old, new))
    with pytest.raises(InputError, match=f"acme.toml.*{message}"):
        imported(ACME, profiles=[file])
