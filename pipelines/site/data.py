"""The `[data]` section, and the measurements that it points to."""

import glob
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Literal

import pandas as pd
from pydantic import Field

from wattahead.errors import InputError, suggest
from wattahead.features.measurements import read_measurements
from wattahead.pipelines.site.section import Section


class DataSection(Section):
    files: Annotated[list[str], Field(min_length=1)]
    accept: list[Literal["shift", "scale", "sign", "stuck", "outage"]] = Field(default_factory=list)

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
        table = read_measurements(paths, timezone, pd.Timedelta(step), required + optional)
        if len(table) == 0:
            return table.reindex(columns=required)
        for name in required:
            if name not in table:
                raise InputError(
                    f"{', '.join(map(str, paths))}: no column '{name}', which {site_file} "
                    "needs. Add it, or correct the header or the site file."
                )
        return table
