"""Complete a site's power balance: net flows, their signs, and a load that is not measured."""

import logging
from collections.abc import Callable, Collection
from itertools import product

import pandas as pd

from wattahead.errors import InputError
from wattahead.features.readers.intervals import run_lengths
from wattahead.features.readers.options import option_hint
from wattahead.features.readers.times import DAY_S
from wattahead.features.readers.vocabulary import NET

log = logging.getLogger(__name__)

_SOURCES = ("grid_kw", "pv_kw", "wind_kw", "battery_kw")
_MIN_STEPS_FOR_SIGN = 12
# This is well above the losses of an inverter and a battery.
_MAX_IMBALANCE = 0.2


def derive(
    table: pd.DataFrame,
    has_pv: bool,
    wants_load: bool,
    unsure: Collection[str],
    screen_pv: Callable[[pd.Series], pd.Series] | None = None,
) -> list[str]:
    """Add what follows from the table's flows, and return notes on it.

    `unsure` names the quantities whose meaning and sign no option has stated.
    """
    signed = [name for name in NET if name in table]
    _refuse_lone_discharge(table, unsure)
    _add_net_flows(table, unsure)
    if "load_kw" not in table:
        derivable = "grid_kw" in table and wants_load
        return _add_load(table, has_pv, signed, screen_pv) if derivable else []
    _warn_of_import_as_load(table)
    notes = _correct_signs(table, [name for name in signed if name in unsure])
    if "grid_kw" not in table and "battery_kw" in signed and "battery_kw" in unsure:
        _refuse_doubtful_battery_sign(table)
    elif unsure:
        _warn_of_imbalance(table)
    return notes


def _add_net_flows(table: pd.DataFrame, unsure: Collection[str]) -> None:
    """Make the grid's and the battery's signed power of their two directions."""
    for net, (plus, minus) in NET.items():
        if net not in table and plus in table:
            table[net] = table[plus] - table.get(minus, 0)
        elif net not in table and minus in table:
            # Some inverters have one "feed-in power", which is negative while the site imports.
            if _below_zero(table[minus]) > 0.05 * table[minus].abs().sum():
                table[net] = -table[minus]
        elif net in unsure and net in table and not (table[net] < 0).any():
            # A column that is never negative, beside one direction, is the other direction.
            if minus in table and plus not in table and _alternate(table[minus], table[net]):
                table[net] -= table[minus]
            elif plus in table and minus not in table and _alternate(table[plus], table[net]):
                table[net] = table[plus] - table[net]


def _add_load(
    table: pd.DataFrame,
    has_pv: bool,
    signed: list[str],
    screen_pv: Callable[[pd.Series], pd.Series] | None,
) -> list[str]:
    """Add the load as the sum of all sources. `signed` names those that were read with a sign."""
    exports = (table["grid_kw"] < 0).any()
    generates = "pv_kw" in table or "wind_kw" in table
    if "pv_kw" not in table and has_pv:
        return [
            "No load_kw: without PV data, only a site with no PV has its import as its load.",
            "No pv_kw: if the PV has no meter, leave [pv] out to plan on the net load.",
        ]
    sources = [name for name in _SOURCES if name in table]
    flows = table[sources]
    if screen_pv and "pv_kw" in flows:
        flows = flows.assign(pv_kw=screen_pv(flows["pv_kw"]))
    load = table["load_kw"] = flows.sum(axis=1, skipna=False)
    for name in signed:
        flipped = load - 2 * table[name]
        if _below_zero(load) > max(0.05 * load.abs().sum(), 20 * _below_zero(flipped)):
            raise InputError(
                f"the load that follows from {' + '.join(sources)} is negative, unless {name} has "
                f"the other sign (import and discharge are positive). Give {option_hint('flip')}."
            )
    if generates and not exports and "export_kw" not in table:
        log.warning(
            "The files show no export, so all generation counts as load. "
            "If the site does export, add that meter's file."
        )
    return [f"load_kw = {' + '.join(sources)}"]


def fill_absent_export(table: pd.DataFrame, export_rows: pd.Index) -> list[str]:
    """Take the export as zero where the meter reports import alone, and return a note on it.

    That is before the export's first value, since it starts only when PV is connected, and where
    its rows, `export_rows`, stay blank for a day or more while the site imports.
    """
    if "import_kw" not in table:
        return []
    blank, importing = table["export_kw"].isna(), table["import_kw"]
    blank_s = run_lengths(blank.to_numpy()) * pd.Timedelta(table.index.freq).total_seconds()
    unused = blank & (blank_s >= DAY_S) & table.index.isin(export_rows) & (importing > 0)
    absent = (blank.cummin() & importing.notna()) | unused
    if "pv_kw" in table:
        # The PV was running, and may have exported.
        absent &= ~(table["pv_kw"] > importing)
    table.loc[absent, "export_kw"] = 0.0
    note = f"export_kw is taken as 0 in {absent.sum():,} steps in which only import has values"
    return [note] if absent.any() else []


