"""Battery power limits that depend on the charge, in an island (Gomez Ancas, Hans and Schulz)."""

from dataclasses import replace
from datetime import timedelta
from typing import Annotated, Any

from pydantic import Field

from wattahead.errors import InputError
from wattahead.features.clock import DAY
from wattahead.pipelines.backtesting.replay import Case
from wattahead.pipelines.config.system import controller_of
from wattahead.pipelines.progress import progress
from wattahead.pipelines.reports.soc_limits import write_limits_report
from wattahead.pipelines.storage.output import Figures
from wattahead.pipelines.studies.shared import island
from wattahead.pipelines.studies.shared.inputs import Inputs
from wattahead.pipelines.studies.shared.powers import Powers

READS = ("components", "site", "stretch")

STEP, BASE_KW, PV_KW = timedelta(minutes=30), 10.0, 45.0
_A_STEP = 2
"""Table I's costs are for a step and per unit, and a site file's for an hour and in kW."""
_LOAD_KW = 15.0, 45.0
"""Remark 2 puts the load between the battery's rating and the PV's."""


class Options(island.Options):
    coverage: Annotated[float, Field(gt=0, lt=1)] = 0.9


def _line(per_pct: float, at_empty_kw: float) -> dict[str, float]:
    return {"at_empty_kw": at_empty_kw, "at_full_kw": at_empty_kw + 100 * per_pct}


def tables(polytope: bool) -> dict[str, Any]:
    """Table I and figure 3 as a site file."""
    lines = {
        "discharge_lines": [_line(0.66, -4.81), _line(0.05, 19.53)],
        "charge_lines": [_line(-0.28, 25.77), _line(0.01, 5.21)],
    }
    return {
        "pv": {"peak_kw": PV_KW},
        "grid": {"connected": False, "unserved_cost_per_kwh": 1e3},
        "battery": {
            "capacity_kwh": 2.28 * BASE_KW,
            "max_charge_kw": 5.9,
            "max_discharge_kw": 15.0,
            "charge_efficiency": 1.0,
            "discharge_efficiency": 1.0,
            "min_soc": 0.1131,
            "max_soc": 0.865,
            "initial_soc": 1.5 / 2.28,
            "power_weight": 0.1 / BASE_KW**2 * _A_STEP,
            "value_per_kwh": 0.0,
            "guards_lines": False,
            **(lines if polytope else {}),
        },
        "generator": {
            "name": "fuel_cell",
            "min_kw": 2.0,
            "max_kw": 45.0,
            "cost_per_kwh": 4.56 / BASE_KW * _A_STEP,
            "cost_per_hour": 0.13 * _A_STEP,
            "cost_per_switch": 0.2,
            "auto_start": False,
        },
        "control": {
            "curtailment_weight": 1 / BASE_KW**2 * _A_STEP,
            "curtailment_from": "rating",
            "discount": 0.9,
            "droop": {"pv": 0.0},
            "plant_step": "1min",
            "solver": "exact",
        },
    }


def run(inputs: Inputs) -> dict[str, Figures]:
    options = inputs.read(Options, Options())
    series = _scaled(island.series(inputs, STEP, 2 * DAY))
    site = series.site(6 * STEP, tables(polytope=True))
    knowing = series.replay(site)
    battery = knowing.system.battery
    # The plant has the polytope, whether or not the controller is told of it.
    blind = replace(series.replay(series.site(6 * STEP, tables(False))), physics=lambda _: battery)
    perfect, real = series.perfect(site), series.forecasts(site, options.forecaster)
    kinds = {
        "": Case(controller_of(site, "mpc"), perfect),
        "-forecast": Case(controller_of(site, "mpc"), real),
        "-tightened": Case(controller_of(site, "tightened-mpc", options.coverage), real),
    }
    cases = [
        (name + kind, replay, case)
        for kind, case in kinds.items()
        for name, replay in (("fixed-limits", blind), ("polytope", knowing))
    ]
    runs = {name: replay.run(case) for name, replay, case in progress(cases, "Planning")}
    found = {
        name: island.picked(each, "violation_pct", "largest_excess_kw", "fuel_cell_cost")
        | {"largest_excess_pu": float(each.metrics["largest_excess_kw"]) / BASE_KW}
        for name, each in runs.items()
    }
    trajectories = {name: each.trajectory for name, each in runs.items()}
    write_limits_report(inputs.folder / "report.html", series, battery, found, trajectories)
    return found


def _scaled(series: Powers) -> Powers:
    least, most = series.past["load_kw"].quantile([0.01, 0.99])
    if not least < most:
        raise InputError(f"{series.source.path}: load_kw does not vary. Use a measured load.")
    peak_kw = series.pv_peak_kw
    share = ((series.data["load_kw"] - least) / (most - least)).clip(0, 1)
    return series.with_columns(
        pv_kw=PV_KW * (series.data["pv_kw"] / peak_kw).clip(0, 1),
        load_kw=_LOAD_KW[0] + share * (_LOAD_KW[1] - _LOAD_KW[0]),
    )
