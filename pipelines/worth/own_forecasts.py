"""A user's own forecasts, from a file in the form that `evaluate` writes."""

from pathlib import Path

import numpy as np
import pandas as pd

from wattahead.errors import InputError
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
    found = {str(name): _newest(site, each, steps) for name, each in rows.groupby("target")}
    for name, means in found.items() or [("load", np.array([np.nan]))]:
        if (covered := 1 - np.isnan(means).mean()) < _LEAST_COVERED:
            raise InputError(
                f"{path}: its {name} forecasts cover {covered:.0%} of the horizons from "
                f"{local(site, steps[0])} to {local(site, steps[-1])}. Give a row for each of the "
                "site's steps, or choose other dates."
            )
    return found


def _newest(site: Site, rows: pd.DataFrame, steps: pd.DatetimeIndex) -> np.ndarray:
    horizon, rows = site.horizon_steps, rows.sort_values("origin", kind="stable")
    at = ((rows["time"] - steps[0]) // site.step).to_numpy()
    known = np.full(len(steps) + horizon, np.nan, dtype=np.float32)
    inside = (at >= 0) & (at < len(known))
    at, values = at[inside], rows["mean"].to_numpy()[inside]
    made = pd.DatetimeIndex(rows["origin"])[inside].searchsorted(steps, side="right")
    means = np.empty((len(steps), horizon), dtype=np.float32)
    for step, (first, end) in enumerate(zip(np.r_[0, made[:-1]], made, strict=True)):
        known[at[first:end]] = values[first:end]
        means[step] = known[step : step + horizon]
    return means
