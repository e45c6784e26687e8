"""What each forecast is worth in money."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go

from wattahead.pipelines.config import Site
from wattahead.pipelines.reports.accuracy import describe_period
from wattahead.pipelines.reports.backtest import currency, in_money
from wattahead.pipelines.reports.kit import (
    COLOURS,
    PALE,
    TARGET_COLOURS,
    Section,
    Table,
    bars,
    label,
    metrics_table,
    number,
    styled,
    write_report,
)
from wattahead.pipelines.reports.names import TARGETS, case_name, forecaster_name, with_case_names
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
    ranked = dict(sorted(cases.items(), key=lambda case: case[1]["bill"]))
    columns = {
        "bill": (in_money(site, "Bill"), ",.2f"),
        "extra": ("Over auto", ",.2f"),
        "score": ("Savings score", ".3f"),
        "violations": ("Violations", ",.0f"),
    }
    columns |= {f"{t}_rmse_kw": (f"{TARGETS[t]} RMSE (kW)", ".3f") for t in site.targets}
    table = metrics_table("Controller and forecaster", ranked, columns, "auto")
    judged = [
        ("-", "-") if case == "auto" else (_verdict(found), _interval(found, "extra"))
        for case, found in ranked.items()
    ]
    # The verdict stands beside the difference that it is about.
    header, *rows = (
        [*row[:3], *added, *row[3:]]
        for row, added in zip(
            [table.header, *table.rows], [("Verdict", "95% interval"), *judged], strict=True
        )
    )
    return Table(header, rows, table.best)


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
    return Table(["Lost to", in_money(site, "In this period"), "95% interval", "In a year"], rows)


def _losses_plot(site: Site, losses: Cases) -> go.Figure:
    """The error of each target is a part of all forecast error, so its bar is paler."""
    colours = [PALE if name.endswith("_error") else COLOURS[0] for name in losses]
    lost = {_LOSSES[name]: found["money"] for name, found in losses.items()}
    return bars(lost, in_money(site, "Lost in this period"), colours)


def _points(figure: go.Figure, name: str, cases: Cases, x: str, **style: object) -> None:
    """Show how far each bill is above that of `auto`, with its confidence interval."""
    found = pd.DataFrame(cases).T.sort_values(x)
    interval = {
        "array": found["extra_high"] - found["extra"],
        "arrayminus": found["extra"] - found["extra_low"],
        "thickness": 1,
    }
    text = [label(case_name(case)) for case in found.index]
    figure.add_scatter(
        x=found[x], y=found["extra"], error_y=interval, name=label(name), text=text, **style
    )


def _plot(site: Site, figure: go.Figure, title: str, tickformat: str = "") -> go.Figure:
    axes = {"title": title, "tickformat": tickformat}
    figure.update_layout(xaxis=axes, yaxis_title=label(in_money(site, "Bill over auto")))
    return styled(figure, 320).update_layout(hovermode="closest")


def _accuracy_plot(site: Site, cases: Cases) -> go.Figure:
    figure, keys = go.Figure(), [f"{target}_rmse_kw" for target in site.targets]
    for controller in dict.fromkeys(case.split("+")[0] for case in cases if "+" in case):
        points = {
            case: found | {"rmse": math.hypot(*(found[key] for key in keys))}
            for case, found in cases.items()
            if case.startswith(f"{controller}+")
        }
        _points(figure, case_name(controller), points, "rmse", mode="markers", marker_size=9)
    return _plot(site, figure, "RMSE of all targets together (kW)")


def _error_plots(site: Site, errors: Cases, auto: Metrics) -> list[go.Figure]:
    bias, noise = go.Figure(), go.Figure()
    knobs = [(bias, TARGETS[target], f"{target}_bias") for target in site.targets]
    for figure, name, knob in [*knobs, (noise, "All targets", "noise")]:
        points = {case: found for case, found in errors.items() if knob in found}
        _points(figure, name, points | {"auto": auto | {knob: 0}}, knob)
    for trace, target in zip(bias.data, site.targets, strict=True):
        trace.line.color = TARGET_COLOURS[target]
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
        yaxis_title=label(in_money(site, "Bill")),
    )
    return styled(figure, 320).update_layout(hovermode="closest")


def write_impact_report(
    path: Path,
    site: Site,
    steps: pd.DatetimeIndex,
    controller: str,
    forecasters: Sequence[str],
    tables: Mapping[str, Cases],
    warnings: Sequence[str],
) -> None:
    """`controller` and `forecasters` are what `auto` stands for at this site."""
    cases, losses, money = tables["cases"], tables["losses"], currency(site)
    perfect = losses["perfect_forecast"]

    def saved(amount: float) -> str:
        return f"{'saved' if amount >= 0 else 'lost'} {abs(amount):,.2f}{money}"

    # A period that is too short for an interval says nothing about a year.
    yearly = (
        f", or about {perfect['per_year']:,.0f}{money} a year"
        if math.isfinite(perfect["money_low"])
        else ", but these are too few days to judge a year by"
    )
    answer = (
        f"A perfect forecast would have saved {perfect['money']:,.2f}{money} more{yearly}. "
        if perfect["money"] > 0
        else "A perfect forecast would not have lowered this period's bill. "
    ) + (
        f"With its real forecasts, the automatic choice {saved(cases['auto']['savings'])} against "
        f"no battery, and {saved(cases['self-consumption']['extra'])} against self-consumption."
    )
    auto = f"{case_name(controller)} with {' and '.join(map(forecaster_name, forecasters))}"
    bills = {
        "bill": (in_money(site, "Bill"), ",.2f"),
        "score": ("Savings score", ".3f"),
        "violations": ("Violations", ",.0f"),
    }
    sizes = {
        "rule_savings": (in_money(site, "Saved by self-consumption"), ",.2f"),
        "savings": ("Saved by auto", ",.2f"),
        "perfect_savings": ("Saved with a perfect forecast", ",.2f"),
        "score": ("Savings score of auto", ".3f"),
    }
    unbroken = not any(found["violations"] for found in tables["tightening"].values())
    sections = [
        Section(
            "Where the money goes",
            "What the automatic choice pays above the lowest bill that hindsight allows.",
            [_losses_plot(site, losses)],
        ),
        Section(
            "How sure that is",
            "Intervals come from resampling blocks of days. A year is this period scaled up, so it "
            "holds only as far as these seasons are typical.",
            [losses_table(site, losses)],
        ),
        Section(
            "Each forecaster with each controller",
            f"The automatic choice, or auto, is {auto}. A tie is a difference from its bill that "
            "chance could explain.",
            [with_case_names(pairs_table(site, cases)), _accuracy_plot(site, cases)],
        ),
        Section(
            "Bias and noise",
            "What auto pays more when its forecasts are made worse on purpose. "
            "A bias is there all the time, and noise lasts about three hours.",
            _error_plots(site, tables["errors"], cases["auto"]),
        ),
        Section(
            "The price of caution",
            "Each percentage is the share of forecast errors that the plan keeps room for."
            + (" No limit was broken even without it." if unbroken else ""),
            [with_case_names(metrics_table("Controller", tables["tightening"], bills))]
            + ([] if unbroken else [_tightening_plot(site, tables["tightening"])]),
        ),
        Section(
            "Shorter horizons",
            "The bill of auto when it looks less far ahead.",
            [metrics_table("Horizon", tables["horizons"], bills)],
        ),
        Section(
            "Other battery sizes",
            "The battery's power is scaled with its capacity.",
            [metrics_table("Battery", tables["sizes"], sizes)],
        ),
    ]
    title = f"What forecasts are worth at {site.name}"
    write_report(path, title, describe_period(site, steps), answer, sections, warnings)
