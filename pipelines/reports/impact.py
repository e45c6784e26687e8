"""What each forecast is worth in money."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go

from wattahead.pipelines.config import Site
from wattahead.pipelines.reports.accuracy import describe_period
from wattahead.pipelines.reports.backtest import currency
from wattahead.pipelines.reports.kit import (
    Section,
    Table,
    label,
    metrics_table,
    number,
    styled,
    write_report,
)
from wattahead.pipelines.storage.output import Metrics

Cases = Mapping[str, Metrics]

_LOSSES = {
    "pv_error": "PV forecast error",
    "load_error": "Load forecast error",
    "wind_error": "Wind forecast error",
    "perfect_forecast": "All forecast error",
    "horizon": "Seeing one horizon only",
}


def _interval(found: Metrics, name: str) -> str:
    low, high = (found.get(f"{name}_{end}", math.nan) for end in ("low", "high"))
    return f"{number(low)}\N{NBSP}to\N{NBSP}{number(high)}" if math.isfinite(low) else "-"


def _verdict(found: Metrics) -> str:
    if not math.isfinite(found["extra_low"]):
        return "too few days"
    return (
        "dearer"
        if found["extra_low"] > 1e-9
        else "cheaper"
        if found["extra_high"] < -1e-9
        else "tie"
    )


def pairs_table(site: Site, cases: Cases) -> Table:
    """The cases are listed with the cheapest first."""
    ranked, money = dict(sorted(cases.items(), key=lambda case: case[1]["bill"])), currency(site)
    columns = {f"{target}_rmse_kw": (f"RMSE {target} (kW)", ".3f") for target in site.targets}
    columns |= {
        "bill": (f"Bill{money}", ",.2f"),
        "score": ("Score", ".3f"),
        "violations": ("Violations", ",.0f"),
        "extra": ("Over auto", ",.2f"),
    }
    table = metrics_table("Controller+forecaster", ranked, columns, "auto")
    rows = [
        [*row, *(("-", "-") if case == "auto" else (_interval(found, "extra"), _verdict(found)))]
        for row, (case, found) in zip(table.rows, ranked.items(), strict=True)
    ]
    return Table([*table.header, "95% interval", "Verdict"], rows, table.best)


def losses_table(site: Site, losses: Cases) -> Table:
    rows = [
        [
            _LOSSES[name],
            number(found["money"]),
            _interval(found, "money"),
            number(found["per_year"]),
        ]
        for name, found in losses.items()
    ]
    return Table(["Lost to", f"In this period{currency(site)}", "95% interval", "In a year"], rows)


def _points(figure: go.Figure, name: str, cases: Cases, x: str, **style: object) -> None:
    """Show how far each bill is above that of `auto`, with its confidence interval."""
    found = pd.DataFrame(cases).T.sort_values(x)
    bars = {
        "array": found["extra_high"] - found["extra"],
        "arrayminus": found["extra"] - found["extra_low"],
        "thickness": 1,
    }
    text = [label(case) for case in found.index]
    figure.add_scatter(x=found[x], y=found["extra"], error_y=bars, name=name, text=text, **style)


def _plot(site: Site, figure: go.Figure, title: str, tickformat: str = "") -> go.Figure:
    axes = {"title": title, "tickformat": tickformat}
    figure.update_layout(xaxis=axes, yaxis_title=label(f"Bill over auto's{currency(site)}"))
    return styled(figure, 320).update_layout(hovermode="closest")


def _accuracy_plot(site: Site, cases: Cases) -> go.Figure:
    figure, keys = go.Figure(), [f"{target}_rmse_kw" for target in site.targets]
    for controller in dict.fromkeys(case.split("+")[0] for case in cases if "+" in case):
        points = {
            case: found | {"rmse": math.hypot(*(found[key] for key in keys))}
            for case, found in cases.items()
            if case.startswith(f"{controller}+")
        }
        _points(figure, controller, points, "rmse", mode="markers", marker_size=9)
    return _plot(site, figure, "RMSE of all targets together (kW)")


def _error_plots(site: Site, errors: Cases, auto: Metrics) -> list[go.Figure]:
    bias, noise = go.Figure(), go.Figure()
    knobs = [(bias, target, f"{target}_bias") for target in site.targets]
    for figure, name, knob in [*knobs, (noise, "all targets", "noise")]:
        points = {case: found for case, found in errors.items() if knob in found}
        _points(figure, name, points | {"auto": auto | {knob: 0}}, knob)
    return [_plot(site, bias, "Injected bias", "+.0%"), _plot(site, noise, "Injected noise", ".0%")]


def _tightening_plot(site: Site, cases: Cases) -> go.Figure:
    found = pd.DataFrame(cases).T
    figure = go.Figure().add_scatter(
        x=found["violations"],
        y=found["bill"],
        text=[f"{share:.0%}" for share in found["coverage"]],
        mode="lines+markers+text",
        textposition="middle right",
    )
    span = [-0.5, 1.1 * found["violations"].max() + 1]
    figure.update_layout(
        xaxis={"title": "Violations (steps)", "range": span},
        yaxis_title=label(f"Bill{currency(site)}"),
    )
    return styled(figure, 320).update_layout(hovermode="closest")


def write_impact_report(
    path: Path,
    site: Site,
    steps: pd.DatetimeIndex,
    auto: str,
    tables: Mapping[str, Cases],
    warnings: Sequence[str],
) -> None:
    cases, losses, money = tables["cases"], tables["losses"], currency(site)
    perfect = losses["perfect_forecast"]

    def saved(amount: float) -> str:
        return f"{'saved' if amount >= 0 else 'lost'} {abs(amount):,.2f}{money}"

    answer = (
        f"Auto ({auto}) {saved(cases['auto']['savings'])} against no battery, and "
        f"{saved(cases['self-consumption']['extra'])} against self-consumption. A perfect forecast "
    ) + (
        f"would save {perfect['money']:,.2f}{money} more, or about "
        f"{perfect['per_year']:,.0f}{money} a year."
        if perfect["money"] > 0
        else "would not have lowered this period's bill."
    )
    bills = {
        "bill": (f"Bill{money}", ",.2f"),
        "score": ("Score", ".3f"),
        "violations": ("Violations", ",.0f"),
    }
    sizes = {
        "rule_savings": (f"Saved by self-consumption{money}", ",.2f"),
        "savings": ("By auto", ",.2f"),
        "perfect_savings": ("With a perfect forecast", ",.2f"),
        "score": ("Auto's score", ".3f"),
    }
    unbroken = not any(found["violations"] for found in tables["tightening"].values())
    sections = [
        Section(
            "Where the money goes",
            "What auto pays above the lowest bill that hindsight allows. A year is this period "
            "scaled up, so it holds only as far as these seasons are typical.",
            [losses_table(site, losses)],
        ),
        Section(
            "Each forecaster with each controller",
            "Intervals come from resampling blocks of days. A tie is a difference from auto that "
            "chance could explain.",
            [pairs_table(site, cases), _accuracy_plot(site, cases)],
        ),
        Section(
            "Bias and noise",
            "Auto's forecasts, spoilt on purpose. Noise lasts about three hours.",
            _error_plots(site, tables["errors"], cases["auto"]),
        ),
        Section(
            "The price of caution",
            "The share of errors that the plan keeps room for."
            + (" No limit was broken even without it." if unbroken else ""),
            [metrics_table("Controller", tables["tightening"], bills)]
            + ([] if unbroken else [_tightening_plot(site, tables["tightening"])]),
        ),
        Section("Shorter horizons", "", [metrics_table("Horizon", tables["horizons"], bills)]),
        Section(
            "Other battery sizes",
            "Power grows with capacity.",
            [metrics_table("Battery", tables["sizes"], sizes)],
        ),
    ]
    title = f"What forecasts are worth at {site.name}"
    write_report(path, title, describe_period(site, steps), answer, sections, warnings)
