"""Australia's NEM12 meter format, which has a row for each day and no header."""

from datetime import datetime, timedelta
from itertools import pairwise

import pandas as pd

from wattahead.errors import InputError

_DIRECTIONS = {"E": "import", "B": "export"}


def nem12_as_long(cells: pd.DataFrame, head: list[list[str]]) -> pd.DataFrame | None:
    """The records, if any, as the cells of a long table. Their clock is UTC+10 all year."""
    # Some retailers leave out the first record, which names the format.
    if ("200", "300") not in pairwise(row[0] for row in head):
        return None
    rows, lines = [["nem12", "register", "value", "unit", "nmi"]], [0]
    count, channel, unit, meter = 0, "", "", ""
    for line, (kind, *rest) in zip(cells.index, cells.to_numpy(), strict=True):
        try:
            if kind == "200":
                direction = _DIRECTIONS.get(rest[3][:1].upper(), "reactive")
                meter = rest[0]
                channel = f"{direction} {rest[3]} of {meter}"
                unit, count = rest[6], 1440 // int(rest[7])
            elif kind == "300":
                day, step = datetime.strptime(rest[0], "%Y%m%d"), timedelta(days=1) / count
                quality = rest[count + 1].upper()
                if not quality[:1].isalpha():
                    raise ValueError
                for number, value in enumerate(rest[1 : count + 1]):
                    time = f"{day + number * step}+10:00"
                    rows.append([time, channel, "" if quality == "N" else value, unit, meter])
                lines += [line] * count
            elif kind == "400" and rest[2].upper() == "N":
                for interval in range(int(rest[0]) - 1, int(rest[1])):
                    rows[interval - count][2] = ""
        except (ValueError, IndexError, ZeroDivisionError):
            raise InputError(f"line {line} is not a whole NEM12 record. Export it again.") from None
    table = pd.DataFrame(rows, pd.Index(lines, name="line"), dtype=str)
    # The NMI identifies a site's connection, so it matters only in a file of several.
    return table if table[4].iloc[1:].nunique() > 1 else table.drop(columns=4)
