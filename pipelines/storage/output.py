"""Write results so that a reader never finds half a file, or half of a run's files."""

import json
import logging
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path

import pandas as pd

from wattahead.features.clock import ISO_UTC
from wattahead.pipelines.storage.staging import is_staged, staged

log = logging.getLogger(__name__)

Metrics = dict[str, float]
_RESULTS = ("summary.json", "forecasts.parquet", "sweeps.csv", "replay.csv", "*/trajectory.csv")


def output_folder(path: str | os.PathLike[str]) -> Path:
    """Make a folder for results. Call it before the long work, so that a bad path costs nothing."""
    with staged(Path(path)):
        return Path(path)


@contextmanager
def results(folder: Path) -> Iterator[Path]:
    """Where to write a run's files, which reach `folder` together once the block has ended."""

    def tell_of_others(names: list[Path]) -> None:
        found = {path.relative_to(folder) for kind in _RESULTS for path in folder.glob(kind)}
        if others := ", ".join(sorted(map(str, found - set(names)))):
            log.warning("%s also holds an earlier run's %s.", folder, others)

    with staged(folder, tell_of_others) as stage:
        yield stage


def write_text(path: Path, text: str) -> None:
    """Write a file atomically. Inside `results`, that block already sees to it."""
    with nullcontext(path.parent) if is_staged(path) else staged(path.parent) as stage:
        stage.mkdir(parents=True, exist_ok=True)
        # A file's name may hold bytes that are no text.
        (stage / path.name).write_text(text, encoding="utf-8", errors="replace")


def csv_text(table: pd.DataFrame) -> str:
    """A table as CSV, with UTC times, no negative zeros, and no text that is a formula."""
    floats, texts = table.select_dtypes("float"), table.select_dtypes(["object", "string"])
    tidy = table.assign(**(floats.astype(float).round(6) + 0.0), **texts.map(_inert))
    header = [_inert(name) for name in table]
    return tidy.to_csv(index=False, header=header, date_format=ISO_UTC, lineterminator="\n")


def _inert(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    if not isinstance(cell, str):
        return cell
    # The writer leaves a lone carriage return unquoted, which would start a row.
    text = cell.replace("\r", "\n")
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def write_summary(
    folder: Path, cases: Mapping[str, Metrics], **more: Mapping[str, Metrics]
) -> None:
    """Write `summary.json`. A metric that is undefined is left out, since JSON has no NaN."""
    defined = {
        table: {
            case: {name: value for name, value in metrics.items() if math.isfinite(value)}
            for case, metrics in rows.items()
        }
        for table, rows in {"cases": cases, **more}.items()
    }
    write_text(folder / "summary.json", json.dumps({"format": 1, **defined}, indent=2))
