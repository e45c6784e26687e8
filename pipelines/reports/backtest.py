"""What each controller and forecaster would have saved."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import cycle
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go

from wattahead.features.clock import wall_clock
from wattahead.models.metrics import Assessment
from wattahead.mpc.assets.thermal_store import ThermalStore
from wattahead.pipelines.config import Site
from wattahead.pipelines.config.system import system_of
from wattahead.pipelines.prices import Calendar
from wattahead.pipelines.reports.accuracy import SHOWN_DAYS, accuracy_sections, describe_period
from wattahead.pipelines.reports.kit import (
    COLOURS,
    PALE,
    TARGET_COLOURS,
    Section,
    Table,
    bars,
    label,
    metrics_table,
    styled,
    write_report,
)
from wattahead.pipelines.reports.names import TARGETS, case_name, with_case_names
from wattahead.pipelines.storage.output import Metrics

_OPERATION = {
    "self_consumption_pct": ("Self-consumption (%)", ".1f"),
    "peak_feed_in_kw": ("Peak feed-in (kW)", ".2f"),
    "peak_reduction_pct": ("Daily peak cut (%)", ".1f"),
    "curtailed_kwh": ("Curtailed (kWh)", ",.1f"),
    "violations": ("Limit violations (steps)", ",.0f"),
    "mode_changes": ("Changes of mode", ",.0f"),
    "unserved_kwh": ("Unserved (kWh)", ",.2f"),
    "plan_ms": ("Time for a plan (ms)", ".1f"),
}
_AGEING = {
    "fade_pct": ("Fade in the period (%)", ".3f"),
    "annual_fade_pct": ("In a year like it (%)", ".2f"),
    "cell_fade_pct": ("The cells' own fade (%)", ".3f"),
    "net_cost": ("Bill and lost capacity", ",.2f"),
}
_FLEXIBLE = {
    "flexible_kwh": ("Cars and appliances (kWh)", ",.1f"),
    "missed_kwh": ("Missed deadlines (kWh)", ",.1f"),
    "demand_owed_kwh": ("Demand still owed (kWh)", ",.1f"),
    "demand_ahead_kwh": ("Demand met early (kWh)", ",.1f"),
    "community_sent_kwh": ("To neighbours (kWh)", ",.1f"),
    "community_received_kwh": ("From neighbours (kWh)", ",.1f"),
}
_COMFORT = {
    "discomfort_degree_hours": ("Discomfort (degree-hours)", ",.1f"),
    "hot_water_degree_hours": ("Hot water (degree-hours)", ",.1f"),
}


def currency(site: Site) -> str:
    return f" {site.tariff.currency}".rstrip() if site.tariff else ""


def in_money(site: Site, heading: str) -> str:
    """Add the site's currency to a heading, if it states one."""
    return f"{heading} ({currency(site).strip()})" if currency(site) else heading


def _cheapest(cases: Mapping[str, Metrics]) -> str:
    return min(cases, key=lambda case: cases[case]["bill"])


def bills_table(site: Site, cases: Mapping[str, Metrics]) -> Table:
    columns = {
        "bill": (in_money(site, "Bill"), ",.2f"),
        "settled_bill": (in_money(site, "Settled bill"), ",.2f"),
        "savings": (in_money(site, "Saved"), ",.2f"),
        "score": ("Savings score", ".3f"),
    }
    columns |= {key: column for key, column in _COMFORT.items() if key in cases[_cheapest(cases)]}
    return metrics_table("Controller", cases, columns, _cheapest(cases))


def _temperatures(
    store: ThermalStore, site: Site, times: pd.DatetimeIndex, by_case: Mapping[str, pd.Series]
) -> go.Figure:
    x, figure = wall_clock(times, site.timezone), go.Figure(layout={"yaxis_title": "°C"})
    band = store.timetable(Calendar.of(site).outlook(times), site.step_hours)
    edge = {"x": x, "line": {"width": 0, "shape": "hv"}, "fillcolor": "rgba(128, 128, 128, 0.15)"}
    for case, temp_c in by_case.items():
        figure.add_scatter(x=x + site.step, y=temp_c, name=case, line_width=1.5)
    figure.add_scatter(y=band.min_c, showlegend=False, name="Lowest allowed", **edge)
    figure.add_scatter(y=band.max_c, fill="tonexty", name="Allowed band", **edge)
    return figure


def _answer(site: Site, cases: Mapping[str, Metrics]) -> str:
    best, money = _cheapest(cases), currency(site)
    if cases[best]["savings"] <= 0:
        without = cases[best]["bill"] + cases[best]["savings"]
        return (
            f"No controller would have lowered the bill of {without:,.2f}{money} with no battery."
        )
    answer = (
        f"Under the cheapest controller ({case_name(best)}), the battery would have saved "
        f"{cases[best]['savings']:,.2f}{money} against no battery"
    )
    if best != "self-consumption" and "self-consumption" in cases:
        gain = cases["self-consumption"]["bill"] - cases[best]["bill"]
        answer += f", and {gain:,.2f}{money} against self-consumption"
    return f"{answer}."


