"""The report of the study `robust-droop`."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go

from wattahead.pipelines.reports import kit
from wattahead.pipelines.reports.accuracy import describe_period
from wattahead.pipelines.storage.output import Metrics
from wattahead.pipelines.studies.shared.plots import lines
from wattahead.pipelines.studies.shared.series import StudySeries

_COLUMNS = {
    "cost": ("Cost", ".1f"),
    "unserved_kwh": ("Unserved (kWh)", ".2f"),
    "generator_hours": ("Generator (h)", ".1f"),
    "generator_starts": ("Starts", ".1f"),
    "plan_ms": ("Time a plan (ms)", ".1f"),
}
_REGRET = {"regret": ("Regret", ".1f"), "largest_regret": ("Largest regret", ".1f")}
_PAPER = (
    "The paper gives no numbers. It finds that constant set-points cost almost the same as the "
    "prescient controller in every scenario, and clearly less than minimax away from the worst "
    "case. Regret is the cost above the prescient controller's. The table has the means."
)


def write_droop_report(
    path: Path,
    scenarios: StudySeries,
    measured: StudySeries,
    cases: Mapping[str, Metrics],
    swept: Mapping[str, Mapping[float, Metrics]],
    middle: Mapping[str, pd.DataFrame],
    count: int,
) -> None:
    def by_scenario(metric: str) -> go.Figure:
        numbers = list(range(count))
        named = {n: (numbers, [x[f"{metric}_s{s}"] for s in numbers]) for n, x in cases.items()}
        plot = lines("Scenario, from the worst to the best", metric.capitalize(), named)
        return plot.update_traces(mode="lines+markers")

    answer = (
        f"Over the {count} scenarios, constant set-points cost "
        f"{cases['constant-setpoints']['cost']:.1f} on average, minimax "
        f"{cases['minimax']['cost']:.1f} and the prescient controller "
        f"{cases['prescient']['cost']:.1f}."
    )
    table = middle["constant-setpoints"]
    powers = [n for n in ("pv", "wind", "load", "battery", "generator") if f"{n}_kw" in table]
    trade = go.Figure(layout={"xaxis_title": "Unserved (kWh)", "yaxis_title": "Cost"})
    rows: dict[str, Metrics] = {}
    for name, by_coverage in swept.items():
        labels = [f"{100 * coverage:g}%" if coverage else "" for coverage in by_coverage]
        x, y = ([each[key] for each in by_coverage.values()] for key in ("unserved_kwh", "cost"))
        trade.add_scatter(x=x, y=y, name=name, text=labels, mode="lines+markers+text")
        trade.data[-1].textposition = "middle left" if name == "minimax" else "top right"
        rows |= {f"{name} {a}": b for a, b in zip(labels, by_coverage.values(), strict=True)}
    trade = kit.styled(trade, 420)
    if not any(each["unserved_kwh"] for each in rows.values()):
        # All points would lie on one vertical line.
        costs = {n: (list(x), [each["cost"] for each in x.values()]) for n, x in swept.items()}
        del costs["prescient"]
        trade = lines("Coverage; no load was unserved", "Cost", costs)
        trade.update_traces(mode="lines+markers").update_xaxes(tickformat=".0%")
    sections = [
        kit.Section(
            "The paper's scenarios",
            _PAPER,
            [
                kit.metrics_table("Case", cases, _COLUMNS | _REGRET),
                by_scenario("cost"),
                by_scenario("regret"),
            ],
        ),
        kit.Section(
            "The middle scenario",
            "Powers under constant set-points, where positive is discharge; then the charge.",
            [
                lines("", "Per unit", {n: (scenarios.clock, table[f"{n}_kw"]) for n in powers}),
                lines("", "Charge", {n: (scenarios.clock, x["soc"]) for n, x in middle.items()}),
            ],
        ),
        kit.Section(
            "Calibrated bounds",
            f"The site's own series, from {describe_period(measured.source, measured.steps)} The "
            "coverage is the share of errors that the bounds of each forecast cover.",
            [trade.update_layout(hovermode="closest"), kit.metrics_table("Case", rows, _COLUMNS)],
        ),
    ]
    title = f"Robust unit commitment on the series of {scenarios.source.name}"
    warnings = list(dict.fromkeys(scenarios.warnings + measured.warnings))
    period = describe_period(scenarios.source, scenarios.steps)
    kit.write_report(path, title, period, answer, sections, warnings)
