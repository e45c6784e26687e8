import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook
from typer.testing import CliRunner

from tests.features.readers.samples import hourly
from wattahead.cli.data import app
from wattahead.errors import InputError
from wattahead.features.measurements import read_exports
from wattahead.features.readers import cells
from wattahead.features.readers.options import Options

SHARED = Path(__file__).parents[4] / "shared"
NOT_EXPORTS = ("about.txt", "options.txt", "expected.csv")
SUNNY = "Total consumption / Mean values [W]"
shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared is absent")


def assert_imports_as(arguments, expected):
    result = CliRunner().invoke(app, ["import", *map(str, arguments)], catch_exceptions=False)
    found = pd.read_csv(io.StringIO(result.stdout), index_col="time")
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found[expected.columns], expected, atol=0.001)


@shared
@pytest.mark.parametrize(
    "answer", sorted(SHARED.glob("exports/*/expected.csv")), ids=lambda p: p.parts[-2]
)
def test_exports(answer):
    files = sorted(set(answer.parent.iterdir()) - {answer.with_name(n) for n in NOT_EXPORTS})
    flags = answer.with_name("options.txt").read_text().split()
    assert_imports_as(files + flags, pd.read_csv(answer, index_col="time"))


@shared
def test_end_stamps_over_both_clock_changes():
    folder = SHARED / "sites" / "business-aargau"
    columns = ["pv_kw", "load_kw"]
    told = Options("Europe/Zurich", stamps="end")
    found, _ = read_exports([folder / "as-published.csv"], told, None, columns)
    clean = pd.read_csv(folder / "measurements.csv", index_col="time", parse_dates=True)
    np.testing.assert_allclose(found.loc[clean.index, columns], clean[columns], atol=0.001)


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "csv"])
def test_hourly_import_keeps_its_energy_as_load(tmp_path, kind):
    table = pd.DataFrame({"time": pd.date_range("2024-06-01", periods=2, freq="h")})
    write = getattr(table.assign(import_kwh=[2.0, 1.0]), f"to_{kind.replace('xlsx', 'excel')}")
    write(file := tmp_path / f"a.{kind}", index=False)
    found, _ = read_exports([file], Options("UTC"), pd.Timedelta("30min"), ["load_kw"])
    assert list(found["load_kw"]) == [2, 2, 1, 1]


@pytest.fixture
def read(tmp_path):
    def load_kw(*texts, step=None, wanted=("load_kw",), **stated):
        files = [tmp_path / f"{number}.csv" for number in range(len(texts))]
        for file, text in zip(files, texts, strict=True):
            file.write_bytes(text if isinstance(text, bytes) else text.encode())
        options = Options(**{"timezone": "Europe/Berlin"} | stated)
        return read_exports(files, options, step and pd.Timedelta(step), wanted)[0]

    return load_kw


