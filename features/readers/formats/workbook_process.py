"""Print the workbook on standard input as JSON. `workbooks.py` runs this as a script.

Its arguments are a limit on memory in GB, and as JSON the only sheet to read, or null. It imports
nothing of Wattahead, so that it starts in hundredths of a second.
"""

import io
import json
import sys
from contextlib import suppress
from datetime import date, datetime, timedelta


def _text(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, timedelta):
        # A clock time of 24:00 is stored as a duration.
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, date) and not isinstance(value, datetime):
        # Midnight comes as a bare date, even in a column of times.
        return f"{value} 00:00:00"
    return str(value)


def _limit_memory(gigabytes: float) -> None:
    # Windows has no such limit, and macOS may refuse it.
    if sys.platform != "win32":
        import resource

        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_AS, (int(gigabytes * 1e9),) * 2)


def _sheets(raw: bytes, only: str | None) -> dict[str, list[tuple[int, list[str]]]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    sheets = {}
    for sheet in book.sheets_metadata:
        rows = []
        if sheet.typ == SheetTypeEnum.WorkSheet and only in (None, sheet.name):
            rows = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
        sheets[sheet.name] = [
            (line, list(map(_text, row)))
            for line, row in enumerate(rows, 1)
            if row.count("") < len(row)
        ]
    return sheets


def main() -> None:
    _limit_memory(float(sys.argv[1]))
    result: dict[str, object]
    try:
        result = {"sheets": _sheets(sys.stdin.buffer.read(), json.loads(sys.argv[2]))}
    except Exception as error:  # The caller turns any failure into a message that quotes this one.
        result = {"error": str(error) or type(error).__name__}
    sys.stdout.write(json.dumps(result))


if __name__ == "__main__":
    main()
