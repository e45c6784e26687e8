"""One page, table and summary for a fleet: which sites save most, drift or failed."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd
import plotly.graph_objects as go
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from wattahead.pipelines.reports.kit import (
    COLOURS,
    TARGET_COLOURS,
    Section,
    Table,
    Tone,
    bars,
    label,
    number,
    styled,
    write_report,
)
from wattahead.pipelines.reports.names import TARGETS, case_name
from wattahead.pipelines.storage.folders import file_name
from wattahead.pipelines.storage.output import csv_text, write_summary, write_text

METRICS = {
    "train": {f"{t}_rmse_kw": (f"{name} RMSE (kW)", ".3f") for t, name in TARGETS.items()},
    "retrain": {"promotions": ("Promotions", ".0f")},
    "backtest": {
        "savings": ("Saved", ",.2f"),
        "bill": ("Bill", ",.2f"),
        "score": ("Savings score", ".3f"),
        "days": ("Days", ".1f"),
    },
}
"""By command, each metric's heading and format."""
_SITES, _SCRIPT = "sites", "plotly.js"
_MOST_NAMED_BARS = 40
_TITLES = {
    "train": "Training of the fleet",
    "retrain": "Retraining of the fleet",
    "backtest": "What the fleet's batteries would have saved",
}


def site_folder(out: Path, site_name: str) -> Path:
    return out / _SITES / file_name(site_name)


def share_script(page: Path) -> None:
    """Make a site's report load Plotly, which is 5 MB, from the fleet's shared copy."""
    own, shared = f"<script>{get_plotlyjs()}</script>", f'<script src="../../{_SCRIPT}"></script>'
    write_text(page, page.read_text(encoding="utf-8").replace(own, shared))


def ranked(table: pd.DataFrame) -> pd.DataFrame:
    """Sorted by name, or with a `rank` by savings. No exchange rates are known, so each currency
    has its own ranks. Failed sites come last."""
    table = table.sort_values("site")
    if "savings" in table:
        table = table.sort_values(["currency", "savings"], ascending=[True, False], kind="stable")
        ranks = table.groupby("currency")["savings"].rank(method="min", ascending=False)
        table.insert(0, "rank", ranks.astype("Int64"))
    else:
        table = table.drop(columns="currency")
    return table.sort_values(
        "status", key=lambda s: s == "failed", kind="stable", ignore_index=True
    )


def sites_table(command: str, table: pd.DataFrame, linked: bool = False) -> Table:
    metrics = {k: v for k, v in METRICS[command].items() if table[k].notna().any()}
    first = ["Rank", "Currency"] if command == "backtest" else ["Result"]
    flagged = command != "train"
    header = ["Site", "Status", *first, *(heading for heading, _ in metrics.values())]
    rows = []
    for row in table.to_dict("records"):
        name = row["site"]
        if linked:
            address = quote(f"{_SITES}/{file_name(name)}/report.html")
            name = Markup('<a href="{}">{}</a>').format(address, name)
        if command == "backtest":
            lead = ["-" if pd.isna(row["rank"]) else str(row["rank"]), row["currency"] or "-"]
        else:
            lead = [row["result"] or "-"]
        cells = [number(row[key], spec) for key, (_, spec) in metrics.items()]
        rows.append([name, row["status"], *lead, *cells, *([_flag(row)] if flagged else [])])
    return Table(header + ["Flag"] * flagged, rows)


def _flag(row: Mapping[str, Any]) -> str:
    if row["drifting"]:
        return f"drift: {', '.join(row['drifting'].split())}"
    return "check data" if row["alerts"] else ""


