"""Each format gives the same table, and a file beyond a limit is refused before it does harm."""

import gzip
import io
import json
import sys
import zipfile
from datetime import datetime

import openpyxl
import pytest
import xlwt

from tests.features.readers.samples import FORMATS, T0, T1, green_button, hourly, xlsx, zipped
from wattahead.errors import InputError
from wattahead.features.readers.formats import archives, json_records, markup, sheets, workbooks


def assert_imports_1_and_2_kw(table):
    assert [f"{time:%FT%TZ}" for time in table.index] == [T0, T1]
    assert list(table["grid_kw"]) == pytest.approx([1, 2])


@pytest.mark.parametrize("name", FORMATS)
def test_format(imported, name):
    assert_imports_1_and_2_kw(imported(FORMATS[name]))


def test_an_archive_says_which_members_it_did_not_read(imported):
    notes = imported(FORMATS["zip"]).attrs["notes"]
    assert "gas.csv: it holds gas" in notes and "terms.pdf: it is a PDF" in notes


def test_xls_with_typed_cells(imported):
    sheet = (book := xlwt.Workbook()).add_sheet("Data")
    sheet.write(0, 0, "Time")
    sheet.write(0, 1, "Import (kW)")
    for hour in (0, 1):
        sheet.write(hour + 1, 0, datetime(2024, 6, 1, hour), xlwt.easyxf("", "D.M.YY h:mm"))
        sheet.write(hour + 1, 1, hour + 1)
    book.save(file := io.BytesIO())
    assert_imports_1_and_2_kw(imported(zipped({"export.xls": file.getvalue()})))


def test_a_workbook_is_read_from_its_first_fine_sheet_and_those_that_add_to_it(imported):
    book = xlsx(
        Days=hourly([50, 60], "Import (kWh)", step="1D"),
        Hours=hourly([1, 3], "Import (kW)"),
        Copy=hourly([8, 9], "Import (kW)"),
        Export=hourly([0, 1], "Export (kW)"),
    )
    assert_imports_1_and_2_kw(table := imported(book))
    assert "sheet 'Days': it holds daily" in table.attrs["notes"]
    assert "sheet 'Copy': it covers the same times" in table.attrs["notes"]
    assert list(imported(book, sheet="Copy")["grid_kw"]) == [8, 9]


def test_open_meteo_as_json(imported):
    answer = {
        "utc_offset_seconds": 7200,
        "hourly_units": {"time": "iso8601", "temperature_2m": "°F"},
        "hourly": {"time": ["2024-06-01T02:00", "2024-06-01T03:00"], "temperature_2m": [50, 68]},
    }
    table = imported(json.dumps(answer))
    assert table["temp_c"].to_dict() == {datetime.fromisoformat(T0): pytest.approx(15)}


ENTITIES = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))
DEEP = json_records.MAX_DEPTH + 2


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (f'<!DOCTYPE feed [<!ENTITY e0 "x">{ENTITIES}]><feed>&e12;</feed>', "declares entities"),
        ('<!DOCTYPE a [<!ENTITY e SYSTEM "absent.txt">]><a>&e;</a>', "declares entities"),
        ("<a>" * (markup.MAX_DEPTH + 1), "levels deep"),
        ("<prices><point/></prices>", "XML of the kind <prices>"),
        (FORMATS["Green Button"][:-40], "not valid XML"),
        (FORMATS["Green Button"].replace("1717200000", "soon"), "reading 1 lacks a valid start"),
        (green_button((1, 1, 0, [1, 2])), "it holds gas"),
        ("<html><body><p>Please log in</p></body></html>", "web page with no table"),
        ("[" * DEEP + "1" + "]" * DEEP, "nested over 32 levels"),
        ("[" * 200_000, "nested over 32 levels"),
        (FORMATS["JSON records"][:-5], "line 1 is not valid JSON"),
        (zipped({"a.csv": bytes(11_000_000)}), "over 200 times its size"),
        (gzip.compress(bytes(11_000_000)), "over 200 times its size"),
        (zipped({"a.csv": "a"}, zipfile.ZIP_BZIP2), "unusual compression"),
        (zipped({"a.zip": FORMATS["zip"]}), "archive inside an archive"),
        (zipped({"a.pdf": "%PDF"}), "a.pdf: it is a PDF"),
        (FORMATS["gzip"][:-12], "cannot be read"),
        ("a\n" * 200_000, "most of its lines have one cell"),
        (hourly(["1," * 2000 + "1"], "a," * 2000 + "a"), "over 2,000 columns"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_refusal(imported, content, cause):
    with pytest.raises(InputError, match=rf"0\.csv.*{cause}"):
        imported(content)


@pytest.mark.parametrize(
    ("module", "limit", "content", "cause"),
    [
        (archives, "MAX_MEMBERS", FORMATS["zip"], "holds over 0 files"),
        (sheets, "MAX_TREE_MB", FORMATS["JSON records"], "JSON or XML of over 0 MB"),
        (json_records, "MAX_VALUES", FORMATS["JSON records"], "over 0 values"),
        (json_records, "MAX_SERIES", FORMATS["JSON records"], "over 0 series"),
        (markup, "MAX_ELEMENTS", FORMATS["Green Button"], "over 0 elements"),
        (workbooks, "MAX_SECONDS", xlsx(Data=hourly([1])), "takes over 0 s"),
    ],
    ids=["members", "size", "values", "series", "elements", "time"],
)
def test_limit(imported, monkeypatch, module, limit, content, cause):
    monkeypatch.setattr(module, limit, 0)
    with pytest.raises(InputError, match=cause):
        imported(content)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit on memory")
def test_a_stray_cell_in_a_workbook_cannot_exhaust_the_memory(imported):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["CV900000"] = "time", 1
    book.save(file := io.BytesIO())
    with pytest.raises(InputError, match="stray cell"):
        imported(file.getvalue())
