"""Tell a document's format from its content, and turn it into sheets."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from wattahead.errors import InputError
from wattahead.features.readers.cells import Sheet
from wattahead.features.readers.decoding import as_utf8
from wattahead.features.readers.formats import archives
from wattahead.features.readers.formats.delimited import delimited_sheet
from wattahead.features.readers.formats.json_records import json_sheets
from wattahead.features.readers.formats.markup import markup_sheets
from wattahead.features.readers.formats.parquet import parquet_sheet
from wattahead.features.readers.formats.workbooks import XLS_START, workbook_sheets
from wattahead.features.readers.options import Options, option_hint
from wattahead.features.readers.refusals import NoTableError

MAX_TREE_MB = 100
"""The limit for JSON, XML and HTML, which take many times their size in memory."""

_FORMATS = "Give CSV, a workbook, Parquet, JSON or Green Button XML."
_JSON_START = re.compile(rb'\s*(\{\s*["}]|\[\s*[\[{\]])')
_MARKUP_START = re.compile(rb"\s*<(\?xml|![A-Za-z-]|[A-Za-z][^>]{0,5000}>\s*<)")
_NOT_DATA = (b"%PDF", b"\x89PNG", b"\xff\xd8\xff", b"SQLite format")


def read_sheets(path: Path, options: Options) -> Iterator[Sheet]:
    """Yield the sheets of every document in a file."""
    for document in archives.documents_in(path):
        yield from sheets_in(document, options)


def sheets_in(document: archives.Document, options: Options) -> Iterator[Sheet]:
    raw = document.read()
    try:
        if raw.startswith(archives.ZIP_START):
            if not archives.is_workbook(archives.checked_zip(raw)):
                raise InputError("it is an archive inside an archive. Unpack the outer one.")
            yield from workbook_sheets(raw, options)
        elif raw.startswith(XLS_START):
            yield from workbook_sheets(raw, options)
        elif raw.startswith(b"PAR1"):
            yield parquet_sheet(raw)
        elif raw.startswith(_NOT_DATA):
            raise NoTableError(f"it is a PDF, a picture or a database. {_FORMATS}")
        else:
            raw = as_utf8(raw, options.encoding)
            sheets = _text_sheets(raw, options)
            del raw  # The caller's work on a large sheet needs the memory.
            yield from sheets
    except UnicodeError as error:
        raise InputError(f"{error}. Give its encoding with {option_hint('encoding')}.") from None
    except (pa.ArrowException, OSError, csv.Error) as error:
        raise InputError(f"cannot be read ({str(error).strip()}). {_FORMATS}") from None


def _text_sheets(raw: bytes, options: Options) -> list[Sheet]:
    is_json, is_markup = _JSON_START.match(raw), _MARKUP_START.match(raw)
    if not (is_json or is_markup):
        return [delimited_sheet(raw, options.separator)]
    if len(raw) > MAX_TREE_MB * 1e6:
        raise InputError(f"it is JSON or XML of over {MAX_TREE_MB} MB. Export a shorter period.")
    return json_sheets(raw.decode(), options.sheet) if is_json else markup_sheets(raw.decode())