def write_fleet_results(
    folder: Path, command: str, arguments: Mapping[str, Any], table: pd.DataFrame
) -> None:
    good = table[table["status"] != "failed"]
    if command == "backtest":
        write_text(folder / _SCRIPT, get_plotlyjs())
    write_text(folder / "sites.csv", csv_text(table))
    numbers = ["rank", *METRICS[command]] if "rank" in table else list(METRICS[command])
    metrics = table[numbers].astype(float).assign(failed=table["status"] == "failed")
    if command != "train":
        metrics["drifting"] = (table["drifting"] != "").where(table["status"] != "failed")
    cases = metrics.astype(float).to_dict("records")
    write_summary(folder, dict(zip(table["site"], cases, strict=True)))

    if command == "backtest":
        controller = case_name(arguments["controllers"][0])
        subtitle = f"{arguments['start']} to {arguments['end']}. Controller: {controller}."
        sections = [_savings(money, part) for money, part in good.groupby("currency")]
    else:
        subtitle = f"Data before {arguments['until']}" if arguments["until"] else "All data"
        title, plot = (
            ("Errors on held-out days", _errors) if command == "train" else ("Outcomes", _outcomes)
        )
        sections = (
            [Section(title, "", [plot(good), sites_table(command, good)])] if len(good) else []
        )
    texts = {
        "error": ("Failed", "Run the same command to try these again. It skips the others."),
        "alerts": (
            "Drift and sensors",
            "The champions are judged on the last measured week. Retraining mends drift once "
            "there are enough new days.",
        ),
        "cautions": ("Warnings", ""),
    }
    for column, (title, text) in texts.items():
        if rows := table.loc[table[column] != "", ["site", column]].to_numpy().tolist():
            sections.append(Section(title, text, [Table(["Site", "Message"], rows)]))
    tone: Tone = "good" if len(good) == len(table) else "doubtful" if len(good) else "bad"
    page, title = folder / "report.html", _TITLES[command]
    write_report(page, title, subtitle, answer(command, table), sections, tone=tone)


def answer(command: str, table: pd.DataFrame) -> str:
    good = table[table["status"] != "failed"]
    parts = [f"{len(good)} of {len(table)} sites {'is' if len(good) == 1 else 'are'} done."]
    if command == "backtest" and len(good):
        totals = good.groupby("currency")["savings"].sum()
        sums = [f"{number(total)} {money}".strip() for money, total in totals.items()]
        parts.append(f"The batteries saved {' and '.join(sums)}.")
    if command != "train" and len(good):
        drifting = int((good["drifting"] != "").sum())
        parts.append(f"Forecasts drift at {drifting or 'none'} of them.")
    return " ".join(parts)


def _site_axis(table: pd.DataFrame, title: str) -> dict[str, Any]:
    """The axis for bars at 1, 2, 3 and so on. It names the sites where there is room."""
    if len(table) > _MOST_NAMED_BARS:
        return {"title": title}
    names = [label(site[:24]) for site in table["site"]]
    return {"tickvals": list(range(1, len(table) + 1)), "ticktext": names}


def _errors(table: pd.DataFrame) -> go.Figure:
    figure, sites = go.Figure(), [label(site) for site in table["site"]]
    for target, name in TARGETS.items():
        if (errors_kw := table[f"{target}_rmse_kw"]).notna().any():
            colour = TARGET_COLOURS[target]
            figure.add_bar(x0=1, y=errors_kw, name=name, marker_color=colour, hovertext=sites)
    axis = _site_axis(table, "Sites, by name")
    return styled(figure).update_layout(showlegend=True, xaxis=axis, yaxis_title="RMSE (kW)")


def _outcomes(table: pd.DataFrame) -> go.Figure:
    promoted = table["promotions"] > 0
    counts = {
        "Sites with a new champion": promoted.sum(),
        "Sites that kept their champions": (~promoted).sum(),
        "Sites whose forecasts drift": (table["drifting"] != "").sum(),
    }
    figure = bars(counts, "Sites", [COLOURS[2], COLOURS[0], COLOURS[4]], ",.0f")
    return figure.update_xaxes(visible=False)


def _savings(money: str, table: pd.DataFrame) -> Section:
    figure = go.Figure()
    places = pd.Series(range(1, len(table) + 1), table.index)
    drifts = table["drifting"] != ""
    for name, chosen, colour in (
        ("No drift", ~drifts, COLOURS[0]),
        ("Forecasts drift", drifts, COLOURS[4]),
    ):
        part = table[chosen]
        figure.add_bar(
            x=places[chosen],
            y=part["savings"],
            width=0.8,
            name=name,
            marker_color=colour,
            hovertext=[label(site) for site in part["site"]],
        )
    styled(figure).update_layout(
        barmode="overlay",
        showlegend=bool(drifts.any()),
        xaxis=_site_axis(table, "Sites, by rank"),
        yaxis_title=label(f"Saved ({money})" if money else "Saved"),
    )
    return Section(
        f"Savings in {money}" if money else "Savings where no currency is stated",
        "Savings are against no battery. The score is their share of what hindsight allows, so it "
        "compares sites of any size and currency.",
        [figure, sites_table("backtest", table, linked=True)],
    )
