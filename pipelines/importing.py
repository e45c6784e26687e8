"""Exports as one `measurements.csv`."""

import re
from pathlib import Path

import pandas as pd
from pydantic import ValidationError

from wattahead.errors import InputError, suggest
from wattahead.features.clock import ISO_UTC
from wattahead.features.measurements import read_measurements
from wattahead.features.readers.names import COLUMNS, FLOWS
from wattahead.features.resample import KNOWN_AT
from wattahead.pipelines.site.data import DataSection


def import_csv(
    files: list[Path], step: str | None, stated: dict[str, object]
) -> tuple[str, list[str]]:
    """The CSV, and notes on what was understood. `stated` holds keys of `[data]`."""
    try:
        data = DataSection.model_validate({"files": list(map(str, files)), **stated})
    except ValidationError as error:
        fault = error.errors()[0]
        flag, reason = str(fault["loc"][0]), fault["msg"].removeprefix("Value error, ")
        raise InputError(f"--{flag.replace('_', '-')} {fault['input']}: {reason}.") from None
    for name in data.columns.keys() - {*COLUMNS, *FLOWS}:
        raise InputError(f"--column: unknown name '{name}'. {suggest(name, COLUMNS + FLOWS)}")
    if step and not re.fullmatch(r"[1-9]\d? ?(min|h)", step):
        raise InputError(f"--step {step}: write a step like 15min or 1h.")
    width = pd.Timedelta(step) if step else None
    table, notes = read_measurements(files, data.options(), width, COLUMNS)
    table = table.drop(columns=KNOWN_AT, errors="ignore")
    if table.empty:
        raise InputError(f"{files[0]}: no measurements. Export a period that has data.")
    notes += [f"{name}: {n} of {len(table)} steps blank" for name, n in table.isna().sum().items()]
    return table.round(6).to_csv(date_format=ISO_UTC, lineterminator="\n"), notes
