"""The time series in a JSON document, each as a sheet.

A series may be a list of records, a list of [time, value] pairs, an object of parallel arrays, or
an object with times as keys. The plain values around it become the sheet's title.
"""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

from wattahead.errors import InputError, suggest
from wattahead.features.readers.cells import Sheet, grid, refuse_many_cells
from wattahead.features.readers.refusals import NoTableError
from wattahead.features.readers.time_cells import is_time
from wattahead.features.readers.vocabulary import UNIT

MAX_DEPTH = 32
MAX_VALUES = 5_000_000
MAX_SERIES = 200

_MAX_TITLE_FIELDS = 30
_Record = dict[str, str]


@dataclass(frozen=True)
class _Series:
    path: str
    title: _Record
    records: list[_Record]


def json_sheets(text: str, only: str | None) -> list[Sheet]:
    """Return a sheet for each path that holds a series, or for the path `only`."""
    found: dict[str, _Series] = {}
    for series in _find_series(_parse(text), "", {}):
        merged = found.setdefault(series.path, _Series(series.path, series.title, []))
        merged.records.extend(series.records)
        if len(found) > MAX_SERIES:
            raise InputError(f"its JSON holds over {MAX_SERIES} series. Export fewer.")
    if not found:
        raise NoTableError("it is JSON with no list of times and values. Export the data as CSV.")
    if only and only not in found and len(found) > 1:
        raise InputError(f"no series '{only}'. {suggest(only, found)}")
    return [_sheet(series) for series in found.values() if only not in found or only == series.path]


def _parse(text: str) -> Any:
    if sum(map(text.count, ",[{")) > MAX_VALUES:
        raise InputError(f"its JSON has over {MAX_VALUES:,} values. Export a shorter period.")
    # Numbers stay as they are written, since every format ends as text.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=lambda _: None)
    space = re.compile(r"\s*")
    documents, position = [], len(text) - len(text.lstrip())
    try:
        # JSON Lines, and files that were joined end to end, hold several documents.
        while position < len(text):
            document, position = decoder.raw_decode(text, position)
            documents.append(document)
            position = space.match(text, position).end()  # type: ignore[union-attr]
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno} is not valid JSON ({error.msg}). Download it again."
        ) from None
    except RecursionError:
        raise _too_deep() from None
    level = documents
    for _ in range(MAX_DEPTH):
        level = [child for node in level for child in _children(node) if _children(child)]
    if level:
        raise _too_deep()
    return documents[0] if len(documents) == 1 else documents


def _too_deep() -> InputError:
    return InputError(f"its JSON is nested over {MAX_DEPTH} levels deep. Export the data as CSV.")


def _children(node: Any) -> Any:
    return node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()


def _find_series(node: Any, path: str, title: _Record) -> Iterator[_Series]:
    if isinstance(node, list):
        yield from _series_in_list(node, path, title)
    elif isinstance(node, dict):
        if records := _keyed_by_time(node, path):
            yield _Series(path, title, records)
            return
        title = title | _title_of(node)
        if records := _parallel_arrays(node):
            yield _Series(path, title, records)
            return
        for key, child in node.items():
            # Open-Meteo gives the units of "hourly" in "hourly_units".
            if isinstance(child, dict) and isinstance(units := node.get(f"{key}_units"), dict):
                child = {f"{k} ({units[k]})" if k in units else k: v for k, v in child.items()}
            yield from _find_series(child, f"{path}.{key}".lstrip("."), title)


def _series_in_list(items: list[Any], path: str, title: _Record) -> Iterator[_Series]:
    first = items[0] if items else None
    if isinstance(first, list) and len(first) == 2 and is_time(_text(first[0]), "", True):
        pairs = [item for item in items if isinstance(item, list) and len(item) == 2]
        name = _value_header(path)
        yield _Series(path, title, [{"time": _text(t), name: _text(value)} for t, value in pairs])
        return
    nested = [list(_find_series(item, path, {})) for item in items[:3]]
    if isinstance(first, dict) and not any(nested) and _has_time(_flattened(first)):
        yield _Series(path, title, [_flattened(item) for item in items if isinstance(item, dict)])
        return
    # Each item is a group, such as a meter or a day. What it says of itself goes into its rows.
    nested += [list(_find_series(item, path, {})) for item in items[3:] if _children(item)]
    for series in chain.from_iterable(nested):
        yield _Series(series.path, title, [series.title | record for record in series.records])


def _parallel_arrays(node: Mapping[str, Any]) -> list[_Record]:
    arrays = {k: v for k, v in node.items() if isinstance(v, list) and v and not _children(v[0])}
    times = next((v for k, v in arrays.items() if _has_time({k: _text(v[0])})), [])
    arrays = {key: values for key, values in arrays.items() if len(values) == len(times)}
    if len(arrays) < 2:
        return []
    rows = zip(*arrays.values(), strict=True)
    return [dict(zip(arrays, map(_text, row), strict=True)) for row in rows]


def _keyed_by_time(node: Mapping[str, Any], path: str) -> list[_Record]:
    if not node or not all(is_time(key, "", True) for key in node):
        return []
    if any(isinstance(value, list) for value in node.values()):
        return []
    name = _value_header(path)
    return [
        {"time": key} | (_flattened(value) if isinstance(value, dict) else {name: _text(value)})
        for key, value in node.items()
    ]


def _value_header(path: str) -> str:
    return path.rpartition(".")[2] or "value"


def _title_of(node: Mapping[str, Any]) -> _Record:
    plain = {k: v for k, v in node.items() if not isinstance(v, dict | list)}
    return {key: _text(value) for key, value in islice(plain.items(), _MAX_TITLE_FIELDS)}


def _flattened(node: Mapping[str, Any], prefix: str = "") -> _Record:
    record: _Record = {}
    for key, value in node.items():
        if isinstance(value, dict):
            record |= _flattened(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            record[prefix + key] = _text(value)
    return record


def _has_time(record: _Record) -> bool:
    return any(is_time(value, key.lower(), False) for key, value in record.items())


def _text(value: Any) -> str:
    return "" if value is None or isinstance(value, dict | list) else str(value)


def _sheet(series: _Series) -> Sheet:
    header = list(dict.fromkeys(key for record in series.records for key in record))
    refuse_many_cells(5 * len(header) * len(series.records))  # Each is a Python object here.
    # A date in the title could be taken for the first row.
    title = {key: value for key, value in series.title.items() if not _has_time({key: value})}
    # A key that is only a unit, such as "kwh", takes the name of its list.
    name = _value_header(series.path)
    labels = [f"{name} {key}" if re.fullmatch(UNIT, key.lower()) else key for key in header]
    rows = {-3: [f"json {series.path}"], -2: list(title), -1: list(title.values()), 0: labels}
    for number, record in enumerate(series.records, 1):
        rows[number] = [record.get(key, "") for key in header]
    return Sheet(grid(rows, "record"), ".", series.path)
