"""Draft a site file from a user's exports. What they cannot tell is marked as a guess."""

import json
import os
import re
import unicodedata
from dataclasses import dataclass
from datetime import date, timedelta
from importlib.resources import files
from pathlib import Path

import pandas as pd

from wattahead.errors import InputError
from wattahead.features import daylight
from wattahead.features.clock import wall_clock
from wattahead.features.readers.options import option_hint
from wattahead.models.splits import MIN_DAYS
from wattahead.pipelines.config.data import DataSection

GUESS = "GUESS"
_TEST_DAYS = 30
# A plant's highest output, as a share of its rating.
_REACHED = {"pv": 0.85, "wind": 1.0}


@dataclass(frozen=True)
class Facts:
    """What the user has said of the site."""

    latitude: float | None = None
    longitude: float | None = None
    battery_kwh: float | None = None
    import_price: float | None = None
    export_price: float | None = None


def draft_text(file: Path, data: DataSection, table: pd.DataFrame, facts: Facts) -> str:
    """The site file that is to lie at `file`. `table` is what `data` gives, at its own step."""
    step = pd.Timedelta(table.index.freq)
    daily_kwh = 24 * _load(table, data).mean()
    zone = data.timezone if data.timezone and data.timezone[0].isalpha() else None
    minutes = next((m for m in (15, 30) if step <= pd.Timedelta(minutes=m)), 60)
    folder = unicodedata.normalize("NFC", file.resolve().parent.name)
    name = re.sub(r"[^\w.-]+", "-", folder)[:60].strip(".-") or "my-site"
    lines = [
        f"# Drafted from your data. Correct each {GUESS}. All keys: docs/reference/site-file.md",
        "format = 1",
        _line("name", name),
        _line("timezone", zone or "UTC", None if zone else "the site's clock, like Europe/Berlin"),
        *_place(table, step, zone, facts),
        _line("step", f"{minutes}min"),
        "",
        "[data]",
        _line("files", [_relative(Path(path), file) for path in data.files]),
    ]
    stated = data.model_dump(exclude_defaults=True, exclude={"files"})
    if data.profiles:
        stated["profiles"] = [_relative(Path(path), file) for path in data.profiles]
    lines += [
        _line(key, value) for key, value in stated.items() if (key, value) != ("timezone", zone)
    ]
    for plant, reached in _REACHED.items():
        if f"{plant}_kw" in table and (top := table[f"{plant}_kw"].abs().quantile(0.999)) > 0:
            peak_kw = _rounded(top / reached)
            lines += ["", f"[{plant}]", _line("peak_kw", peak_kw, f"from the highest {plant}_kw")]
    capacity = facts.battery_kwh or _rounded(max(daily_kwh / 2, 1))
    lines += [
        "",
        "[battery]",
        _line("capacity_kwh", capacity, None if facts.battery_kwh else "half of a day's load"),
        *(_line(f"max_{way}_kw", capacity / 2, "two hours") for way in ("charge", "discharge")),
        "",
        "[tariff]",
        '# currency = "EUR"  # for the amounts in reports',
    ]
    for key, given, usual in (
        ("import_price", facts.import_price, 0.30),
        ("export_price", facts.export_price, 0.08),
    ):
        if given is not None or key in table:
            lines.append(_line(key, key if given is None else given))
        elif "spot_price" in table:
            lines.append(_line(key, "spot_price", "the market price, with no fees or taxes"))
        else:
            lines.append(_line(key, usual, "per kWh"))
    return "\n".join(lines) + "\n"


def billing_period(table: pd.DataFrame, timezone: str) -> tuple[date, date] | None:
    """The last days, on which to bill what is trained on the rest. None if there are too few."""
    powers = table.filter(["pv_kw", "wind_kw", "load_kw" if "load_kw" in table else "grid_kw"])
    times = powers.dropna().index
    step = pd.Timedelta(table.index.freq)
    days = len(times) * step / timedelta(days=1)
    length = int(min(_TEST_DAYS, days / 4, days - MIN_DAYS - 1))
    if length < 1:
        return None
    end = wall_clock(times[-1:] + step, timezone)[0].date()
    start = end - timedelta(days=length)
    # Prices may have been recorded for a shorter time than the meters.
    priced = table.filter(["import_price", "export_price", "spot_price"]).dropna(axis=1, how="all")
    for _, prices in priced.items():
        first = wall_clock(prices.dropna().index[:1], timezone)[0].ceil("D").date()
        start = max(start, first)
    return (start, end) if start < end else None


def _load(table: pd.DataFrame, data: DataSection) -> pd.Series:
    if "load_kw" in table:
        return table["load_kw"].abs().fillna(table["load_kw"].abs().mean()).fillna(0)
    if "grid_kw" in table and not (table["grid_kw"] < 0).any():
        return table["grid_kw"].fillna(table["grid_kw"].mean()).fillna(0)
    missing = (
        "the inverter's export, as this site feeds in"
        if "grid_kw" in table
        else "the meter's export"
    )
    raise InputError(
        f"{', '.join(data.files)}: the load does not follow from {', '.join(table)}. Add "
        f"{missing}, or name the load's header with {option_hint('columns')}."
    )


def _place(table: pd.DataFrame, step: pd.Timedelta, zone: str | None, facts: Facts) -> list[str]:
    # The zone comes first: a place that is fitted to the PV would hide a wrong clock.
    found, source = _city(zone), f"the city in {zone}"
    if (
        not found
        and "pv_kw" in table
        and len(days := daylight.production_days(table["pv_kw"], step))
    ):
        found, source = daylight.place_of(days), "from when the PV starts and stops"
    if not found:
        found, source = (0.0, 0.0), "unknown"
    given = {"latitude": facts.latitude, "longitude": facts.longitude}
    return [
        _line(key, guess, source) if value is None else _line(key, value)
        for (key, value), guess in zip(given.items(), found, strict=True)
    ]


def _city(zone: str | None) -> tuple[float, float] | None:
    """Where the time zone database puts a zone."""
    table = files("tzdata").joinpath("zoneinfo", "zone.tab").read_text(encoding="utf-8")
    row = re.search(
        rf"([+-]\d\d)(\d\d)\d*([+-]\d{{3}})(\d\d)\d*\t{re.escape(zone or '?')}\s", table
    )
    if not row:
        return None
    north, east = (
        round(int(f"{degrees[0]}1") * (int(degrees[1:]) + int(minutes) / 60), 1)
        for degrees, minutes in (row.group(1, 2), row.group(3, 4))
    )
    return north, east


def _relative(path: Path, site_file: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), site_file.resolve().parent)).as_posix()
    except ValueError:  # On another drive.
        return path.resolve().as_posix()


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _line(key: str, value: object, guess: str | None = None) -> str:
    return f"{key} = {_toml(value)}" + (f"  # {GUESS}: {guess}" if guess else "")


def _toml(value: object) -> str:
    if isinstance(value, dict):
        keys = [key if re.fullmatch("[a-z_]+", key) else _toml(key) for key in value]
        return "{ " + ", ".join(map(_line, keys, value.values())) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
