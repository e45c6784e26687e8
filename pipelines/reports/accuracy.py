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
    TARGET_COLOURS,
    Section,
    metrics_table,
    styled,
    write_report,
)
from wattahead.pipelines.reports.names import TARGETS, forecaster_name, target_in_sentence

SHOWN_DAYS = 7
_COLUMNS = {
    "rmse_kw": ("RMSE (kW)", ".3f"),
    "mae_kw": ("Mean absolute error (kW)", ".3f"),
    "window_error_pct": ("Error in energy (%)", ".1f"),
    "coverage": ("Inside the 90% band", ".1%"),
    "pinball_ratio": ("Relative pinball loss", ".2f"),
}


def describe_period(site: Site, times: pd.DatetimeIndex) -> str:
    first, last = wall_clock(times[[0, -1]], site.timezone)
    return f"{first.day} {first:%b %Y} to {last.day} {last:%b %Y}. Times are in {site.timezone}."


def accuracy_sections(site: Site, assessed: Mapping[str, Assessment]) -> list[Section]:
    scores = {
        f"{TARGETS[target]}, by {forecaster_name(each.forecaster)}": each.metrics()
        for target, each in assessed.items()
    }
    # Forecasts start on the hour, so single steps would show the site's habits within the hour.
    hours = np.ceil((np.arange(1, site.horizon_steps + 1) * site.step_hours).round(6))
    errors, coverage = go.Figure(), go.Figure()
    for target, each in assessed.items():
        line = {"name": TARGETS[target], "line_color": TARGET_COLOURS[target]}
        rmse_kw = pd.Series(each.rmse_by_lead() ** 2).groupby(hours).mean() ** 0.5
        shares = pd.Series(each.coverage_by_lead()).groupby(hours).mean()
        errors.add_scatter(x=rmse_kw.index, y=rmse_kw, **line)
        coverage.add_scatter(x=shares.index, y=shares, **line)
    lowest = np.nanmin([1, *(share for each in coverage.data for share in each.y)])
    errors.update_layout(
        xaxis_title="Hours ahead", yaxis={"title": "RMSE (kW)", "rangemode": "tozero"}
    )
    coverage.update_layout(
        xaxis_title="Hours ahead", yaxis={"tickformat": ".0%", "range": [min(0.5, lowest), 1]}
    )
    coverage.add_hline(0.9, line_dash="dot")
    return [
        Section(
            "Forecasts against what happened",
            "The first week, with each forecast shown until its horizon ends.",
            [_fan(site, *item) for item in assessed.items()],
        ),
        Section(
            "Forecast errors",
            "These cover the forecasts from every full hour of the period. The error in energy is "
            "that of a whole horizon. A relative pinball loss under 1 means that the band is "
            "better than the best one of constant width.",
            [metrics_table("Forecast", scores, _COLUMNS), styled(errors, 280)],
        ),
        Section(
            "How often the band held",
            "The share of measurements inside the 90% band. For PV, only daylight counts.",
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
    figure = go.Figure().update_layout(yaxis_title=f"{TARGETS[target]} (kW)")
    figure.add_scatter(x=x, y=low, line_width=0, name="Lower bound", showlegend=False)
    figure.add_scatter(
        x=x, y=high, line_width=0, name="90% band", fill="tonexty", fillcolor="rgba(0,114,178,0.2)"
    )
    figure.add_scatter(x=x, y=each.mean_kw[rows].ravel(), name="Forecast", line_color=COLOURS[0])
    figure.add_scatter(
        x=x, y=each.actual_kw[rows].ravel(), name="Measured", line={"color": INK, "width": 1}
    )
    return styled(figure.update_traces(mode="lines"), 280)


def write_evaluation_report(
    path: Path, site: Site, assessed: Mapping[str, Assessment], warnings: Sequence[str]
) -> None:
    scores = {target: each.metrics() for target, each in assessed.items()}
    answer = " ".join(
        f"The {target_in_sentence(target)} forecast's RMSE is {found['rmse_kw']:.3f} kW, and its "
        f"90% band held {found['coverage']:.0%} of the measurements."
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
