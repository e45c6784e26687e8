"""The `[data]` section, and the measurements that it points to."""

import glob
import logging
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import available_timezones

import pandas as pd
from pydantic import Field, field_validator

from wattahead.errors import InputError, suggest
from wattahead.features.measurements import read_measurements
from wattahead.features.readers.options import Options, setting
from wattahead.pipelines.site.section import Section

log = logging.getLogger(__name__)


class DataSection(Section):
    files: Annotated[list[str], Field(min_length=1)]
    accept: list[Literal["shift", "scale", "sign", "stuck", "outage"]] = Field(default_factory=list)
    timezone: str | None = None
    unit: Literal["W", "kW", "MW", "Wh", "kWh", "MWh"] | None = None
    stamps: Literal["start", "end"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None
    columns: dict[str, str] = Field(default_factory=dict)

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, zone: str | None) -> str | None:
        if zone is not None and zone not in available_timezones():
            raise ValueError('Use an IANA zone, like "Europe/Berlin" or "UTC"')
        return zone

    def options(self, timezone: str | None = None) -> Options:
        """How to read the files. `timezone` applies unless the section states its own."""
        stated = self.model_dump(exclude={"files", "accept", "timezone"})
        return Options(self.timezone or timezone, **stated)

    def paths(self, site_file: Path) -> list[Path]:
        """The data files, which are named or globbed relative to the site file."""
        paths = []
        for name in self.files:
            pattern = Path(name).expanduser()
            path = site_file.parent / pattern
            # Path.glob takes no absolute pattern.
            found = sorted(glob.glob(str(pattern), root_dir=site_file.parent))  # noqa: PTH207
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
    ) -> pd.DataFrame:
        """The named columns at the site's step. Files with no rows give an empty table."""
        paths = self.paths(site_file)
        options = self.options(timezone)
        table, notes = read_measurements(paths, options, pd.Timedelta(step), required + optional)
        log.debug("\n".join(notes))
        if len(table) == 0:
            return table.reindex(columns=required)
        for name in required:
            if name not in table:
                raise InputError(
                    f"{', '.join(map(str, paths))}: no column '{name}', which {site_file} "
                    f"needs. Add it, or name its header with {setting('columns')}."
                )
        return table
