import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from wattahead.cli.data import app
from wattahead.errors import InputError
from wattahead.features.measurements import read_measurements
from wattahead.features.readers.options import Options

SHARED = Path(__file__).parents[3] / "shared"
shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared is absent")


def assert_imports_as(arguments, expected):
    result = CliRunner().invoke(app, ["import", *map(str, arguments)], catch_exceptions=False)
    found = pd.read_csv(io.StringIO(result.stdout), index_col="time")
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found[expected.columns], expected, atol=0.001)


@shared
@pytest.mark.parametrize("answer", SHARED.glob("exports/*/expected.csv"), ids=lambda p: p.parts[-2])
def test_exports(answer):
    files = sorted(set(answer.parent.glob("*.csv")) - {answer})
    flags = answer.with_name("options.txt").read_text().split()
    assert_imports_as(files + flags, pd.read_csv(answer, index_col="time"))


@shared
def test_end_stamps_over_both_clock_changes():
    folder = SHARED / "sites" / "business-aargau"
    columns = ["pv_kw", "load_kw"]
    told = Options("Europe/Zurich", stamps="end")
    found, _ = read_measurements([folder / "as-published.csv"], told, None, columns)
    clean = pd.read_csv(folder / "measurements.csv", index_col="time", parse_dates=True)
    np.testing.assert_allclose(found.loc[clean.index, columns], clean[columns], atol=0.001)


@settings(derandomize=True, max_examples=20, deadline=None, phases=[Phase.generate])
@given(
    watts=st.lists(st.integers(0, 9999), min_size=30, max_size=40),
    marks=st.sampled_from([",.", ";,", ";.", "\t,"]),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
    form=st.sampled_from(["%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%Y-%m-%dT%H:%M%z"]),
)
def test_spelling_does_not_change_the_series(tmp_path_factory, watts, marks, encoding, form):
    times = pd.date_range("2024-10-27", periods=len(watts), freq="15min", tz="Europe/Berlin")
    file = tmp_path_factory.mktemp("export") / "export.csv"
    table = pd.DataFrame({"Verbrauch [W]": np.array(watts, float)}, times.strftime(form))
    table.to_csv(file, sep=marks[0], decimal=marks[1], encoding=encoding, index_label="Zeit")
    found, _ = read_measurements([file], Options("Europe/Berlin"), None, ["load_kw"])
    assert list(found.index) == list(times)
    np.testing.assert_allclose(found["load_kw"] * 1000, watts)


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "csv"])
def test_hourly_import_keeps_its_energy_as_load(tmp_path, kind):
    table = pd.DataFrame({"time": pd.date_range("2024-06-01", periods=2, freq="h")})
    write = getattr(table.assign(import_kwh=[2.0, 1.0]), f"to_{kind.replace('xlsx', 'excel')}")
    write(file := tmp_path / f"a.{kind}", index=False)
    found, _ = read_measurements([file], Options("UTC"), pd.Timedelta("30min"), ["load_kw"])
    assert list(found["load_kw"]) == [2, 2, 1, 1]


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("time,load\n2024-06-01T00:00Z,1", "--unit"),
        ("time,load_kw\n01/02/2024 00:00,1", "--date-order"),
        ("time;load_kw\n2024-06-01T00:00Z;1,234", "--decimal"),
        ("time,load_kw\n2024-06-01T00:00Z,x", "line 2"),
        ("time,load_kw\n2024-06-01,1\n2024-06-02,1\n2224-06-01,1", "line 4.*30 years"),
    ],
)
def test_refusals_name_the_remedy(tmp_path, text, remedy):
    (file := tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=remedy):
        read_measurements([file], Options("UTC"), None, ["load_kw"])
