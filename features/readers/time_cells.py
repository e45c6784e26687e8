"""Recognise the cells that hold a date, a clock time or both."""

import re

from wattahead.features.readers.dates import DATE

_CLOCK = r"\d\d?[AB]?:\d\d(?::\d\d(?:\.\d+)?)?(?:\s?[AaPp]\.?[Mm]\.?| Uhr)?"
CLOCK = re.compile(rf"{_CLOCK}(?: ?(?:[-\u2013]|to|bis) ?{_CLOCK})?")
"""A time of day, or a range of two."""
STAMP = re.compile(rf"{DATE}(?:[Tt\s,_-]+\d.*)?|\d{{8}}[:Tt_ ]\d\d:?\d\d.*|{CLOCK.pattern}")
"""A time in writing, as opposed to a count of seconds or days."""
TIME_WORD = re.compile(
    r"time|date|datum|zeit|tijd|heure|fecha|hora|epoch|unix|\b(ts|t|data|start|mtu)\b|last_"
)
"""What the lower-case header of a column of times may contain."""

_EPOCH = r"1\d{9}(?:\d{3}){0,3}(?:[.,]\d+)?"
_NUMERIC = rf"{_EPOCH}|\d{{9}}|[3-5]\d{{4}}(?:[.,]\d+)?|(?:19|20)\d{{6}}(?:\d{{4}}|\d{{6}})?"
_WORD = r"[^\W\d_]{2,13}"
_NUMERIC_DATE = r"\d{1,4}[-./]\d\d?[-./]\d{1,4}\.?"
_REWORDINGS = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        # Mon Jun 3 00:15:00 2024
        (rf"^{_WORD} ({_WORD}) +(\d\d?) ({_CLOCK}(?: [A-Z]+)?) (\d{{4}})$", r"\1 \2 \4 \3"),
        # 12:15AM 3rd June 2024
        (rf"^({_CLOCK})[ ,]+(\D*\d.*\d\d)$", r"\2 \1"),
        (r"(?<=\d)(?:st|nd|rd|th|er)\b", ""),
        # 3 de junio de 2024, and 3 June 2024 at 00:15
        (r" de | (?:at|um|om|à|às|[Kk]l\.?|a las|alle) (?=\d\d?[-:])", " "),
        # segunda-feira, 03/06/2024; Mo.03.06.2024; and (Mon) 2024-06-03
        (rf"^\(?{_WORD}(?:-feira)?[.,)]+ ?-? ?(?={_NUMERIC_DATE})", ""),
        # 03.06.2024 Mo 00:15, and 2024-06-03 (Mon)
        (rf"^({_NUMERIC_DATE}),? ?\(?{_WORD}[.,)]*(?= \d|$)", r"\1"),
    )
]


def is_time(cell: str, header: str, first_column: bool) -> bool:
    """Whether a cell is a time. A plain number is one only under a header that says so."""
    if not re.fullmatch(_NUMERIC, cell):
        return len(cell) < 120 and bool(STAMP.fullmatch(cell))
    return bool(TIME_WORD.search(header) or (first_column and re.fullmatch(_EPOCH, cell)))


def reworded(cell: str) -> str:
    """Write a time without its weekday and filler words, date first. Other cells stay the same."""
    if not 8 < len(cell) < 60 or STAMP.fullmatch(cell):
        return cell
    text = cell
    for pattern, replacement in _REWORDINGS:
        text = pattern.sub(replacement, text)
    return text if STAMP.fullmatch(text) else cell
