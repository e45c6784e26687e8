"""What the studies of islands share: their period and their metrics."""

from dataclasses import replace
from datetime import timedelta

from wattahead.features.clock import DAY
from wattahead.mpc.result import Result
from wattahead.pipelines import times
from wattahead.pipelines.storage.output import Metrics
from wattahead.pipelines.studies.shared.inputs import StudyInputs
from wattahead.pipelines.studies.shared.series import FEWEST_DAYS, StudySeries

_MOST_HISTORY = 90 * DAY


def selected_metrics(result: Result, *names: str) -> Metrics:
    """These metrics and those that every case has, without the solvers' rounding errors."""
    always = (
        "unserved_kwh",
        "curtailed_kwh",
        "generator_kwh",
        "plan_ms",
        "plan_cpu_ms",
        "fallbacks",
    )
    return {name: round(float(result.metrics[name]), 6) for name in (*names, *always)}


def series(inputs: StudyInputs, step: timedelta, length: timedelta) -> StudySeries:
    """The series of the chosen period. By default that is `length` from 8 April.

    If the measurements have no such April, it is the last `length` of them.
    """
    site = inputs.site
    data = site.measurements()
    measured = times.measured(site, data)
    earliest, latest = measured[0] + FEWEST_DAYS * DAY, measured[-1] - DAY - length
    aprils = (times.instant(site, f"{year}-04-08") for year in measured.year.unique())
    start = next((t for t in aprils if earliest <= t <= latest), latest.floor("D"))
    start = max(start, measured[0])
    span = times.period(site, data, *inputs.period or (start, start + length))
    first = span[0] - min(_MOST_HISTORY, (span[0] - measured[0]) // DAY * DAY)
    resampled = StudySeries.of(site, data[first:], span, step)
    return replace(resampled, data=resampled.data[: resampled.steps[-1] + DAY])