@pytest.mark.parametrize(
    ("cells", "decimal", "watts"),
    [
        (["300.0", "2.400"], ",", [300, 2400]),
        (["300.0", "2.400"], ".", [300, 2.4]),
        (["1300.5", "2.400"], None, [1300.5, 2.4]),
    ],
)
def test_a_mark_with_two_uses_is_read_as_stated_or_proven(read, cells, decimal, watts):
    found = read(hourly(cells, SUNNY, mark=";"), decimal=decimal)
    np.testing.assert_allclose(1000 * found["load_kw"], watts)


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        (hourly([1], "load"), "--unit"),
        ("time,load_kw\n01/02/2024 00:00,1", "--date-order"),
        (hourly(["1,234"], mark=";"), "line 2.*--decimal"),
        (hourly(["1.234"], "load_w", mark=";"), "line 2.*--decimal"),
        (hourly(["0,5", "0.5", "1.234"], mark=";"), "line 4.*--decimal"),
        (hourly(["300.0", "2.400"], "load_w", mark=";"), "line 3.*'2.400'.*--decimal"),
        (hourly(["0,5;850", "0,5;2,400"], "pv_kw;import_w", mark=";"), "line 3.*--decimal"),
        (hourly(["30.0", "2.345"], SUNNY, mark=";"), "line 3.*'2.345'.*--decimal"),
        (hourly(["1,5", "2,5"]), "line 2 has more numbers than there are headers"),
        (hourly([1, "x"]), "line 3: load_kw is 'x'"),
        (hourly([1, "inf"]), "line 3: load_kw is 'inf'"),
        (hourly([1, '"2', 3, 4]), "line 3 opens a quote"),
        (hourly([1, 2, 3]).replace("2024-06-01T01:00Z", ""), "line 3: the time is ''"),
        (hourly([1, 2, 3]).replace("2024-06-01T00:00Z", "soon"), "line 2: the time is 'soon'"),
        (hourly([1, 2, 3]).replace("06-01T01", "06-31T01"), "line 3: the time is"),
        (hourly([1, 2, 3]).replace("2024-06-01T02", "2224-06-01T02"), "line 4.*30 years"),
        (hourly([1, 2, 3]).replace("2024-06-01T00", "0024-06-01T00"), "line 2.*30 years"),
        (hourly([1] * 200).replace("2024-06-01T05", "2000-01-01T00"), "line 7.*5 years"),
        (hourly([1, 2], step="1D"), "24 hours apart"),
        (hourly([1, 2], step="1min").replace("00:01", "00:00"), "line 2 and line 3.*--overlap"),
        (hourly(range(10), "load_kwh"), "only rises.*--energy"),
        (hourly(["1,2"], "Flat load (kW),Shop load (kW)"), "may be any of.*--column"),
        (hourly([1], "x (kW)"), "no known column.*--column"),
        (hourly(["3,2", "0,-1"], "pv_kw,grid_kw"), "--flip"),
        (
            "time,load_kw\n2024-03-31 01:00,1\n2024-03-31 02:00,1\n2024-03-31 03:00,1",
            "line 3.*skips",
        ),
        ("time,load_kw\n2024-03-31 01:00,1\n2024-03-31 02:00,1\n2024-03-31 04:00,1", "--stamps"),
        ("time,load_kw\n12:00,1\n13:00,1", "no date"),
        ("2024-06-01T00:00Z,1\n2024-06-01T01:00Z,1", "no header"),
        ('[{"load_kw": 1}]', "JSON with no list of times"),
        ("a,b\n1,2\n3,4", "no column of times"),
        (b"\xd0\xcf\x11\xe0", "cannot be read.*Save it as"),
        (b"PK\3\4 cut short", "cannot be read"),
        (b"PAR1 cut short", "cannot be read"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals_name_the_file_and_the_remedy(read, text, remedy):
    with pytest.raises(InputError, match=rf"0\.csv: .*{remedy}"):
        read(text)


@pytest.mark.parametrize(
    ("texts", "stated", "load_kw"),
    [
        ([hourly(["1.234"], "load_w", mark=";")], {"decimal": ","}, [1.234]),
        ([hourly(["850", "2.400"], "load_w", mark=";")], {}, [0.85, 2.4]),
        ([hourly(["1.234"] * 100, mark=";")], {}, [1.234] * 100),
        ([hourly(["1'200", "1 300,5", "\u22122"], mark=";")], {}, [1200, 1300.5, -2]),
        ([hourly(["(1.5)", "2-", "\uff13"], "Load (K W)")], {}, [-1.5, -2, 3]),
        (
            [hourly([1], "pv_kw,load_kw").replace("\n", "\n-,-,kW\n", 1).replace("Z,", "Z,0,")],
            {},
            [1],
        ),
        ([hourly([500])], {"units": {"load_kw": "W"}}, [0.5]),
        ([hourly([-2])], {"flip": ["load_kw"]}, [2]),
        ([hourly([1, 2, 4], "load_kwh")], {"energy": "counter"}, [1, 2]),
        ([hourly(range(30), "load_kwh")], {"energy": "interval"}, range(30)),
        ([hourly([1, 2], step="3h")], {"rows": "on-change"}, [1, 1, 1]),
        ([hourly(["1,2"], "Flat (kW),Shop (kW)")], {"columns": {"load_kw": "flat+shop"}}, [3]),
        ([hourly([1], mark=" ")], {"separator": " "}, [1]),
        ([hourly([1, 2]), hourly([5, ""])], {"overlap": "last"}, [5, 2]),
        ([hourly([1, 2]), hourly([5])], {"overlap": "sum"}, [6, 2]),
        ([hourly([1, ""]), hourly([1, 2, 3])], {}, [1, 2, 3]),
        ([hourly([1, 9]), hourly([2, 4], step="30min", start="2024-06-01 01:00")], {}, [1, 3]),
        ([hourly([1, 2]) + hourly([3], start="2024-06-01 02:00")], {}, [1, 2, 3]),
        (["Plant,Roof\nFrom,2024-06-01\n\nTime,Load (kW)\n", hourly([1])], {}, [1]),
        (
            ["Meter,1 a\n4711,2\n".join(["", hourly([1]), hourly([2], start="2024-06-01 01:00")])],
            {},
            [1, 2],
        ),
        ([hourly([1], "temp_c"), hourly([2])], {}, [2]),
        (
            [hourly([2], "Zużycie [kW]").encode("cp1250")],
            {"encoding": "cp1250", "columns": {"load_kw": "zużycie"}},
            [2],
        ),
    ],
)
def test_what_is_stated_or_evident_settles_it(read, texts, stated, load_kw):
    np.testing.assert_allclose(read(*texts, step="1h", **stated)["load_kw"], load_kw)


@pytest.mark.parametrize(
    ("readings", "load_kw"),
    [
        ([5000, 5001, 5003, 1, 2], [1, 2, 1, 1]),
        ([99997, 99998, 99999, 1, 2], [1, 1, 2, 1]),
        ([65533, 65535, 1, 3], [2, 2, 2]),
        ([5000, 5001, 0, 5003, 5004], [1, np.nan, np.nan, 1]),
        ([5000, 5001, 300, 301], [1, np.nan, 1]),
        ([5000, 5001, "", 5001, 5002], [1, 0, 0, 1]),
    ],
    ids=["reset", "roll-over", "16 bits", "drop-out", "new meter", "still while blank"],
)
def test_counter(read, readings, load_kw):
    found = read(hourly(readings, "Load counter (kWh)"), energy="counter")
    np.testing.assert_allclose(found["load_kw"], load_kw)


def test_a_counter_that_starts_again_each_day_is_recognised(read):
    day = [0] * 9 + [1, 3, 6, 8, 9] + [9] * 10
    found = read(hourly(day * 3, "Load (kWh)"))
    assert found["load_kw"].sum() == 27 and found["load_kw"].max() == 3


def test_a_few_coarser_rows_keep_their_energy(read):
    fine = hourly([0.25] * 8, "load_kwh", step="15min")
    coarse = hourly([1] * 3, "load_kwh", start="2024-06-01 02:00")
    last = hourly([0.25] * 4, "load_kwh", start="2024-06-01 05:00", step="15min")
    assert list(read(fine + coarse + last)["load_kw"]) == [1] * 24


def test_a_lone_day_takes_its_order_of_dates_only_from_files_like_it(read):
    day = "time,Load (kW)\n06/12/2024 23:00,1"
    found = read(day, "time,Load (kW)\n06/13/2024 00:00,2")
    assert list(found["load_kw"]) == [1, 2]
    with pytest.raises(InputError, match="--date-order"):
        read(day, "time,PV (kW)\n06/13/2024 00:00,2")


def test_a_missing_row_is_a_gap(read):
    text = hourly([1] * 6, step="15min").replace("2024-06-01T00:30Z,1\n", "")
    np.testing.assert_allclose(read(text)["load_kw"], [1, 1, np.nan, 1, 1, 1])


def test_stamps_a_few_seconds_off_are_put_on_their_step(read):
    rows = [f"{1717200000 + 300 * n + late},{n}" for n, late in enumerate([2, -1, 3, 0, 1])]
    found = read("\n".join(["ts,load_kw", *rows]))
    assert list(found["load_kw"]) == [0, 1, 2, 3, 4] and found.index[0].second == 0


def test_import_is_the_load_only_where_there_is_no_pv(read):
    text = hourly([2], "Import (kW)")
    assert list(read(text)["load_kw"]) == [2]
    assert "load_kw" not in read(text, wanted=["pv_kw", "load_kw"])


def test_a_workbook_with_a_cover_sheet_and_typed_cells(tmp_path):
    book = Workbook()
    book.active.append(["Report", "for the year"])
    sheet = book.create_sheet("Data")
    sheet.append(["Date", "Time", "Load (W)"])
    for time in pd.date_range("2024-06-01 23:00", periods=2, freq="h"):
        sheet.append([time.normalize(), time.time(), 1.234])
    book.save(file := tmp_path / "a.xlsx")
    found, _ = read_exports([file], Options("UTC"), None, ["load_kw"])
    assert found["load_kw"].to_dict() == {
        pd.Timestamp(time, tz="UTC"): pytest.approx(0.001234)
        for time in ("2024-06-01 23:00", "2024-06-02")
    }
    with pytest.raises(InputError, match="Choose from: Sheet, Data"):
        read_exports([file], Options("UTC", sheet="Dta"), None, ["load_kw"])


def test_size_is_refused_before_anything_is_read(tmp_path):
    with (file := tmp_path / "a.csv").open("wb") as sparse:
        sparse.truncate(cells.MAX_MB * 10**6 + 1)
    with pytest.raises(InputError, match=f"over {cells.MAX_MB} MB"):
        read_exports([file], Options(), None, ["load_kw"])


@pytest.mark.parametrize(
    ("year", "cause"), [(1924, "over 60 years"), (2000, "over 11,000,000 steps")]
)
def test_files_too_far_apart_are_refused(read, year, cause):
    with pytest.raises(InputError, match=cause):
        read(hourly([1]), hourly([1], start=f"{year}-01-01"), step="1min")


def test_import_says_what_it_understood(tmp_path):
    text = "Zeit;Verbrauch [Wh]\n04.06.2024 12:00;0,5\n04.06.2024 12:15;\n04.06.2024 12:30;1"
    (file := tmp_path / "a.csv").write_text(text)
    result = CliRunner().invoke(app, ["import", str(file), "--timezone", "europe/berlin"])
    assert result.stdout.splitlines()[:2] == [
        "time,load_kw,grid_kw",
        "2024-06-04T10:00:00Z,0.002,0.002",
    ]
    for fact in ("'verbrauch [wh]'", "energy in Wh", "15 min", "Europe/Berlin", "longest gap is 1"):
        assert fact in result.stderr
