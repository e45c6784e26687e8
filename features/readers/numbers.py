"""Numbers with either decimal mark, thousands marks, units, and words for a blank."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa

from wattahead.errors import InputError
from wattahead.features.readers.cells import where
from wattahead.features.readers.options import option_hint
from wattahead.features.readers.vocabulary import ENERGY_KWH, POWER_KW

NUMBER = r"[-+\u2212]?[\d.,' \xa0]*\d(?:[eE][-+]?\d+)?(?: ?[kKM]?W[hH]?)?"
BLANK = (
    r"|[-\u2013\u2014]+|nan|na|n[/.][aev]\.?|#n/?[av]|null|none|undefined|missing|unavailable"
    r"|unknown|no data|no ct|ei kulutustietoja.*"
)
_OTHER = {".": ",", ",": "."}
_SAMPLE = 2000


def decimal_marks(
    columns: Sequence[pd.Series], small_units: Sequence[bool], implied: str | None, whole: bool
) -> list[str]:
    """Return each column's decimal mark, going by its own cells and then by those beside it.

    `small_units` says which columns are in W or Wh, and `whole` that the vendor gives those no
    decimals. `implied` is the mark that the file's format suggests.
    """
    proven = [_proven(cells.iloc[:_SAMPLE]) or _proven(cells) for cells in columns]
    common = set().union(*proven)
    marks = []
    for cells, own, small in zip(columns, proven, small_units, strict=True):
        found = own or common
        marks.append(min(found) if len(found) == 1 else _likely(cells, implied, small, whole))
        if len(found) == 1 and small:
            _refuse_two_uses(cells, marks[-1], whole)
    return marks


def _grouped(mark: str) -> str:
    return rf"^\D*[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+\D*$"


def _proven(cells: pd.Series) -> set[str]:
    """Return the marks that some cell shows to be decimal. A cell like 1.234 shows nothing."""
    found = set()
    for mark, other in _OTHER.items():
        marked = cells[cells.str.contains(mark, regex=False)]
        if marked.empty:
            continue
        grouped = marked.str.contains(_grouped(mark))
        if (marked.str.contains(rf"^[^{mark}]*[{mark}]\d[^.,]*$") & ~grouped).any():
            found.add(mark)
        elif (grouped & marked.str.contains(rf"[{mark}]\d+[{mark}]")).any():
            found.add(other)
    return found


def _refuse_two_uses(cells: pd.Series, mark: str, whole: bool) -> None:
    """Among watts such as 300.0, the mark in 2.400 is likelier to group thousands."""
    doubtful = cells[cells.str.contains(_grouped(mark))]
    # A file that groups thousands would have neither 2400 nor 0.512.
    if doubtful.empty or cells.str.contains(rf"\d{{4}}|^-?0[{mark}]\d{{3}}").any():
        return
    hundreds = cells.str.fullmatch(rf"-?\d{{3}}(?:[{mark}]\d\d?)?").any()
    if whole or (hundreds and doubtful.str.endswith("0").any()):
        raise _in_doubt(doubtful, mark)


def _in_doubt(doubtful: pd.Series, mark: str) -> InputError:
    return InputError(
        f"{where(doubtful, 0)}: the '{mark}' in '{doubtful.iloc[0]}' may mark "
        f"decimals or thousands. State the decimal mark with {option_hint('decimal')}."
    )


def _likely(cells: pd.Series, implied: str | None, small_unit: bool, whole: bool) -> str:
    """Return the mark of a column whose cells prove neither mark or both, or refuse it."""
    if not cells.str.contains("[.,]").any():
        return "."
    doubtful = {mark: cells[cells.str.contains(_grouped(mark))] for mark in _OTHER}
    marks = [mark for mark, found in doubtful.items() if len(found)]
    if not marks:
        return "," if cells.str.contains(",", regex=False).any() else "."
    mark = marks[0]
    if len(marks) == 1 and not _proven(cells):
        hundreds = cells.str.fullmatch(r"-?\d{3}").any()
        # A file that pads 2.4 to 2.400 would pad 850 too, so 850 beside 2.400 shows thousands.
        padded = hundreds and doubtful[mark].str.endswith("0").any()
        if padded or (whole and small_unit):
            return _OTHER[mark]
        # A site that stays above 1 kW is common; one that stays above 1 MW is not.
        if mark == implied or (not small_unit and not hundreds and len(doubtful[mark]) >= 100):
            return mark
    raise _in_doubt(doubtful[mark], mark)


def parse_numbers(cells: pd.Series, label: str, decimal: str) -> tuple[np.ndarray, str | None]:
    """Return the cells' values with NaN for blanks, and their unit if they carry one."""
    if decimal == "." or not cells.str.contains(".", regex=False).any():
        with suppress(pa.ArrowInvalid):
            plain = cells.mask(cells == "")
            plain = plain.str.replace(",", ".") if decimal == "," else plain
            _floats(plain.iloc[:: len(plain) // _SAMPLE + 1])
            if not np.isinf(values := _floats(plain)).any():
                return values, None
    codes, distinct = pd.factorize(cells)
    text = pd.Series(distinct).str.normalize("NFKC").str.lower().str.replace("\u2212", "-")
    blank = text.str.fullmatch(BLANK)
    text, scale, unit = _without_units(text.str.replace(r"\s*[$€£]\s*", "", regex=True))
    # Accountants write (1.5) or 1.5- for -1.5.
    text = text.str.replace(r"^\((.+)\)$", r"-\1", regex=True).str.replace(
        r"^(.+)-$", r"-\1", regex=True
    )
    thousands = f"[{_OTHER[decimal]} '\u2019]"
    grouped = text.str.match(rf"[-+]?[1-9]\d{{0,2}}({thousands}\d{{3}})+(\D|$)")
    text = text.mask(grouped, text[grouped].str.replace(thousands, "", regex=True))
    text = text.str.replace(decimal, ".")
    values = _floats(
        text.where(text.str.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?"))
    )
    if (bad := (~blank.to_numpy() & ~np.isfinite(values))[codes]).any():
        row = bad.argmax()
        raise InputError(
            f"{where(cells, row)}: {label} is '{cells.iloc[row][:60]}'. Write a number or a blank."
        )
    return (values * scale)[codes], unit


def _floats(text: pd.Series) -> np.ndarray:
    return pa.array(text).cast(pa.float64()).to_numpy(zero_copy_only=False)


def _without_units(text: pd.Series) -> tuple[pd.Series, np.ndarray | float, str | None]:
    """Dashboards write 850 W in one cell and 1.2 kW in the next."""
    for unit, factors in (("kw", POWER_KW), ("kwh", ENERGY_KWH)):
        ending = rf"\s*({'|'.join(map(re.escape, factors))})$"
        if (has_unit := text.str.contains(rf"\d\s*(?:{'|'.join(factors)})$")).any():
            scale = text.str.extract(ending)[0].map(factors).to_numpy(float)
            if (has_unit | ~text.str.contains("[1-9]")).all():
                return text.str.replace(ending, "", regex=True), np.nan_to_num(scale), unit
    return text, 1.0, None
