"""Australia's NEM12 meter format, which has a row for each day and no header."""

import pandas as pd

from wattahead.errors import InputError

_DIRECTIONS = {"E": "import", "B": "export"}


def nem12_as_long(cells: pd.DataFrame) -> pd.DataFrame:
    """The records as the cells of a long table. Its clock is UTC+10 all year."""
    rows = [["time", "register", "value", "unit"]]
    count, channel, unit = 0, "", ""
    for line, (kind, *rest) in zip(cells.index, cells.to_numpy(), strict=True):
        try:
            if kind == "200":
                channel = f"{_DIRECTIONS.get(rest[3][:1], 'reactive')} {rest[3]}"
                unit, count = rest[6], 1440 // int(rest[7])
            elif kind == "300":
                day = pd.Timestamp(rest[0], tz="Etc/GMT-10")
                times = pd.date_range(day, periods=count + 1, end=day + pd.Timedelta(days=1))[:-1]
                values = [""] * count if rest[count + 1] == "N" else rest[1 : count + 1]
                rows += [
                    [t.isoformat(), channel, v, unit] for t, v in zip(times, values, strict=True)
                ]
            elif kind == "400" and rest[2] == "N":
                for interval in range(int(rest[0]) - 1, int(rest[1])):
                    rows[interval - count][2] = ""
        except (ValueError, IndexError, ZeroDivisionError):
            raise InputError(f"line {line} is not a whole NEM12 record. Export it again.") from None
    return pd.DataFrame(rows)
