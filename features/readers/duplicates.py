"""Leave one row for each time, and say what to do where two rows disagree."""

import re

import numpy as np

from wattahead.errors import InputError
from wattahead.features.readers.cells import where
from wattahead.features.readers.options import Options, option_hint
from wattahead.features.readers.profiles import Profile
from wattahead.features.readers.series import Series
from wattahead.features.readers.tables import Table
from wattahead.features.readers.zones import SKIPPED

_MAX_KEY_VALUES = 50
_MANY_ROWS = 24
_DECIMAL = re.compile(r"-?\d*[.,]\d+")


def deduplicate(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray | slice, np.ndarray]:
    """Return the last row with a value for each time, in order, and pairs of rows that disagree."""
    if (times[1:] > times[:-1]).all():
        return slice(None), np.empty((0, 2), int)
    # A blank sorts first, and so yields to a value.
    order = np.lexsort((~np.isnan(values), times))
    again, sorted_values = np.diff(times[order]) == 0, values[order]
    differs = again & (np.abs(np.diff(sorted_values)) > 1e-6 * (1 + np.abs(sorted_values[1:])))
    return order[np.append(~again, True)], np.column_stack(
        [order[:-1][differs], order[1:][differs]]
    )


def unique_rows(
    series: Series,
    times: np.ndarray,
    values: np.ndarray,
    table: Table,
    profile: Profile,
    options: Options,
) -> np.ndarray | slice:
    """Return the rows of one series to keep, in order: one for each time that exists."""
    skipped = times == SKIPPED
    kept, conflicts = deduplicate(times, np.where(skipped, 0, values))
    if len(conflicts) and profile.rows != "on-change":
        _refuse_conflicts(series, times, conflicts, table, options)
    if not skipped.any():
        return kept
    rows = np.arange(len(times))[kept]
    return rows[~skipped[rows]]


def unique_across_files(
    name: str, times: np.ndarray, values: np.ndarray, last_wins: bool
) -> np.ndarray | slice:
    """Return the rows that leave one value for each time, where files overlap."""
    kept, conflicts = deduplicate(times, values)
    if len(conflicts) and not last_wins:
        first, second = conflicts[0]
        raise InputError(
            f"{_iso(times[first])} has two values for {name}, {values[first]:g} and "
            f"{values[second]:g}. If the files measure different things, such as import and "
            f"export, import each with its own {option_hint('columns')}. Give last if the later "
            "file corrects the earlier, or sum if each holds one device, with "
            f"{option_hint('overlap')}."
        )
    return kept


def _refuse_conflicts(
    series: Series, times: np.ndarray, conflicts: np.ndarray, table: Table, options: Options
) -> None:
    if options.overlap == "last":
        return
    first, second = conflicts[0]
    cells = series.cells
    cause = (
        f"{where(cells, first)} and {where(cells, second)} have two values for {series.label} at "
        f"{_iso(times[first])}"
    )
    rows = table.rows.iloc[conflicts[0] if series.rows is None else series.rows[conflicts[0]]]
    for header, column in zip(table.headers, table.rows, strict=True):
        one, other = rows[column]
        if one != other and column != cells.name and _is_key(table.rows[column].unique()):
            raise InputError(
                f"{cause}, and differ under '{header}'. Keep the rows of one kind, like "
                f"'{header}={one}' or '{header}={other}', with {option_hint('where')}."
            )
    if len(conflicts) >= _MANY_ROWS:
        raise InputError(
            f"{cause}, as {len(conflicts) - 1:,} more pairs do. If the file holds two series, "
            f"save each in a file of its own. If the times lack a part, name all their columns "
            f"with {option_hint('time_columns')}."
        )
    raise InputError(
        f"{cause}. Remove one, correct the zone with {option_hint('timezone')}, or if the later "
        f"row corrects the earlier, give last with {option_hint('overlap')}."
    )


def _is_key(distinct: np.ndarray) -> bool:
    """Whether a column's few distinct cells are words or codes, and not measurements."""
    return len(distinct) <= _MAX_KEY_VALUES and not any(map(_DECIMAL.fullmatch, distinct))


def _iso(seconds: np.integer) -> str:
    return f"{np.datetime64(int(seconds), 's')}Z"
