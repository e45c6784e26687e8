"""Fit a battery's power limits to measured points, for its table in the site file."""

import logging
import math
import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from wattahead.errors import InputError
from wattahead.features.readers.cells import Sheet, where
from wattahead.features.readers.formats.sheets import read_sheets
from wattahead.features.readers.numbers import decimal_marks, parse_numbers
from wattahead.features.readers.options import Options
from wattahead.mpc.physics.limit_fit import LimitFit, fit_limit
from wattahead.pipelines.reports import kit

log = logging.getLogger(__name__)

MOST_LINES = 6
_SIDES = ("charge", "discharge")
_SOCS = {"soc": 1, "soc_pct": 100, "soc_percent": 100}
# The sign of each column's powers, or 0 where the values carry their own.
_POWERS = {"power_kw": 0, "battery_kw": 0, "max_charge_kw": -1, "max_discharge_kw": 1}
_HEADERS = "soc (or soc_pct) and power_kw, which is positive for discharge"


@dataclass(frozen=True)
class FittedLimits:
    fits: dict[str, LimitFit]
    """For `charge` and `discharge`, as far as they were measured."""
    toml: str


def fit_limits(
    file: str | os.PathLike[str],
    *,
    lines: int = 2,
    inside: bool = False,
    plot: str | os.PathLike[str] | None = None,
    decimal: str | None = None,
) -> FittedLimits:
    """Fit limits on charging and on discharging, each of up to `lines` straight lines.

    Each point of `file` gives the most power at some state of charge. With `inside`, a limit passes
    above no point. `plot` names an HTML page to write, and `decimal` is the file's decimal mark.
    """
    if not 1 <= lines <= MOST_LINES:
        raise InputError(f"{lines} lines a side is not possible. Give 1 to {MOST_LINES}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"'{decimal}' is no decimal mark. Give . or ,")
    if plot and Path(plot).resolve() == Path(file).resolve():
        raise InputError(f"The plot would take the place of {file}. Give --plot another file.")
    try:
        sides = _sides(_read(Path(file), Options(decimal=decimal)))
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    fits = {
        side: fit_limit(each["soc"].to_numpy(), each["kw"].to_numpy(), lines, inside)
        for side, each in sides.items()
    }
    low = max(each["soc"].min() for each in sides.values())
    high = min(each["soc"].max() for each in sides.values())
    if low >= high:
        raise InputError(
            f"{file}: charge and discharge share no range of soc. Measure both over the same one."
        )
    if plot:
        _plot(Path(plot), Path(file).name, sides, fits, inside)
    return FittedLimits(fits, _toml(fits, low, high))


def _read(path: Path, options: Options) -> pd.DataFrame:
    for sheet in read_sheets(path, options):
        headers = sheet.cells.head(50).map(_key)
        named = headers.isin(list(_SOCS)).any(axis=1) & headers.isin(list(_POWERS)).any(axis=1)
        if named.any():
            return _points(sheet, headers[named].iloc[0], options)
    raise InputError(f"no header names a charge and a power. Head the columns {_HEADERS}.")


def _key(header: str) -> str:
    return re.sub(r"[\W_]+", "_", header.lower().replace("%", " pct")).strip("_")


def _points(sheet: Sheet, header: pd.Series, options: Options) -> pd.DataFrame:
    body = sheet.cells[sheet.cells.index > header.name]
    used = header[header.isin([*_SOCS, *_POWERS])]
    if used.duplicated().any() or used.isin(list(_SOCS)).sum() > 1:
        raise InputError("two columns give the same thing. Remove one.")
    if (spare := (body.loc[:, used.index[0] :].loc[:, header == ""] != "").any(axis=1)).any():
        raise InputError(f"{where(body, spare.argmax())} has a cell with no header. Remove it.")
    if body.empty:
        raise InputError("there are no points under the header. Add them.")
    columns = [body[column] for column in used.index]
    marks = [options.decimal] * len(used) if options.decimal else []
    marks = marks or decimal_marks(columns, [False] * len(used), sheet.decimal, whole=False)
    values = pd.DataFrame(
        {
            name: parse_numbers(cells, name, mark)[0]
            for name, cells, mark in zip(used, columns, marks, strict=True)
        }
    )
    name = next(name for name in _SOCS if name in values)
    soc = values[name] / _SOCS[name]
    if (odd := ~soc.between(0, 1) & soc.notna()).any():
        raise InputError(
            f"{where(body, odd.argmax())}: {name} is {values[name][odd.idxmax()]:g}. "
            "Give soc from 0 to 1, or soc_pct from 0 to 100."
        )
    if (lone := soc.isna() & values.notna().any(axis=1)).any():
        log.warning("%s has a power but no %s, and is left out.", where(body, lone.argmax()), name)
    parts = [
        pd.DataFrame({"soc": soc, "kw": values[name].abs(), "sign": sign or np.sign(values[name])})
        for name, sign in _POWERS.items()
        if name in values
    ]
    return pd.concat(parts, ignore_index=True).dropna()


def _sides(points: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Split the points by direction. A limit of 0 is on discharge near empty, else on charge."""
    middle = (points["soc"].min() + points["soc"].max()) / 2
    signs = points["sign"].mask(points["sign"] == 0, np.where(points["soc"] < middle, 1, -1))
    sides = {
        side: points.loc[signs == sign, ["soc", "kw"]]
        for side, sign in zip(_SIDES, (-1, 1), strict=True)
    }
    sides = {side: each for side, each in sides.items() if each["kw"].any()}
    if not sides:
        raise InputError(f"no point has any power. Give {_HEADERS}.")
    for side, each in sides.items():
        if each["soc"].nunique() < 2:
            raise InputError(f"{side} is measured at only one soc. Add points at others.")
    return sides


def _toml(fits: dict[str, LimitFit], low: float, high: float) -> str:
    rows = ["# For [battery] or a [[store]].", f"min_soc = {low:.6g}", f"max_soc = {high:.6g}"]
    for side, fit in fits.items():
        # With this many decimals, rounding cannot move a fit measurably outside its points.
        places = max(6 - math.floor(math.log10(max(fit.peak_kw, 1e-6))), 1)
        rows.append(f"max_{side}_kw = {fit.peak_kw:.{places}f}")
        rows.append(f"{side}_lines = [  # {fit.rmse_kw:.2g} kW from the points (RMS)")
        rows += [
            f"    {{ at_empty_kw = {empty:z.{places}f}, at_full_kw = {full:z.{places}f} }},"
            for empty, full in fit.lines
        ]
        rows.append("]")
    return "\n".join(rows) + "\n"


def _plot(
    path: Path, source: str, sides: dict[str, pd.DataFrame], fits: dict[str, LimitFit], inside: bool
) -> None:
    figure = go.Figure(layout={"xaxis_title": "State of charge", "yaxis_title": "kW"})
    for side, points in sides.items():
        sign, soc = (
            -1 if side == "charge" else 1,
            np.linspace(points["soc"].min(), points["soc"].max(), 400),
        )
        name = f"{side}, measured"
        figure.add_scatter(x=points["soc"], y=sign * points["kw"], name=name, mode="markers")
        figure.add_scatter(x=soc, y=sign * fits[side].at(soc), name=f"{side}, fitted")
    errors = " and ".join(f"{fit.rmse_kw:.3f} kW for {side}" for side, fit in fits.items())
    text = "Positive is discharge." + (" The fit stays inside every point." if inside else "")
    section = kit.Section("Power against charge", text, [kit.styled(figure, 480)])
    answer = f"The fit's root-mean-square error is {errors}."
    kit.write_report(path, "Fitted power limits", source, answer, [section])
