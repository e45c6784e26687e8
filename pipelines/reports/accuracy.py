"""Forecasts against what happened."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from wattahead.features.clock import wall_clock
from wattahead.models.metrics import Assessment
from wattahead.pipelines.config import Site
from wattahead.pipelines.reports.kit import (
    COLOURS,
    INK,
    Section,
    metrics_table,
    styled,
    write_report,
)

SHOWN_DAYS = 7
_COLUMNS = {
    "rmse_kw": ("RMSE (kW)", ".3f"),
    "mae_kw": ("Mean absolute error (kW)", ".3f"),
    "window_error_pct": ("Error of a horizon's energy (%)", ".1f"),
    "coverage": ("Inside the 90% band", ".1%"),
    "pinball_ratio": ("Pinball loss against a constant band", ".2f"),
}


def describe_period(site: Site, times: pd.DatetimeIndex) -> str:
    first, last = wall_clock(times[[0, -1]], site.timezone)
    return f"{first:%d %b %Y} to {last:%d %b %Y}. Times are in {site.timezone}."


def accuracy_sections(site: Site, assessed: Mapping[str, Assessment]) -> list[Section]:
    scores = {f"{target} ({each.forecaster})": each.metrics() for target, each in assessed.items()}
    leads = np.arange(1, site.horizon_steps + 1) * site.step_hours
    errors, coverage = go.Figure(), go.Figure()
    for target, each in assessed.items():
        errors.add_scatter(x=leads, y=each.rmse_by_lead(), name=target)
        coverage.add_scatter(x=leads, y=each.coverage_by_lead(), name=target)
    errors.update_layout(
        xaxis_title="Lead (h)", yaxis={"title": "RMSE (kW)", "rangemode": "tozero"}
    )
    coverage.update_layout(xaxis_title="Lead (h)", yaxis={"tickformat": ".0%", "range": [0.5, 1]})
    coverage.add_hline(0.9, line_dash="dot")
    return [
        Section(
            "Forecasts against what happened",
            "The table covers forecasts from every full hour. The plots join one horizon to the "
            "next, over the first week.",
            [
                metrics_table("Target", scores, _COLUMNS),
                *(_fan(site, *item) for item in assessed.items()),
            ],
        ),
        Section("Error by lead", "", [styled(errors, 280)]),
        Section(
            "Coverage",
            "The share of measurements inside the 90% band; for PV, in daylight.",
            [styled(coverage, 280)],
        ),
    ]


def _fan(site: Site, target: str, each: Assessment) -> go.Figure:
    rows = np.arange(len(each.origins))[
        : 24 * SHOWN_DAYS : max(1, round(site.horizon_steps * site.step_hours))
    ]
    horizons = [
        pd.date_range(o, periods=site.horizon_steps, freq=site.step) for o in each.origins[rows]
    ]
    x = wall_clock(horizons[0].append(horizons[1:]), site.timezone)
    low, _, high = each.quantiles_kw[:, rows].reshape(3, -1)
    figure = go.Figure().update_layout(yaxis_title=f"{target} (kW)")
    figure.add_scatter(x=x, y=low, line_width=0, name="q05", showlegend=False)
    figure.add_scatter(
        x=x, y=high, line_width=0, name="90% band", fill="tonexty", fillcolor="rgba(0,114,178,0.2)"
    )
    figure.add_scatter(x=x, y=each.mean_kw[rows].ravel(), name="forecast", line_color=COLOURS[0])
    figure.add_scatter(
        x=x, y=each.actual_kw[rows].ravel(), name="actual", line={"color": INK, "width": 1}
    )
    return styled(figure.update_traces(mode="lines"), 280)


def write_evaluation_report(
    path: Path, site: Site, assessed: Mapping[str, Assessment], warnings: Sequence[str]
) -> None:
    scores = {target: each.metrics() for target, each in assessed.items()}
    answer = " ".join(
        f"The {target} forecast's RMSE is {found['rmse_kw']:.3f} kW, and its 90% band held "
        f"{found['coverage']:.0%}."
        for target, found in scores.items()
    )
    period = describe_period(site, assessed["load"].origins)
    write_report(
        path,
        f"Forecasts for {site.name}",
        period,
        answer,
        accuracy_sections(site, assessed),
        warnings,
    )
