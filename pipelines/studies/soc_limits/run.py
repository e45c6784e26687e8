"""Run the cases of the study `soc-limits`."""

from dataclasses import replace
from typing import Annotated

from pydantic import Field

from wattahead.errors import InputError
from wattahead.features.clock import DAY
from wattahead.pipelines.backtesting.replay import Case
from wattahead.pipelines.config.system import controller_of
from wattahead.pipelines.progress import progress
from wattahead.pipelines.storage.output import Metrics
from wattahead.pipelines.studies.shared import island
from wattahead.pipelines.studies.shared.inputs import StudyInputs
from wattahead.pipelines.studies.shared.options import ForecastOptions
from wattahead.pipelines.studies.shared.series import StudySeries
from wattahead.pipelines.studies.shared.site_file import SiteFile
from wattahead.pipelines.studies.soc_limits.report import write_limits_report

READS = ("components", "site", "period")

SITE = SiteFile.beside(__file__)
_PER_UNIT_KW = 10.0
_LOAD_KW = 15.0, 45.0
"""Remark 2 puts the load between the battery's rating and the PV's."""


class Options(ForecastOptions):
    coverage: Annotated[float, Field(gt=0, lt=1)] = 0.9


def run(inputs: StudyInputs) -> dict[str, Metrics]:
    options = inputs.read(Options)
    series = _scaled(island.series(inputs, SITE.step, 2 * DAY))
    site = series.site(SITE)
    polytope = series.replay(site)
    battery = polytope.system.battery
    # The simulated battery has the polytope, whether or not the controller is told of it.
    fixed = series.site(SITE.changed(battery={"charge_lines": None, "discharge_lines": None}))
    fixed_limits = replace(series.replay(fixed), physics=lambda _: battery)
    perfect, real = series.perfect(site), series.forecasts(site, options.forecaster)
    kinds = {
        "": Case(controller_of(site, "mpc"), perfect),
        "-forecast": Case(controller_of(site, "mpc"), real),
        "-tightened": Case(controller_of(site, "tightened-mpc", options.coverage), real),
    }
    cases = [
        (name + kind, replay, case)
        for kind, case in kinds.items()
        for name, replay in (("fixed-limits", fixed_limits), ("polytope", polytope))
    ]
    runs = {name: replay.run(case) for name, replay, case in progress(cases, "Planning")}
    found = {
        name: island.selected_metrics(each, "violation_pct", "largest_excess_kw", "fuel_cell_cost")
        | {"largest_excess_pu": float(each.metrics["largest_excess_kw"]) / _PER_UNIT_KW}
        for name, each in runs.items()
    }
    trajectories = {name: each.trajectory for name, each in runs.items()}
    write_limits_report(inputs.folder / "report.html", series, battery, found, trajectories)
    return found


def _scaled(series: StudySeries) -> StudySeries:
    """The series with the paper's PV rating and its range of load."""
    least, most = series.past["load_kw"].quantile([0.01, 0.99])
    if not least < most:
        raise InputError(f"{series.source.path}: load_kw does not vary. Use a measured load.")
    peak_kw = series.pv_peak_kw
    share = ((series.data["load_kw"] - least) / (most - least)).clip(0, 1)
    return series.with_columns(
        pv_kw=SITE["pv"]["peak_kw"] * (series.data["pv_kw"] / peak_kw).clip(0, 1),
        load_kw=_LOAD_KW[0] + share * (_LOAD_KW[1] - _LOAD_KW[0]),
    )