def _savings(site: Site, cases: Mapping[str, Metrics]) -> go.Figure:
    best = _cheapest(cases)
    shown = [case for case in cases if case != "none"] or [best]
    savings = {case_name(case): cases[case]["savings"] for case in shown}
    colours = [COLOURS[2] if case == best else COLOURS[0] for case in shown]
    # The score is the savings' share of those that hindsight allows.
    if cases[best]["score"] > 0:
        savings["The most that hindsight allows"] = cases[best]["savings"] / cases[best]["score"]
        colours.append(PALE)
    return bars(savings, in_money(site, "Saved against no battery"), colours)


def _flows(site: Site, x: pd.DatetimeIndex, trajectory: pd.DataFrame) -> go.Figure:
    figure, system = go.Figure(layout={"yaxis_title": "Power (kW)"}), system_of(site)

    def add(key: str, name: str, colour: str, filled: bool = False) -> None:
        look = {"fill": "tozeroy", "line_width": 0.5} if filled else {"line_width": 1.3}
        figure.add_scatter(x=x, y=trajectory[f"{key}_kw"], name=name, line_color=colour, **look)

    for target in site.targets:
        add(target, TARGETS[target], TARGET_COLOURS[target], filled=target != "load")
    add("battery", "Battery", COLOURS[2])
    if trajectory["grid_kw"].any():
        add("grid", "Grid", COLOURS[0])
    for asset, colour in zip(system.dispatchables, cycle([COLOURS[3], COLOURS[4], COLOURS[6]])):
        add(asset.name, label(asset.name), colour)
    return styled(figure)


def _charge(x: pd.DatetimeIndex, by_case: Mapping[str, pd.DataFrame]) -> go.Figure:
    figure = go.Figure(layout={"yaxis": {"tickformat": ".0%", "range": [0, 1]}, "showlegend": True})
    for case in [case for case in by_case if case != "none"] or by_case:
        figure.add_scatter(x=x, y=by_case[case]["soc"], name=label(case_name(case)), line_width=1.5)
    return styled(figure, 300).update_xaxes(ticks="outside")


def write_backtest_report(
    path: Path,
    site: Site,
    trajectories: Mapping[str, pd.DataFrame],
    cases: Mapping[str, Metrics],
    assessed: Mapping[str, Assessment],
    warnings: Sequence[str],
) -> None:
    main = {case: found for case, found in cases.items() if "+" not in case}
    others = dict(
        sorted(((c, f) for c, f in cases.items() if "+" in c), key=lambda c: c[1]["bill"])
    )
    best = _cheapest(main)
    times = pd.DatetimeIndex(trajectories[best]["time"])
    week = {
        case: trajectories[case].head(round(SHOWN_DAYS * 24 / site.step_hours)) for case in main
    }
    week_times = times[: len(week[best])]
    x = wall_clock(week_times, site.timezone)

    def by_controller(columns: Mapping[str, tuple[str, str]]) -> Table:
        return with_case_names(metrics_table("Controller", main, columns))

    sections = [
        Section("Savings by controller", "", [_savings(site, main)]),
        Section(
            "Power flows in the first week",
            f"Controller: {case_name(best)}. The grid's power is positive while the site imports, "
            "and the battery's while it discharges.",
            [_flows(site, x, week[best])],
        ),
        Section("State of charge in the first week", "", [_charge(x, week)]),
        Section(
            "Bills",
            "The settled bill also pays for the stored energy that was used up. A savings score of "
            "0 is no battery, and 1 is hindsight: knowing the whole period in advance.",
            [with_case_names(bills_table(site, main))],
        ),
    ]
    if others:
        text = "The bills when the controllers plan with other forecasters than the champions."
        table = replace(with_case_names(bills_table(site, others)), best=None)
        sections.append(Section("Bills with other forecasts", text, [table]))
    sections += accuracy_sections(site, assessed) if assessed else []
    broken = "A violation is a step with unserved load, or with the charge outside its limits."
    sections.append(
        Section("Self-consumption, peaks and limits", broken, [by_controller(_OPERATION)])
    )
    for store in system_of(site).thermal_stores:
        text = "The first week. Degree-hours count how far and how long it was outside the band."
        shown_c = {label(case_name(case)): week[case][store.temp_key] for case in main}
        figure = _temperatures(store, site, week_times, shown_c)
        sections.append(Section(f"Temperature of {store.name}", text, [styled(figure, 300)]))
    fade = "The capacity that a new battery would lose, by calendar ageing and by its cycles."
    unbilled = "Energy that is missed or still owed lowers a bill without being a saving."
    for name, text, known in (("Ageing", fade, _AGEING), ("Flexible demand", unbilled, _FLEXIBLE)):
        if columns := {key: column for key, column in known.items() if key in main[best]}:
            sections.append(Section(name, text, [by_controller(columns)]))
    write_report(
        path,
        f"What the battery would have saved at {site.name}",
        describe_period(site, times),
        _answer(site, main),
        sections,
        warnings,
        "good" if main[best]["savings"] > 0 else "doubtful",
    )
