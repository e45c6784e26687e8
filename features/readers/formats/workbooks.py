"""The sheets of an xlsx, xls or ods workbook."""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from wattahead.errors import InputError, suggest
from wattahead.features.readers.cells import Sheet, grid
from wattahead.features.readers.formats.delimited import delimited_sheet
from wattahead.features.readers.options import Options

XLS_START = b"\xd0\xcf\x11\xe0"
MAX_SECONDS = 120
MAX_MEMORY_GB = 2

_SCRIPT = Path(__file__).with_name("workbook_process.py")


def workbook_sheets(raw: bytes, options: Options) -> Iterator[Sheet]:
    """Yield the sheet that the options name, or else all of them."""
    book = _parse(raw, options.sheet)
    if options.sheet and options.sheet not in book:
        raise InputError(f"no sheet '{options.sheet}'. {suggest(options.sheet, book)}")
    for name in [options.sheet] if options.sheet else list(book):
        cells = grid(dict(book.pop(name)))
        if cells.shape[1] == 1:
            # This is a CSV file that was opened with the wrong separator, and then saved.
            sheet = delimited_sheet("\n".join(cells[0]).encode(), options.separator)
            yield Sheet(sheet.cells, sheet.decimal, name)
        else:
            yield Sheet(cells, ".", name)


def _parse(raw: bytes, sheet: str | None) -> dict[str, list[tuple[int, list[str]]]]:
    """Return each sheet's numbered rows.

    Calamine allocates a sheet's whole rectangle, and aborts if that fails. One stray cell far from
    the others would end the service that way, so it runs in a process of its own, under limits.
    """
    command = [sys.executable, "-P", str(_SCRIPT), str(MAX_MEMORY_GB), json.dumps(sheet)]
    try:
        done = subprocess.run(command, input=raw, capture_output=True, timeout=MAX_SECONDS)
    except subprocess.TimeoutExpired:
        raise InputError(f"it takes over {MAX_SECONDS} s to open. Save it as CSV.") from None
    if done.returncode:
        raise InputError(
            f"cannot be read: it is damaged, or a sheet needs over {MAX_MEMORY_GB} GB, as it does "
            "with a stray cell far from the others. Save it as CSV."
        )
    result = json.loads(done.stdout)
    if "error" in result:
        raise InputError(f"cannot be read ({result['error']}). Save it as plain xlsx or CSV.")
    return result["sheets"]
