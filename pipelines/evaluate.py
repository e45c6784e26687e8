"""Measure the champions' forecasts over a past period."""

import os
import time
from dataclasses import dataclass

import pandas as pd

from wattahead.models.metrics import Assessment
from wattahead.pipelines import tracking
from wattahead.pipelines.config import SiteLike, as_site
from wattahead.pipelines.forecast import forecaster_for, load_models
from wattahead.pipelines.reports.accuracy import write_evaluation_report
from wattahead.pipelines.retraining.lifecycle import Lifecycle
from wattahead.pipelines.storage.output import output_folder, results, write_summary
from wattahead.pipelines.times import When, period


@dataclass(frozen=True)
class Evaluation:
    forecasts: pd.DataFrame
    """The columns `origin, time, target, mean, q05, q50, q95`."""
    scores: dict[str, dict[str, float]]
    """Error and coverage, by target."""


def evaluate(
    site: SiteLike,
    start: When,
    end: When,
    *,
    retrain_every: str | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Evaluation:
    """Forecast with the champions from every full hour of a period, and measure their errors.

    Parameters
    ----------
    site
        The path of a `site.toml` or of its folder, or what `load_site` returned.
    start, end
        The period, without its end. A date, or a time with no offset, is on the site's clock.
    retrain_every
        With an interval such as "14d", the champions are challenged that often, as `retrain` would.
        The model store is left as it is.
    out
        A folder for the report and the forecasts. By default none is written.

    Returns
    -------
    Evaluation
        Its `forecasts` has the columns `origin`, `time`, `target`, and `mean`, `q05`, `q50` and
        `q95` in kW. Its `scores` has each target's errors and coverage.
    """
    site, start_s = as_site(site), time.time()
    data = site.measurements()
    steps = period(site, data, start, end)
    lifecycle, champions = Lifecycle(site, data, steps, retrain_every), load_models(site)
    folder = None if out is None else output_folder(out)
    forecaster = forecaster_for(site, data, steps, lifecycle.of(champions))
    assessed = forecaster.assess(steps)
    result = Evaluation(
        pd.concat([_rows(*item) for item in assessed.items()], ignore_index=True),
        {target: each.metrics() for target, each in assessed.items()},
    )
    if folder:
        warnings = [*forecaster.warnings, *lifecycle.notes]
        with results(folder) as stage:
            result.forecasts.to_parquet(stage / "forecasts.parquet", index=False)
            write_summary(stage, result.scores)
            write_evaluation_report(stage / "report.html", site, assessed, warnings)
    metrics = {f"{t}/{k}": v for t, scores in result.scores.items() for k, v in scores.items()}
    params = {"from": start, "to": end, "retrain_every": retrain_every}
    tracking.log_run(
        site.name, "evaluate", params, metrics, forecaster.versions, [site.path], start_s
    )
    return result


def _rows(target: str, assessed: Assessment) -> pd.DataFrame:
    table = assessed.table()
    table.insert(2, "target", target)
    return table
