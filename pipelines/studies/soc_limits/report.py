"""The report of the study `soc-limits`."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from wattahead.mpc.assets.battery import Battery
from wattahead.pipelines.reports import kit
from wattahead.pipelines.reports.accuracy import describe_period
from wattahead.pipelines.storage.output import Metrics
from wattahead.pipelines.studies.shared.plots import lines
from wattahead.pipelines.studies.shared.series import StudySeries

_PAPER = {
    "fixed-limits": {"paper_pct": 11.77, "paper_kw": 5.8},
    "polytope": {"paper_pct": 0.0, "paper_kw": 0.0},
}
_COLUMNS = {
    "violation_pct": ("Minutes past a limit (%)", ".2f"),
    "largest_excess_kw": ("Largest excess (kW)", ".2f"),
    "unserved_kwh": ("Unserved (kWh)", ".2f"),
    "curtailed_kwh": ("Curtailed (kWh)", ".1f"),
    "fuel_cell_cost": ("Fuel cell's cost", ".1f"),
    "plan_ms": ("Time a plan (ms)", ".0f"),
}
_BESIDE = {"paper_pct": ("Paper (%)", ".2f"), "paper_kw": ("Paper's excess (kW)", ".2f")}
_INSTANT_HOURS = 1e-9


def write_limits_report(
    path: Path,
    series: StudySeries,
    battery: Battery,
    cases: Mapping[str, Metrics],
    trajectories: Mapping[str, pd.DataFrame],
) -> None:
    perfect = {name: cases[name] | paper for name, paper in _PAPER.items()}
    real = {name: found for name, found in cases.items() if name not in _PAPER}
    answer = (
        f"With fixed limits the battery was past its true ones for "
        f"{cases['fixed-limits']['violation_pct']:.2f}% of the time, and with the polytope for "
        f"{cases['polytope']['violation_pct']:.2f}%. With real forecasts the polytope had "
        f"{cases['polytope-forecast']['violation_pct']:.2f}%, and tightened "
        f"{cases['polytope-tightened']['violation_pct']:.2f}%."
    )

    def over_time(column: str, title: str, names: Mapping[str, Metrics]) -> go.Figure:
        return lines("", title, {n: (series.clock, trajectories[n][column]) for n in names})

    powers = ("pv", "load", "battery", "fuel_cell", "curtailed")
    flows = {name: (series.clock, trajectories["polytope"][f"{name}_kw"]) for name in powers}
    sections = [
        kit.Section(
            "Perfect forecasts, as in the paper",
            "Each dot is a half hour's mean power, at the charge with which it ended.",
            [
                kit.metrics_table("Case", perfect, _COLUMNS | _BESIDE),
                _polytope(battery, {name: trajectories[name] for name in perfect}),
                over_time("soc", "Charge", perfect),
            ],
        ),
        kit.Section("Powers with the polytope", "Positive is discharge.", [lines("", "kW", flows)]),
        kit.Section(
            "Real forecasts",
            "The controller does not see the half hour that it decides.",
            [
                kit.metrics_table("Case", real, _COLUMNS),
                over_time("excess_kw", "Largest excess (kW)", real),
            ],
        ),
    ]
    title = f"Power limits that depend on charge, on the series of {series.source.name}"
    period = describe_period(series.source, series.steps)
    kit.write_report(path, title, period, answer, sections, series.warnings)


def _polytope(battery: Battery, trajectories: Mapping[str, pd.DataFrame]) -> go.Figure:
    figure = go.Figure(layout={"xaxis_title": "Charge", "yaxis_title": "Battery (kW)"})
    for name, table in trajectories.items():
        figure.add_scatter(x=table["soc"], y=table["battery_kw"], name=name, mode="markers")
    socs = np.linspace(battery.min_soc + 1e-6, battery.max_soc - 1e-6, 200)
    least, most = np.transpose([battery.power_range_kw(soc, _INSTANT_HOURS) for soc in socs])
    x, y = np.r_[socs, socs[::-1], socs[0]], np.r_[most, least[::-1], most[0]]
    figure.add_scatter(x=x, y=y, name="limits", mode="lines", line_color=kit.INK)
    return kit.styled(figure, 420).update_layout(hovermode="closest")
