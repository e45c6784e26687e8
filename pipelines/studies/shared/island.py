"""What the studies of islands share: their options, their stretch and their figures."""

from dataclasses import replace
from datetime import timedelta
from typing import Annotated

from pydantic import AfterValidator

from wattahead.errors import suggest
from wattahead.features.clock import DAY
from wattahead.models.estimators.catalogue import ENSEMBLE, FORECASTERS
from wattahead.mpc.result import Result
from wattahead.pipelines import times
from wattahead.pipelines.config.section import Section
from wattahead.pipelines.storage.output import Figures
from wattahead.pipelines.studies.shared.inputs import Inputs
from wattahead.pipelines.studies.shared.powers import FEWEST_DAYS, Powers

_MOST_HISTORY = 90 * DAY


def _known(name: str) -> str:
    if name not in (names := [each for each in FORECASTERS if each != ENSEMBLE]):
        raise ValueError(suggest(name, names).rstrip("."))
    return name


Forecaster = Annotated[str, AfterValidator(_known)]


class Options(Section):
    """What every island study takes from `--components`."""

    forecaster: Forecaster = "ridge"


def picked(run: Result, *names: str) -> Figures:
    """These figures and those that every case has, without the solvers' rounding errors."""
    always = (
        "unserved_kwh",
        "curtailed_kwh",
        "generator_kwh",
        "plan_ms",
        "plan_cpu_ms",
        "fallbacks",
    )
    return {name: round(float(run.metrics[name]), 6) for name in (*names, *always)}


def series(inputs: Inputs, step: timedelta, length: timedelta) -> Powers:
    """Without `--from` and `--to`, `length` from 8 April, or else the last that is measured."""
    site = inputs.site
    data = site.measurements()
    measured = times.measured(site, data)
    earliest, latest = measured[0] + FEWEST_DAYS * DAY, measured[-1] - DAY - length
    aprils = (times.instant(site, f"{year}-04-08") for year in measured.year.unique())
    start = next((t for t in aprils if earliest <= t <= latest), latest.floor("D"))
    start = max(start, measured[0])
    span = times.period(site, data, *inputs.stretch or (start, start + length))
    first = span[0] - min(_MOST_HISTORY, (span[0] - measured[0]) // DAY * DAY)
    powers = Powers.of(site, data[first:], span, step)
    return replace(powers, data=powers.data[: powers.steps[-1] + DAY])
