"""Read the channels in a user's files: in each archive, in each sheet and in each table."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import pyarrow as pa

from wattahead.errors import InputError, naming, suggest
from wattahead.features.readers.cells import Sheet
from wattahead.features.readers.channels import Channel, Request, read_channels
from wattahead.features.readers.formats.archives import Document, documents_in
from wattahead.features.readers.formats.sheets import sheets_in
from wattahead.features.readers.headers import OPERATOR, Term, parse_terms
from wattahead.features.readers.layout import find_layouts
from wattahead.features.readers.options import Options, option_hint
from wattahead.features.readers.refusals import (
    DateOrderError,
    NoDataError,
    NoTableError,
    UnknownColumnsError,
)
from wattahead.features.readers.tables import Table, read_table
from wattahead.features.readers.vocabulary import normalized


@dataclass
class Contents:
    """What was found in a sheet, in a document or in all files."""

    channels: list[Channel] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    """The labels of the numeric series that were not read."""
    notes: list[str] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    headers: list[str] = field(default_factory=list)
    refusals: list[InputError] = field(default_factory=list)
    """Why tables were not used. One is raised only if the file has nothing else to give."""

    def extend(self, other: "Contents") -> None:
        for name, own in vars(self).items():
            own.extend(getattr(other, name))


def read_files(paths: Sequence[Path], options: Options, columns: Collection[str]) -> Contents:
    """Return what the files have for `columns`, and refuse options that fit none of them."""
    paths = list(dict.fromkeys(paths))
    expressions = {name: [Term(1, normalized(text))] for name, text in options.columns.items()}
    if any(re.search(OPERATOR, text) for text in options.columns.values()):
        # The terms of "House-Car" may lie in different files, so all labels must be known first.
        survey = _read_all(paths, Request((), replace(options, columns={}), {}))
        known = dict.fromkeys(label for contents in survey for label in contents.labels)
        for name, text in options.columns.items():
            expressions[name] = parse_terms(text, known) or expressions[name]
    found = Contents()
    for contents in _read_all(paths, Request(columns, options, expressions)):
        found.extend(contents)
    labels = dict.fromkeys(found.labels)
    unmatched = [name for name, text in options.columns.items() if not parse_terms(text, labels)]
    unknown_only = all(isinstance(error, UnknownColumnsError) for error in found.refusals)
    if found.headers and unknown_only:
        with naming(", ".join(map(str, paths if len(paths) <= 3 else [*paths[:3], "..."]))):
            _refuse_absent_headers(options, unmatched, labels, found.headers)
    if found.refusals:
        raise found.refusals[0]
    return found


def _refuse_absent_headers(
    options: Options, unmatched: list[str], labels: Collection[str], headers: Collection[str]
) -> None:
    if unmatched:
        name = unmatched[0]
        header = options.columns[name]
        raise InputError(
            f"no header has '{header}', which is named for {name}. "
            f"{suggest(header, list(labels)[:100])} Correct {option_hint('columns')}."
        )
    for key, named in (("where", options.where), ("time_columns", options.time_columns)):
        for header in named:
            if normalized(header) not in headers:
                nearest = suggest(header, list(dict.fromkeys(filter(None, headers)))[:100])
                raise InputError(f"no header is '{header}'. {nearest} Correct {option_hint(key)}.")


def _read_all(paths: Sequence[Path], request: Request) -> list[Contents]:
    """Read each file. One with a single day takes its order of dates from others like it."""
    documents = []
    for path in paths:
        with naming(str(path)):
            documents += [(path, document) for document in documents_in(path)]
    found: dict[int, Contents] = {}
    in_doubt = {}
    for number, (_, document) in enumerate(documents):
        try:
            found[number] = _read_document(document, request)
        except DateOrderError as doubt:
            in_doubt[number] = str(doubt)
        # Arrow would keep the memory of the file's text for itself.
        pa.default_memory_pool().release_unused()
    known = {
        (c.label, c.date_order) for each in found.values() for c in each.channels if c.date_order
    }
    orders = {order for _, order in known}
    for number, message in in_doubt.items():
        if len(orders) != 1:
            raise InputError(message)
        options = replace(request.options, date_order=min(orders))
        found[number] = _read_document(documents[number][1], replace(request, options=options))
        if not any((c.label, c.date_order) in known for c in found[number].channels):
            raise InputError(message)
    files = {path: Contents() for path in paths}
    for number, (path, _) in enumerate(documents):
        files[path].extend(found[number])
    return [_settled(contents) for contents in files.values()]


def _settled(file: Contents) -> Contents:
    """Turn a file's refusals into notes if it gave some data, or else keep the most telling."""
    if file.channels:
        file.notes += [f"Not read: {error}" for error in file.refusals]
        file.refusals = []
    file.refusals = sorted(
        file.refusals,
        key=lambda error: (
            isinstance(error, NoTableError),
            not isinstance(error, UnknownColumnsError),
        ),
    )[:1]
    return file


def _read_document(document: Document, request: Request) -> Contents:
    """Read the first sheet that has data, and the later ones that add to it."""
    found = Contents()
    with naming(document.source):
        for sheet in _sheets(document, request.options, found):
            source = f"{document.source}, sheet '{sheet.name}'"
            try:
                contents = _read_sheet(sheet, document, request)
            except InputError as error:
                if not found.channels:
                    raise
                contents = Contents(refusals=[error])
            if any(_overlap(new, old) for new in contents.channels for old in found.channels):
                reason = (
                    f"it covers the same times. To read it instead, give {option_hint('sheet')}."
                )
                contents = Contents(refusals=[InputError(reason)], labels=contents.labels)
            source = source if sheet.name else document.source
            contents.refusals = [type(error)(f"{source}: {error}") for error in contents.refusals]
            found.extend(contents)
    return found


def _sheets(document: Document, options: Options, found: Contents) -> Iterator[Sheet]:
    try:
        yield from sheets_in(document, options)
    except NoDataError as error:
        found.refusals.append(type(error)(f"{document.source}: {error}"))


def _overlap(one: Channel, other: Channel) -> bool:
    same_times = one.times[0] < other.times[-1] and other.times[0] < one.times[-1]
    return (one.name, one.term) == (other.name, other.term) and same_times


def _read_sheet(sheet: Sheet, document: Document, request: Request) -> Contents:
    found = Contents()
    try:
        layouts = find_layouts(sheet.cells, request.options.time_columns)
    except NoDataError as error:
        return Contents(refusals=[error])
    for layout in layouts:
        found.headers += layout.header
        try:
            table = read_table(layout, document.name, request.options)
            if layout.beside:
                table = _with_distinct_labels(table, found.labels, layout.beside + 1)
            found.labels += [series.label for series in table.series]
            channels, left_out = read_channels(table, document, sheet.decimal, request)
        except NoDataError as error:
            place = f"the table at {layout.body.index.name} {layout.body.index[0]}"
            if any(other.beside for other in layouts):
                place += f", number {layout.beside + 1} from the left"
            found.refusals.append(type(error)(f"{place}: {error}") if len(layouts) > 1 else error)
            continue
        notes = [f"{document.source}: {note}" for note in table.notes]
        found.extend(Contents(channels, left_out, notes))
    return found


def _with_distinct_labels(table: Table, taken: Collection[str], number: int) -> Table:
    """Number the series whose header also stands in a table to the left."""
    series = [
        replace(s, label=f"{s.label} #{number}") if s.label in taken else s for s in table.series
    ]
    return replace(table, series=series)
