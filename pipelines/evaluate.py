"""Measure the champions' forecasts over a past period."""

import os
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wattahead.models.bounds import LEVELS
from wattahead.models.scoring import Assessment
from wattahead.pipelines import registry
from wattahead.pipelines.forecast import SiteForecaster
from wattahead.pipelines.output import output_folder, replacing, write_summary
from wattahead.pipelines.reports.accuracy import write_evaluation_report
from wattahead.pipelines.site import Site, SiteLike, as_site
from wattahead.pipelines.times import When, period


@dataclass(frozen=True)
class Evaluation:
    forecasts: pd.DataFrame
    """The columns `origin, time, target, mean, q05, q50, q95`."""
    scores: dict[str, dict[str, float]]
    """Error and coverage, by target."""


def evaluate(
    site: SiteLike, start: When, end: When, *, out: str | os.PathLike[str] | None = None
) -> Evaluation:
    """Forecast from every full hour from `start` up to `end`, and write the results to `out`."""
    site = as_site(site)
    data = site.measurements()
    steps = period(site, data, start, end)
    forecaster = SiteForecaster(site, data, steps)
    folder = None if out is None else output_folder(out)
    assessed = forecaster.assess(steps)
    result = Evaluation(
        pd.concat([_rows(site, *item) for item in assessed.items()], ignore_index=True),
        {target: each.figures() for target, each in assessed.items()},
    )
    if folder:
        with replacing(folder / "forecasts.parquet") as scratch:
            result.forecasts.to_parquet(scratch, index=False)
        write_summary(folder, result.scores)
        write_evaluation_report(folder / "report.html", site, assessed, forecaster.cautions)
    metrics = {f"{t}/{k}": v for t, scores in result.scores.items() for k, v in scores.items()}
    registry.log_run(
        site.name, "evaluate", {"from": start, "to": end}, metrics, forecaster.versions
    )
    return result


def _rows(site: Site, target: str, assessed: Assessment) -> pd.DataFrame:
    origin = assessed.origins.repeat(site.horizon_steps)
    lead = np.tile(np.arange(site.horizon_steps), len(assessed.origins))
    time = origin + lead * pd.Timedelta(site.step).to_timedelta64()
    values = zip(("mean", *LEVELS), (assessed.mean_kw, *assessed.quantiles_kw), strict=True)
    columns = {name: value.ravel() for name, value in values}
    return pd.DataFrame({"origin": origin, "time": time, "target": target, **columns})