def _warn_of_import_as_load(table: pd.DataFrame) -> None:
    """A meter's file that was imported without the inverter's has its import as its load."""
    if {"grid_kw", "pv_kw"} <= set(table) and "battery_kw" not in table:
        sunny = table.loc[table["pv_kw"] > 0, ["load_kw", "grid_kw"]].dropna()
        if sunny["load_kw"].any() and sunny["load_kw"].equals(sunny["grid_kw"]):
            log.warning(
                "load_kw equals grid_kw while the PV generates, so one of them is wrong. If the "
                "meter's file was imported alone, import it together with the inverter's."
            )


def _refuse_lone_discharge(table: pd.DataFrame, unsure: Collection[str]) -> None:
    """A battery that discharges for days also charges, under a header that was not understood."""
    if table.columns.intersection(["discharge_kw", "charge_kw", "battery_kw"]).size != 1:
        return
    if "discharge_kw" in table and "discharge_kw" in unsure:
        power = table["discharge_kw"]
        if _span_s(power[power > 0]) > DAY_S and not (power < 0).any():
            raise InputError(
                "the battery's discharge has a known header, and its charge has none. Name both, "
                f"as charge_kw and discharge_kw, with {option_hint('columns')}."
            )


def _refuse_doubtful_battery_sign(table: pd.DataFrame) -> None:
    """Without the grid, no balance shows the sign. Most batteries discharge when PV falls short."""
    powers = table.filter(["load_kw", "pv_kw", "battery_kw"]).dropna()
    if "pv_kw" not in powers or len(powers) < _MIN_STEPS_FOR_SIGN:
        return
    agreement = (powers["load_kw"] - powers["pv_kw"]) * powers["battery_kw"]
    if _below_zero(agreement) > 0.8 * agreement.abs().sum():
        raise InputError(
            "battery_kw is positive when the PV has a surplus, so it probably counts charging as "
            f"positive. If so, give battery_kw with {option_hint('flip')}; else name its header "
            f"with {option_hint('columns')}."
        )


def _warn_of_imbalance(table: pd.DataFrame) -> None:
    """Where every power is measured, they show a column that was misunderstood or left out."""
    if not {"grid_kw", "pv_kw"} <= set(table):
        return
    powers = table.filter(["load_kw", *_SOURCES]).dropna()
    sources = powers.drop(columns="load_kw")
    # Devices that are read at different moments balance only over some time.
    excess = (sources.sum(axis=1) - powers["load_kw"]).resample("h").sum().abs().sum()
    throughput = powers.abs().to_numpy().sum() / 2
    if len(powers) >= _MIN_STEPS_FOR_SIGN and excess > _MAX_IMBALANCE * throughput:
        log.warning(
            f"load_kw and {' + '.join(sources)} differ by {excess / throughput:.0%} of the energy "
            "that flows. A battery or a load may be missing, or a column may be misunderstood. "
            "Compare the notes with the files."
        )


def _span_s(series: pd.Series) -> float:
    return (series.index[-1] - series.index[0]).total_seconds() if len(series) else 0.0


def _correct_signs(table: pd.DataFrame, unsure: list[str]) -> list[str]:
    """Flip the signed columns with which the powers balance only the other way round."""
    powers = table.filter(["load_kw", *_SOURCES]).dropna() if unsure else table[:0]
    if len(powers) < _MIN_STEPS_FOR_SIGN:
        return []
    imbalance = powers.drop(columns="load_kw").sum(axis=1) - powers["load_kw"]
    errors = {}
    for flips in product((False, True), repeat=len(unsure)):
        flipped = tuple(name for name, flip in zip(unsure, flips, strict=True) if flip)
        errors[flipped] = (imbalance - 2 * powers[list(flipped)].sum(axis=1)).abs().sum()
    best = min(errors, key=errors.__getitem__)
    if errors[best] >= errors[()] / 4:
        return []
    table[list(best)] *= -1
    return [f"{name} is flipped: the powers balance only with the other sign" for name in best]


def _alternate(one: pd.Series, other: pd.Series) -> bool:
    """Whether two flows seldom run together, as the two directions of one connection do."""
    return bool(one.clip(upper=other).sum() < 0.5 * min(one.sum(), other.sum()))


def _below_zero(power: pd.Series) -> float:
    return -power.clip(upper=0).sum()
