"""The report of the study `hybrid-storage`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from wattahead.pipelines.reports import kit
from wattahead.pipelines.reports.accuracy import describe_period
from wattahead.pipelines.storage.output import Metrics
from wattahead.pipelines.studies.shared.plots import lines
from wattahead.pipelines.studies.shared.series import StudySeries

_MAIN = ("fuzzy", "ideal", "plain", "tightened")
_OTHERS = ("ideal-undivided", "plain-undivided", "ideal-linear", "plain-linear", "stochastic")
_TABLE_6_6 = {"fuzzy": (19.51, 8.28), "ideal": (9.27, 1.70), "plain": (10.58, 3.37)}
_ENERGY = {
    "curtailed_kwh": ("Curtailed (kWh)", ".2f"),
    "generator_kwh": ("Generated (kWh)", ".2f"),
    "unserved_kwh": ("Unserved (kWh)", ".2f"),
    "conversion_loss_kwh": ("Conversion losses (kWh)", ".1f"),
    "hydrogen_final_soc": ("Hydrogen at the end", ".0%"),
}
_WEAR = {
    "dwell_high_pct": ("Battery above 70% (% of time)", ".1f"),
    "mean_ramp_kw": ("Mean fuel-cell ramp (kW a step)", ".3f"),
    "largest_ramp_kw": ("Largest ramp (kW)", ".2f"),
    "supercapacitor_throughput_kwh": ("Through the supercapacitor (kWh)", ".1f"),
    "plan_ms": ("Time a plan (ms)", ".1f"),
}
_THESIS = {
    "thesis_curtailed": ("Thesis: curtailed", ".2f"),
    "thesis_generated": ("Thesis: generated", ".2f"),
}
_GAP = {
    "plans": ("Plans", ".0f"),
    "median_gap_pct": ("Over SCIP: median (%)", ".2f"),
    "largest_gap_pct": ("Largest (%)", ".2f"),
    "exact_cpu_ms": ("SCIP's plan (CPU ms)", ",.0f"),
    "exact_timeouts": ("Stopped at the time limit", ".0f"),
    "median_bound_gap_pct": ("Over the relaxation: median (%)", ".1f"),
    "largest_bound_gap_pct": ("Largest (%)", ".1f"),
}


def write_hybrid_report(
    path: Path,
    series: StudySeries,
    cases: Mapping[str, Metrics],
    trajectories: Mapping[str, pd.DataFrame],
    horizons_h: Sequence[int],
) -> None:
    main = {
        name: cases[name] | dict(zip(_THESIS, _TABLE_6_6.get(name, ()), strict=False))
        for name in (*_MAIN, *_OTHERS)
    }
    ideal, fuzzy = cases["ideal"], cases["fuzzy"]
    answer = (
        f"Ideal MPC curtailed {ideal['curtailed_kwh']:.2f} kWh and generated "
        f"{ideal['generator_kwh']:.2f}, where fuzzy control had {fuzzy['curtailed_kwh']:.2f} and "
        f"{fuzzy['generator_kwh']:.2f}."
    )

    def over_time(column: str, title: str) -> go.Figure:
        return lines("", title, {n: (series.clock, trajectories[n][column]) for n in _MAIN})

    def by_horizon(kind: str) -> dict[str, str]:
        return {f"{kind}, {h} h": f"{kind}-{h}h" for h in horizons_h} | {f"{kind}, 24 h": kind}

    powers = ("pv", "load", "battery", "hydrogen", "generator", "curtailed")
    flows = {name: (series.clock, trajectories["ideal"][f"{name}_kw"]) for name in powers}
    swept = {label: cases[n] for label, n in (by_horizon("ideal") | by_horizon("plain")).items()}
    gaps: dict[str, Metrics] = {}
    for key, value in ideal.items():
        if key.startswith("steps_"):
            _, count, name = key.split("_", 2)
            gaps.setdefault(count, {})[name] = value
    curtailed = {case: found["curtailed_kwh"] for case, found in main.items()}
    sections = [
        kit.Section(
            "Curtailment and generation",
            "The thesis's results are for its own week, whose data is not available. The undivided "
            "cases do not divide the weights on curtailment and the generator by their ratings. "
            "The linear cases plan with a price on fuel in place of the squares. The "
            "stochastic case does so too, over the real forecast's error paths.",
            [
                kit.bars(curtailed, "Curtailed (kWh)", [kit.COLOURS[0]] * len(main), ".1f"),
                kit.metrics_table("Case", main, _ENERGY | _THESIS),
            ],
        ),
        kit.Section(
            "Wear",
            "The thesis finds less time at high charge and smoother ramps under MPC.",
            [
                kit.metrics_table("Case", main, _WEAR),
                _dwell({name: trajectories[name] for name in _MAIN}),
                over_time("hydrogen_kw", "Fuel cell (kW)"),
            ],
        ),
        kit.Section(
            "The week",
            "Powers under ideal MPC, where positive is discharge, and the stores in each case.",
            [
                lines("", "kW", flows),
                over_time("soc", "Battery's charge"),
                over_time("hydrogen_soc", "Level of hydrogen"),
            ],
        ),
        kit.Section(
            "Horizon",
            "The thesis finds that 6 and 12 hours lose little.",
            [
                kit.metrics_table("Case", swept, _ENERGY),
                kit.metrics_table("Case", swept, _WEAR),
                _dwell({label: trajectories[n] for label, n in by_horizon("ideal").items()}),
            ],
        ),
        kit.Section(
            "Fast against exact",
            "How much more the fast plan costs, from states of the ideal week. Where SCIP was "
            "stopped, the true gap lies between the gap to its best plan and that to the "
            "relaxation. That bound is loose, since it may charge and discharge a store at once.",
            [kit.metrics_table("Steps", gaps, _GAP)],
        ),
    ]
    period = describe_period(series.source, series.steps)
    title = f"Battery, supercapacitor and hydrogen on the series of {series.source.name}"
    kit.write_report(path, title, period, answer, sections, series.warnings)


def _dwell(trajectories: Mapping[str, pd.DataFrame]) -> go.Figure:
    levels = np.linspace(0.1, 0.9, 9)
    figure = go.Figure(layout={"xaxis_title": "Battery's charge", "yaxis_title": "Time (%)"})
    for name, table in trajectories.items():
        counts = np.histogram(table["soc"], np.append(levels - 0.05, 0.95))[0]
        figure.add_bar(x=levels, y=100 * counts / len(table), name=name)
    return kit.styled(figure)
