"""A flexible load's `sessions` key, and the files that hold its charging sessions."""

from collections.abc import Sequence
from datetime import UTC, timedelta, tzinfo
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Self

import pandas as pd
from pydantic import BeforeValidator, model_validator

from wattahead.errors import InputError, naming
from wattahead.features.clock import HOUR
from wattahead.features.measurements import read_exports
from wattahead.features.readers.options import Options
from wattahead.mpc.assets.flexible_load import FlexibleLoad
from wattahead.mpc.assets.requests import Request
from wattahead.mpc.assets.sessions import COLUMNS, checked_sessions, sessions_in
from wattahead.pipelines.config.asset_tables import SiteFacts
from wattahead.pipelines.config.section import Duration, Section, from_home
from wattahead.pipelines.storage.output import csv_text, write_text
from wattahead.pipelines.storage.tables import OwnTable

_SOCS = ("arrival_soc", "target_soc")
_METER = "charger_kw"


class SessionsSection(Section):
    file: str | None = None
    """The path of a CSV file with `arrival`, `departure`, and `energy_kwh` or else `arrival_soc`
    and `target_soc`."""
    column: str | None = None
    """The header of the charger's power. With it, the file is a meter's export, in which the
    sessions are found."""
    stay: Duration | None = None
    """How long a car is taken to stay, since a meter does not show that. By default it stays only
    while it charges."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.column and not self.file) or (self.stay and not self.column):
            raise ValueError("For a charger's meter, give both its file and its column")
        return self

    def read(self, site: SiteFacts, car: FlexibleLoad) -> tuple[Request, ...]:
        """The file's sessions, and after its last one, those that the service was told of."""
        filed: tuple[Request, ...] = ()
        if self.file:
            path = site.path.parent / from_home(self.file.replace("\\", "/"))
            if not path.is_file():
                raise InputError(
                    f"the sessions of '{car.name}' are in {path}, which is not a file. Paths are "
                    "relative to the site file."
                )
            filed = _read(path, _stamp(path), self, car, site.step)
        end_s = filed[-1].deadline_s if filed else 0.0
        return (*filed, *(each for each in posted(site, car) if each.earliest_s >= end_s))


Sessions = Annotated[
    SessionsSection | None,
    BeforeValidator(
        lambda x: {"file": x} if isinstance(x, str) else x,
        json_schema_input_type=str | SessionsSection,
    ),
]


def posted(site: SiteFacts, car: FlexibleLoad) -> tuple[Request, ...]:
    """The sessions that the service was told of."""
    path = _posted_path(site, car)
    return _read(path, _stamp(path), SessionsSection(), car, site.step) if path.exists() else ()


def save_posted(site: SiteFacts, car: FlexibleLoad, sessions: Sequence[Request]) -> None:
    write_text(_posted_path(site, car), csv_text(sessions_table(sessions)))


def sessions_table(sessions: Sequence[Request], zone: tzinfo = UTC) -> pd.DataFrame:
    table = pd.DataFrame(list(sessions), columns=[*COLUMNS], dtype=float)
    for name in COLUMNS[:2]:
        table[name] = pd.to_datetime(table[name], unit="s", utc=True).dt.tz_convert(zone)
    return table


def _posted_path(site: SiteFacts, car: FlexibleLoad) -> Path:
    return site.store_path.with_suffix(f".{car.name}.csv")


def _stamp(path: Path) -> tuple[int, int]:
    return path.stat().st_mtime_ns, path.stat().st_size


@lru_cache(maxsize=64)
def _read(
    path: Path, stamp: object, table: SessionsSection, car: FlexibleLoad, step: timedelta
) -> tuple[Request, ...]:
    """Every plan builds its system anew, so a file is read again only once its stamp changes."""
    if not table.column:
        return _listed(OwnTable(path), car)
    options = Options(car.timezone, columns={_METER: table.column})
    rows = read_exports([path], options, pd.Timedelta(step), [_METER])[0]
    if len(rows) < 2 or (power_kw := rows[_METER]).max() > 1.5 * car.max_kw or power_kw.sum() < 0:
        raise InputError(
            f"{path}: '{table.column}' does not show a charger of {car.max_kw:g} kW. Name the "
            "column with the power that it takes, or correct max_kw."
        )
    stay_hours = (table.stay or timedelta()) / HOUR
    return checked_sessions(sessions_in(power_kw.to_numpy(), rows.index.asi8, stay_hours))


def _listed(own: OwnTable, car: FlexibleLoad) -> tuple[Request, ...]:
    by_charge = "energy_kwh" not in own.columns and _SOCS[0] in own.columns
    amounts = _SOCS if by_charge else COLUMNS[2:]
    own.require([*COLUMNS[:2], *amounts])
    table = pd.DataFrame({name: own.times(name, car.timezone) for name in COLUMNS[:2]})
    own.refuse("departure", table["departure"] <= table["arrival"], "Put it after the arrival.")
    numbers = [own.numbers(name) for name in amounts]
    most, remedy = (1, "Give a fraction from 0 to 1.") if by_charge else (1e4, "Give 0 to 10,000.")
    for name, values in zip(amounts, numbers, strict=True):
        own.refuse(name, ~values.between(0, most), remedy)
    with naming(own.path):
        table["energy_kwh"] = list(map(car.energy_to_kwh, *numbers)) if by_charge else numbers[0]
        return checked_sessions(table) if len(table) else ()
