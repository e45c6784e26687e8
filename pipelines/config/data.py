"""The `[data]` section, and the measurements that it points to."""

import glob
import logging
from collections.abc import Callable
from datetime import timedelta
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Literal, Self

import pandas as pd
from pydantic import BeforeValidator, Field, field_validator, model_validator

from wattahead.errors import InputError, suggest
from wattahead.features.measurements import read_exports
from wattahead.features.readers.means import AS_WRITTEN
from wattahead.features.readers.options import Options, option_hint
from wattahead.features.readers.vocabulary import COLUMNS, FLOWS
from wattahead.features.readers.zones import zone_named
from wattahead.features.resample import KNOWN_AT
from wattahead.pipelines.config.section import Section, from_home

log = logging.getLogger(__name__)

_UNITS = {unit.lower(): unit for unit in ("W", "kW", "MW", "Wh", "kWh", "MWh", "ct/kWh")}
Unit = Annotated[
    Literal["W", "kW", "MW", "Wh", "kWh", "MWh", "ct/kWh"],
    BeforeValidator(lambda unit: _UNITS.get(str(unit).lower(), unit)),
]
Fault = Literal["shift", "scale", "sign", "stuck", "outage", "clipping", "spike"]


class DataSection(Section):
    files: list[str] = Field(default_factory=list)
    """The paths of the measurements, or patterns like "exports/*.csv"."""
    accept: list[Fault] = Field(default_factory=list)
    """The kinds of fault that `wattahead check` found and that you have judged to be none."""
    timezone: str | None = None
    """The IANA zone or the fixed offset, like "+01:00", of times that are written without an
    offset. The default is the site's zone."""
    unit: Unit | None = None
    """The unit of the columns whose header names none."""
    stamps: Literal["start", "end"] | None = None
    """Whether a time marks the start or the end of its interval. By default the file or its vendor
    tells, and else it is the start."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year in dates like 01/02/2024. By default it is inferred."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. By default it is inferred."""
    columns: dict[str, str] = Field(default_factory=dict)
    """The header that holds each quantity, like `{ pv_kw = "Roof" }`. "East+West" adds two columns,
    and "House-Car" subtracts one."""
    units: dict[str, Unit] = Field(default_factory=dict)
    """The unit of single quantities, whatever their header says, like `{ pv_kw = "W" }`."""
    flip: list[str] = Field(default_factory=list)
    """The quantities that the files give with the opposite sign. Import and discharge are
    positive."""
    energy: Literal["interval", "counter"] | None = None
    """Whether energies are those of each interval or the readings of a counter. By default it is
    inferred."""
    rows: Literal["regular", "on-change"] | None = None
    """Whether rows come at regular times, or are written on a change and hold until the next. By
    default it is inferred."""
    overlap: Literal["last", "sum"] | None = None
    """What to do with two values for one time: keep the later one, or add the files up. By default
    they are refused."""
    encoding: str | None = None
    """The text's encoding, like "cp1250". The default is Unicode, or else Windows-1252."""
    separator: str | None = None
    """The mark between cells, or "tab". By default it is inferred."""
    sheet: str | None = None
    """The workbook's sheet, or the path of a series in JSON. The default is the first with usable
    data, and later ones that add to it."""
    where: dict[str, str | Annotated[list[str], Field(min_length=1)]] = Field(default_factory=dict)
    """The rows to keep, as the value or values under a header, like `{ Type = "Import" }`."""
    time_columns: list[str] = Field(default_factory=list)
    """The headers of the columns that together give each row's time. By default they are
    inferred."""
    profiles: list[str] = Field(default_factory=list)
    """The paths of vendor profiles of your own."""

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, zone: str | None) -> str | None:
        if zone is not None and not zone_named(zone):
            raise ValueError('Use an IANA zone or an offset, like "Europe/Berlin" or "+01:00"')
        return zone and zone_named(zone)

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            "".encode(encoding or "utf-8")
        except (LookupError, ValueError):
            raise ValueError('Name an encoding, like "cp1250" or "shift_jis"') from None
        return encoding

    @field_validator("separator")
    @classmethod
    def _one_mark(cls, mark: str | None) -> str | None:
        mark = "\t" if mark in ("tab", r"\t") else mark
        if mark is not None and mark not in ("\t", *",;| ^~"):
            raise ValueError('Give "tab", a space, or one of , ; | ^ ~')
        return mark

    @model_validator(mode="after")
    def _known_names(self) -> Self:
        known = [*COLUMNS, *FLOWS, "heat_pump_kw", *self.columns]
        for name in [*self.units, *self.flip]:
            if name not in known:
                raise ValueError(f"unknown name '{name}'. {suggest(name, known).rstrip('.')}")
        return self

    def options(self, site_file: Path = Path(), timezone: str | None = None) -> Options:
        """Return how to read the files. `timezone` applies unless the section states its own."""
        stated = self.model_dump(exclude={"files", "accept", "timezone", "profiles"})
        return Options(self.timezone or timezone, profiles=self.profile_paths(site_file), **stated)

    def profile_paths(self, site_file: Path) -> list[Path]:
        """Return the user's own vendor profiles, which are named relative to the site file."""
        return [site_file.parent / from_home(name.replace("\\", "/")) for name in self.profiles]

    def paths(self, site_file: Path) -> list[Path]:
        """The data files, which are named or globbed relative to the site file."""
        paths = []
        for name in self.files:
            # A site file from Windows may have its backslashes.
            pattern = from_home(name.replace("\\", "/"))
            path = site_file.parent / pattern
            # Path.glob takes no absolute pattern.
            found = sorted(glob.glob(str(pattern), root_dir=site_file.parent, recursive=True))  # noqa: PTH207
            # Excel keeps a lock file beside each open workbook.
            found = [f for f in found if not Path(f).name.startswith("~$")]
            paths += (
                [site_file.parent / f for f in found] if found and not path.exists() else [path]
            )
        for path in paths:
            if not path.is_file():
                beside = sorted(p.name for p in path.parent.glob("*.csv"))
                raise InputError(
                    f"{site_file}: data.files names {path}, which is not a file. Paths are "
                    f"relative to the site file. {suggest(path.name, beside) if beside else ''}"
                )
        return paths

    def read(
        self,
        site_file: Path,
        timezone: str,
        step: timedelta,
        required: list[str],
        optional: list[str],
        screen_pv: Callable[[pd.Series], pd.Series] | None = None,
    ) -> pd.DataFrame:
        """The named columns and `known_at`, at the site's step. The table may have no rows.

        The table's `attrs["notes"]` has lines on how the files were read.
        """
        paths = self.paths(site_file)
        options = self.options(site_file, timezone)
        table, notes = read_exports(
            paths, options, pd.Timedelta(step), required + optional, screen_pv
        )
        if len(table) == 0:
            times = table.index.as_unit("s")
            return table.set_axis(times).reindex(columns=required).assign(**{KNOWN_AT: times})
        for name in required:
            if name not in table:
                raise InputError(
                    f"{', '.join(map(str, paths))}: no column '{name}', which {site_file} "
                    f"needs. Add it, or name its header with {option_hint('columns')}."
                    + "".join(f" {note}" for note in notes if note.startswith(f"No {name}"))
                )
        for note in notes:
            if not note.endswith(AS_WRITTEN):
                _tell_once(note)
        table.attrs["notes"] = "\n".join(notes)
        return table


@lru_cache(maxsize=256)
def _tell_once(note: str) -> None:
    """A command, and the service above all, may read its files many times."""
    log.info(note)
