"""The report of the study `degradation`."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go

from wattahead.mpc.result import Result
from wattahead.pipelines.reports.kit import Section, Table, metrics_table, write_report
from wattahead.pipelines.storage.output import Metrics
from wattahead.pipelines.studies.shared.plots import lines
from wattahead.pipelines.studies.shared.series import StudySeries

_COLUMNS = {
    "net_cost": ("Net cost ($)", ",.2f"),
    "bill": ("Grid cost less PV credit ($)", ",.2f"),
    "fade_cost": ("Capacity lost ($)", ",.2f"),
    "cell_fade_pct": ("Fade of the cells (%)", ".2f"),
    "fade_pct": ("Fade by rainflow (%)", ".2f"),
    "plan_ms": ("A plan (ms)", ".2f"),
}
_SWEEPS = {
    "horizon_hours": "Horizon (h)",
    "update_hours": "Update period (h)",
    "error": "Forecast error, times the base case's",
    "wear_cost": "Cost of capacity, times the base case's",
    "load": "Load, times the base case's",
    "pv_credit": "PV credit, times the base case's",
}


def write_degradation_report(
    path: Path,
    series: StudySeries,
    cases: Mapping[str, Metrics],
    runs: Mapping[str, Result],
    sweeps: pd.DataFrame,
) -> None:
    best = min(cases, key=lambda case: cases[case]["net_cost"])
    answer = (
        f"{best} has the lowest net cost, ${cases[best]['net_cost']:,.2f}. The paper's MPC has "
        f"${cases['paper-mpc']['net_cost']:,.2f}, and load levelling "
        f"${cases['load-levelling']['net_cost']:,.2f}."
    )
    clock = series.clock
    hour = clock.hour + clock.minute / 60

    def mean_day(column: str, title: str) -> go.Figure:
        means = {case: run.trajectory[column].groupby(hour).mean() for case, run in runs.items()}
        return lines("Hour of the day", title, {c: (m.index, m) for c, m in means.items()})

    days = {c: run.costs.sum(axis=1).groupby(clock.normalize()).sum() for c, run in runs.items()}
    running = lines("", "Bill so far ($)", {c: (d.index, d.cumsum()) for c, d in days.items()})
    tables = {
        name: rows.pivot(index="value", columns="case", values="net_cost")[list(cases)]
        for name, rows in sweeps.groupby("sweep")
    }
    swept = [
        lines(title, "Net cost ($)", {c: (cost.index, cost) for c, cost in tables[name].items()})
        .update_traces(mode="lines+markers")
        .update_layout(height=280)
        for name, title in _SWEEPS.items()
    ]
    sections = [
        Section("Cost and fade", "", [metrics_table("Case", cases, _COLUMNS, best), running]),
        Section(
            "Beside the paper",
            "It gives its results as plots without numbers, so its claims are set beside ours.",
            [_claims(cases, tables)],
        ),
        Section(
            "The mean day",
            "Import costs double from 16:00 to 20:00.",
            [mean_day("soc", "State of charge"), mean_day("grid_kw", "Grid power (kW)")],
        ),
        Section("Sweeps", "Each over four weeks across the period, or all of a short one.", swept),
    ]
    title = f"Ageing cells at {series.source.name}"
    period = f"{clock[0]:%Y-%m-%d} to {clock[-1]:%Y-%m-%d}, with generated forecast errors"
    write_report(path, title, period, answer, sections, series.warnings)


def _claims(cases: Mapping[str, Metrics], sweeps: Mapping[str, pd.DataFrame]) -> Table:
    theirs = pd.DataFrame(cases).T.drop(index="mpc")
    by_error = sweeps["error"].iloc[-1] - sweeps["error"].iloc[0]
    by_wear = (sweeps["wear_cost"].iloc[-1] - sweeps["wear_cost"].iloc[0])[theirs.index]
    rows = [
        ("Cheapest of its three", "paper-mpc", theirs["net_cost"].idxmin()),
        ("Dearest", "load-levelling", theirs["net_cost"].idxmax()),
        ("Most fade", "peak-shifting", theirs["cell_fade_pct"].idxmax()),
        ("Hurt most by a dearer battery", "peak-shifting", by_wear.idxmax()),
        ("Hurt more by errors", "peak-shifting", by_error[["peak-shifting", "paper-mpc"]].idxmax()),
        ("Its MPC's best horizon", "18 h", f"{sweeps['horizon_hours']['paper-mpc'].idxmin():g} h"),
        ("Its best update period", "0.5 h", f"{sweeps['update_hours']['paper-mpc'].idxmin():g} h"),
        (
            "Cheapest with no PV credit",
            "about equal",
            sweeps["pv_credit"].loc[0, theirs.index].idxmin(),
        ),
    ]
    return Table(["", "Paper", "Here"], rows)
