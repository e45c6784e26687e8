"""The report of the study `pv-battery`."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from wattahead.features.clock import DAY
from wattahead.mpc.physics.ageing import cycles
from wattahead.pipelines.reports.kit import (
    COLOURS,
    Section,
    bars,
    metrics_table,
    styled,
    write_report,
)
from wattahead.pipelines.storage.output import Metrics
from wattahead.pipelines.studies.shared.plots import lines
from wattahead.pipelines.studies.shared.series import StudySeries

# Table 6.4: self-consumption, peak reduction and a year's fade.
_THESIS = {
    "self-consumption": (54.60, 49.72, 3.94),
    "ideal": (54.32, 80.38, 3.71),
    "plain": (52.73, 72.96, 3.65),
    "tightened": (52.71, 74.28, 3.73),
}
_COLUMNS = {
    "self_consumption_pct": ("Self-consumed (%)", ".1f"),
    "thesis_self_consumption": ("Thesis", ".1f"),
    "feed_in_pct": ("Fed in (% of PV)", ".1f"),
    "peak_reduction_pct": ("Peak reduction (%)", ".1f"),
    "thesis_peak_reduction": ("Thesis", ".1f"),
    "annual_fade_pct": ("Fade in a year (%)", ".2f"),
    "thesis_fade": ("Thesis", ".2f"),
    "plan_ms": ("A plan (ms)", ".1f"),
}
_SWEEP_COLUMNS = {key: column for key, column in _COLUMNS.items() if key.endswith("_pct")}
_THESIS_KEYS = [key for key in _COLUMNS if key.startswith("thesis_")]
_REAL = ("plain", "tightened", "feed-in-limit")


def write_pv_battery_report(
    path: Path,
    series: StudySeries,
    cases: Mapping[str, Metrics],
    runs: Mapping[str, pd.DataFrame],
    by_weight: Mapping[int, Metrics],
) -> None:
    beside = {
        case: found | dict(zip(_THESIS_KEYS, _THESIS.get(case, ()), strict=False))
        for case, found in cases.items()
    }
    best = max(_REAL, key=lambda case: cases[case]["peak_reduction_pct"])
    answer = (
        f"With real forecasts, {best} cuts the daily peak of feed-in by "
        f"{cases[best]['peak_reduction_pct']:.1f}% for "
        f"{cases[best]['self_consumption_loss_pct']:.1f}% less "
        "self-consumption than the rule. The thesis found 74.3% for 3.5%."
    )
    grid = {case: run["grid_kw"] for case, run in runs.items()}
    edge, hours = series.pv_peak_kw, series.step / pd.Timedelta(hours=1)
    by_power = _histogram("Grid power (kW)", "Hours", grid, np.linspace(-edge, edge, 13), hours)
    charges = {case: run["soc"] for case, run in runs.items()}
    counted = {case: cycles(soc.to_numpy()) for case, soc in charges.items()}
    depths = {case: found["depth"] for case, found in counted.items()}
    counts = {case: found["count"] for case, found in counted.items()}
    by_depth = _histogram(
        "Depth of the cycle", "Cycles", depths, np.linspace(0.05, 0.85, 9), counts
    )
    rows = {str(weight): found for weight, found in by_weight.items()}
    reductions = {case: found["peak_reduction_pct"] for case, found in cases.items()}
    colours = [COLOURS[0] if case == best else COLOURS[-1] for case in cases]
    sections = [
        Section(
            "Beside the thesis",
            "Peak reduction is the mean over the days, against no battery. Fade is for a new "
            "battery that is used like this for a year. The feed-in limits are not in the thesis.",
            [
                bars(reductions, "Peak reduction (%)", colours, ".1f"),
                metrics_table("Case", beside, _COLUMNS, best),
            ],
        ),
        Section("The day with the most PV", "Negative is feed-in.", [_sunniest(series, runs)]),
        Section(
            "Dwell time by charge level",
            "Time near full charge ages a battery most.",
            [_histogram("State of charge", "Hours", charges, np.linspace(0.05, 0.95, 10), hours)],
        ),
        Section(
            "Dwell time by grid power",
            "Negative is feed-in. The scale is logarithmic.",
            [by_power.update_yaxes(type="log", dtick=1)],
        ),
        Section("Cycles", "By rainflow counting, without those of less than 5%.", [by_depth]),
        Section(
            "Self-consumption against fade",
            "The ideal case as the weight on the squared charge varies. The thesis uses 400.",
            [_trade_off(by_weight), metrics_table("Weight", rows, _SWEEP_COLUMNS)],
        ),
    ]
    clock, days = series.clock, len(series.steps) * series.step // DAY
    period = (
        f"{days} days from {clock[0]:%Y-%m-%d} to {clock[-1]:%Y-%m-%d}, after the training data"
    )
    title = f"PV and a battery at {series.source.name}"
    write_report(path, title, period, answer, sections, series.warnings)


def _histogram(
    x_title: str,
    y_title: str,
    values: Mapping[str, pd.Series],
    edges: np.ndarray,
    weights: float | Mapping[str, pd.Series],
) -> go.Figure:
    figure = go.Figure(layout={"xaxis_title": x_title, "yaxis_title": y_title})
    for case, each in values.items():
        weight = weights[case] if isinstance(weights, Mapping) else np.full(len(each), weights)
        heights = np.histogram(each, edges, weights=weight)[0]
        figure.add_bar(x=((edges[1:] + edges[:-1]) / 2).round(3), y=heights, name=case)
    return styled(figure)


def _sunniest(series: StudySeries, runs: Mapping[str, pd.DataFrame]) -> go.Figure:
    dates = series.clock.normalize()
    day = dates == runs["ideal"]["pv_kw"].groupby(dates).sum().idxmax()
    named = {case: (series.clock[day], run["grid_kw"][day]) for case, run in runs.items()}
    return lines("", "Grid power (kW)", named)


def _trade_off(by_weight: Mapping[int, Metrics]) -> go.Figure:
    x, y = (
        [found[k] for found in by_weight.values()]
        for k in ("self_consumption_pct", "annual_fade_pct")
    )
    figure = lines("Self-consumption (%)", "Fade in a year (%)", {"ideal": (x, y)})
    labels = {"text": list(map(str, by_weight)), "textposition": "top left", "cliponaxis": False}
    return figure.update_traces(mode="lines+markers+text", **labels).update_layout(showlegend=False)
