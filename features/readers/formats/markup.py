"""XML and HTML. Many portals offer an "xls" download that is a table in one of these."""

import io
import re
from html.parser import HTMLParser
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from wattahead.errors import InputError
from wattahead.features.readers.cells import Sheet, grid
from wattahead.features.readers.formats.green_button import green_button_sheet
from wattahead.features.readers.refusals import NoTableError

MAX_DEPTH = 32
MAX_ELEMENTS = 2_000_000

_MAX_CELLS = 10_000_000
_SPREADSHEET = "{urn:schemas-microsoft-com:office:spreadsheet}"


def markup_sheets(text: str) -> list[Sheet]:
    if text.count("<") - text.count("</") > MAX_ELEMENTS:
        raise InputError(f"it has over {MAX_ELEMENTS:,} elements. Export a shorter period, or CSV.")
    if re.search(r"<(html|table)\b", text[:5000], re.IGNORECASE) and "<Workbook" not in text[:5000]:
        return _html_sheets(text)
    root = _parse_xml(text)
    if root.tag == "Workbook":
        return [_spreadsheet_ml(sheet) for sheet in root.iter("Worksheet")]
    if root.find(".//IntervalBlock") is not None or root.find(".//UsagePoint") is not None:
        return [green_button_sheet(root)]
    raise NoTableError(
        f"it is XML of the kind <{root.tag}>, and only Green Button XML is read. Export it as CSV."
    )


def _parse_xml(text: str) -> Element:
    """Return the document's root, with the namespaces taken off all tags."""
    depth = 0
    try:
        events = iterparse(io.StringIO(text.lstrip()), ("start", "end"))
        for event, element in events:
            depth += 1 if event == "start" else -1
            if depth > MAX_DEPTH:
                raise InputError(f"its XML is over {MAX_DEPTH} levels deep. Export it as CSV.")
            if event == "end":
                element.tag = element.tag.rpartition("}")[2]
    except DefusedXmlException:
        raise InputError(
            "its XML declares entities, which no export needs and which can exhaust the memory. "
            "Remove its <!DOCTYPE>."
        ) from None
    except ParseError as error:
        raise InputError(f"it is not valid XML ({error}). Download it again.") from None
    return element


def _spreadsheet_ml(sheet: Element) -> Sheet:
    """Read a sheet of Excel 2003's XML format, in which a cell may state its column."""
    rows, count = {}, 0
    for line, row in enumerate(sheet.iter("Row"), 1):
        cells: list[str] = []
        for cell in row.iter("Cell"):
            cells += [""] * (_count(cell.get(f"{_SPREADSHEET}Index")) - 1 - len(cells))
            cells.append(cell.findtext("Data") or "")
            cells += [""] * _count(cell.get(f"{_SPREADSHEET}MergeAcross"))
            _refuse_many(count + len(cells))
        rows[line] = cells
        count += len(cells)
    return Sheet(grid(rows, "row"), ".", sheet.get(f"{_SPREADSHEET}Name", ""))


class _TableParser(HTMLParser):
    """Collects the rows of all tables in a page, one table below the other."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[str]] = []
        self._open_cell: int | None = None
        self._cell_count = 0

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "tr":
            self.rows.append([])
            self._open_cell = None
        elif tag in ("td", "th") and self.rows:
            self._open_cell = len(self.rows[-1])
            span = max(_count(dict(attrs).get("colspan")), 1)
            self.rows[-1] += [""] * span
            self._cell_count += span
            _refuse_many(self._cell_count)
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th", "tr", "table"):
            self._open_cell = None

    def handle_data(self, data: str) -> None:
        if self._open_cell is not None:
            self.rows[-1][self._open_cell] += data


def _html_sheets(text: str) -> list[Sheet]:
    parser = _TableParser()
    try:
        parser.feed(text)
    except AssertionError as error:  # This is how the parser refuses a malformed declaration.
        raise InputError(f"it is not valid HTML ({error}). Download it again.") from None
    if not parser.rows:
        raise NoTableError("it is a web page with no table. Log in and download the export again.")
    return [Sheet(grid(dict(enumerate(parser.rows, 1)), "row"), None)]


def _count(attribute: str | None) -> int:
    # Spans are small in real files, and large ones would let a short file fill the memory.
    return int(attribute) if attribute and re.fullmatch("[0-9]{1,2}", attribute) else 0


def _refuse_many(cells: int) -> None:
    if cells > _MAX_CELLS:
        raise InputError(f"its table has over {_MAX_CELLS:,} cells. Export the data as CSV.")
