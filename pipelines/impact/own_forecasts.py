"""A user's own forecasts, from a file in the form that `evaluate` writes."""

from pathlib import Path

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.pipelines.backtesting.forecasts import newest_forecasts
from wattahead.pipelines.config import Site
from wattahead.pipelines.storage.tables import OwnTable
from wattahead.pipelines.times import local

_COLUMNS = ["origin", "time", "target", "mean"]
_LEAST_COVERED = 0.5


def own_forecasts(site: Site, path: Path, steps: pd.DatetimeIndex) -> dict[str, np.ndarray]:
    """By target, step and lead, the newest forecast made by that step; NaN where there is none."""
    file = OwnTable(path)
    file.require(_COLUMNS)
    target = file.text("target").str.lower()
    file.refuse("target", ~target.isin(site.targets), f"Use {' or '.join(site.targets)}.")
    columns = {name: file.times(name) for name in ("origin", "time")}
    rows = pd.DataFrame(columns | {"target": target, "mean": file.numbers("mean")}).dropna()
    off_grid = (rows["time"] - steps[0]) % site.step != pd.Timedelta(0)
    file.refuse("time", off_grid, f"Give the start of one of {site.path}'s steps.")
    clash = rows.duplicated(_COLUMNS[:3]) & ~rows.duplicated()
    file.refuse("mean", clash, "An earlier row gives this forecast another value; remove one.")
    for name, plant in site.renewables.items():
        wild = (rows["target"] == name) & (rows["mean"] > 3 * plant.peak_kw)
        file.refuse("mean", wild, f"The plant has {plant.peak_kw:g} kW. Give power in kW.")
    found = {
        str(name): newest_forecasts(each, steps, site.step, site.horizon_steps)
        for name, each in rows.groupby("target")
    }
    for name, means in found.items() or [("load", np.array([np.nan]))]:
        if (covered := 1 - np.isnan(means).mean()) < _LEAST_COVERED:
            raise InputError(
                f"{path}: its {name} forecasts cover {covered:.0%} of the horizons from "
                f"{local(site, steps[0])} to {local(site, steps[-1])}. Give a row for each of the "
                "site's steps, or choose other dates."
            )
    return found
