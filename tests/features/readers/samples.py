"""Small generated exports, for the tests of the reader."""

import gzip
import io
import zipfile

import pandas as pd
from openpyxl import Workbook


def hourly(values, header="load_kw", start="2024-06-01", step="1h", mark=","):
    times = pd.date_range(start, periods=len(values), freq=step)
    rows = [f"{time:%Y-%m-%dT%H:%M}Z{mark}{v}" for time, v in zip(times, values, strict=True)]
    return "\n".join([f"time{mark}{header}", *rows, ""])


def xlsx(**sheets):
    book = Workbook()
    book.remove(book.active)
    for name, text in sheets.items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append(line.split(","))
    book.save(file := io.BytesIO())
    return file.getvalue()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return file.getvalue()


def green_button(*channels):
    """Each channel is a service kind, a flow direction, a power of ten and its hourly values."""
    entries = []

    def add(content, *links):
        tags = "".join(f'<link rel="{rel}" href="{href}"/>' for rel, href in links)
        entries.append(f"<entry>{tags}<content>{content}</content></entry>")

    for n, (kind, direction, power, values) in enumerate(channels):
        point, reading = f"Point/{kind}", f"Point/{kind}/MeterReading/{n}"
        add(
            f"<e:UsagePoint><e:ServiceCategory><e:kind>{kind}</e:kind></e:ServiceCategory>"
            "</e:UsagePoint>",
            ("self", point),
        )
        add("<e:MeterReading/>", ("self", reading), ("related", f"ReadingType/{n}"))
        add(
            f"<e:ReadingType><e:flowDirection>{direction}</e:flowDirection><e:uom>72</e:uom>"
            f"<e:powerOfTenMultiplier>{power}</e:powerOfTenMultiplier></e:ReadingType>",
            ("self", f"ReadingType/{n}"),
        )
        readings = "".join(
            f"<e:IntervalReading><e:timePeriod><e:duration>3600</e:duration>"
            f"<e:start>{1717200000 + 3600 * hour}</e:start></e:timePeriod>"
            f"<e:value>{value}</e:value></e:IntervalReading>"
            for hour, value in enumerate(values)
        )
        add(f"<e:IntervalBlock>{readings}</e:IntervalBlock>", ("self", f"{reading}/Block/1"))
    spaces = 'xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi"'
    return f'<?xml version="1.0"?>\n<feed {spaces}>{"".join(entries)}</feed>'


T0, T1 = "2024-06-01T00:00:00Z", "2024-06-01T01:00:00Z"
_IMPORT = hourly([1, 2], "Import (kW)")
_CELLS = [line.split(",") for line in _IMPORT.splitlines()]

# Each holds an import of 1 kW and then 2 kW, from midnight UTC on 1 June 2024.
FORMATS = {
    "JSON records": f'[{{"time": "{T0}", "import_w": 1e3}}, {{"time": "{T1}", "import_w": 2000}}]',
    "JSON Lines": f'{{"time": "{T0}", "import_kw": 1}}\n{{"time": "{T1}", "import_kw": 2}}\n',
    "JSON, nested with its unit outside": f"""{{"unit": "kWh", "from": "{T0}", "data": [
        {{"at": "{T0}", "grid": {{"import": 1}}}}, {{"at": "{T1}", "grid": {{"import": 2}}}}]}}""",
    "JSON arrays": '{"unix_time": [1717200000, 1717203600], "import_kw": [1, 2]}',
    "JSON pairs": '{"import_kw": [[1717200000000, 1], [1717203600000, 2]]}',
    "JSON by time": f'{{"import_kw": {{"{T0}": 1, "{T1}": 2}}}}',
    "JSON by epoch": '{"import_kw": {"1717200000000": 1, "1717203600000": 2}}',
    "JSON with a unit as its key": f'{{"import": [{{"t": "{T0}", "kwh": 1}}, '
    f'{{"t": "{T1}", "kwh": 2}}]}}',
    "Green Button with no direction": green_button((0, 0, 0, [1000, 2000])),
    "JSON groups": f"""[
        {{"name": "import kW", "rows": [{{"t": "{T0}", "value": 1}}, {{"t": "{T1}", "value": 3}}]}},
        {{"name": "export kW", "rows": [{{"t": "{T0}", "value": 0}}, {{"t": "{T1}", "value": 1}}]}}
    ]""",
    "Green Button": green_button((0, 1, 0, [1000, 2000])),
    "Green Button with export and gas": green_button(
        (1, 1, 3, [7, 7]), (0, 1, -3, [10**6, 3 * 10**6]), (0, 19, 3, [0, 1])
    ),
    "HTML": "<html><body><table>"
    + "".join(f"<tr><td>{a}</td><td><b>{b}</b></td></tr>" for a, b in _CELLS)
    + "</table></body></html>",
    "Excel 2003 XML": '<?xml version="1.0"?><Workbook xmlns:ss="urn:schemas-microsoft-com:office:'
    'spreadsheet"><Worksheet><Table>'
    + "".join(
        f'<Row><Cell><Data>{a}</Data></Cell><Cell ss:Index="3"><Data>{b}</Data></Cell></Row>'
        for a, b in _CELLS
    )
    + "</Table></Worksheet></Workbook>",
    "gzip": gzip.compress(_IMPORT.encode(), mtime=0),
    "zip": zipped(
        {
            "b/2.csv": hourly([2], "Import (kW)", start=T1),
            "1.csv": hourly([1], "Import (kW)"),
            "gas.csv": hourly([5, 5], "Gas (m3)"),
            "terms.pdf": "%PDF-1.4",
            "__MACOSX/._1.csv": b"\0\5\26\7",
        }
    ),
}
