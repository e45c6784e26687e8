"""Numbers with either decimal mark, thousands marks and words for a blank."""

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features.readers.options import setting

_BLANK = [
    "",
    "-",
    "--",
    "nan",
    "na",
    "n/a",
    "n/e",
    "#n/a",
    "null",
    "none",
    "unavailable",
    "unknown",
]


def decimal_mark(cells: pd.Series) -> str:
    """The mark that the cells prove. 1.234 proves nothing, and is read with a point."""
    commas = cells[cells.str.contains(",", regex=False)]
    if commas.empty:
        return "."
    for mark, text in ((",", commas), (r"\.", cells)):
        grouped = text.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({mark}\d{{3}})+")
        if (text.str.contains(rf"\d{mark}\d+$") & ~grouped).any():
            return mark[-1]
    raise InputError(
        f"line {commas.index[0]}: the comma in '{commas.iloc[0]}' may mark decimals or "
        f"thousands. State the decimal mark with {setting('decimal')}."
    )


def parse_numbers(cells: pd.Series, label: str, decimal: str) -> pd.Series:
    """The cells' values, with NaN for blanks."""
    blank = cells.str.lower().isin(_BLANK)
    thousands = r"[, '\xa0]" if decimal == "." else r"[. '\xa0]"
    grouped = cells.str.match(rf"[-+]?[1-9]\d{{0,2}}({thousands}\d{{3}})+(\D|$)")
    text = cells.mask(grouped, cells[grouped].str.replace(thousands, "", regex=True))
    text = text.str.replace(decimal, ".").str.replace("\u2212", "-").mask(blank)
    try:
        values = text.astype("float64[pyarrow]").astype(float)
    except ValueError:
        values = pd.to_numeric(text, errors="coerce").astype(float)
    bad = ~blank & ~np.isfinite(values)
    if bad.any():
        line = bad.idxmax()
        raise InputError(f"line {line}: {label} is '{cells[line]}'. Write a number or a blank.")
    return values
