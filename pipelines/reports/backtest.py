"""What each controller and forecaster would have saved."""

from collections.abc import Mapping, Sequence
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
from wattahead.pipelines.reports.kit import Section, Table, metrics_table, styled, write_report
from wattahead.pipelines.storage.output import Metrics

_OPERATION = {
    "self_consumption_pct": ("Self-consumption (%)", ".1f"),
    "peak_feed_in_kw": ("Peak feed-in (kW)", ".2f"),
    "peak_reduction_pct": ("Daily peak cut (%)", ".1f"),
    "curtailed_kwh": ("Curtailed (kWh)", ",.1f"),
    "violations": ("Limit violations (steps)", ",.0f"),
    "mode_changes": ("Changes of mode", ",.0f"),
    "unserved_kwh": ("Unserved (kWh)", ",.2f"),
    "plan_ms": ("Time a plan (ms)", ".1f"),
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


def _cheapest(cases: Mapping[str, Metrics]) -> str:
    return min(cases, key=lambda case: cases[case]["bill"])


def bills_table(site: Site, cases: Mapping[str, Metrics]) -> Table:
    columns = {
        "bill": (f"Bill{currency(site)}", ",.2f"),
        "settled_bill": (f"Settled bill{currency(site)}", ",.2f"),
        "savings": (f"Saved{currency(site)}", ",.2f"),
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
    figure.add_scatter(y=band.min_c, showlegend=False, name="lowest", **edge)
    figure.add_scatter(y=band.max_c, fill="tonexty", name="band", **edge)
    return figure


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
    best, money = _cheapest(main), currency(site)
    answer = f"{best} would have saved {main[best]['savings']:,.2f}{money} against no battery"
    if best != "self-consumption" and "self-consumption" in main:
        gain = main["self-consumption"]["bill"] - main[best]["bill"]
        answer += f", and {gain:,.2f}{money} against self-consumption"

    times = pd.DatetimeIndex(trajectories[best]["time"])
    shown = slice(round(SHOWN_DAYS * 24 / site.step_hours))
    x = wall_clock(times[shown], site.timezone)
    flows, charge = go.Figure(), go.Figure()
    for name in ("grid", "pv", "battery", "load"):
        flows.add_scatter(x=x, y=trajectories[best][f"{name}_kw"][shown], name=name, line_width=1.3)
    for name in (asset.name for asset in system_of(site).dispatchables):
        power_kw = trajectories[best][f"{name}_kw"][shown]
        flows.add_scatter(x=x, y=power_kw, name=name, line_width=1.3)
    for case in main:
        charge.add_scatter(x=x, y=trajectories[case]["soc"][shown], name=case, line_width=1.5)
    flows.update_layout(yaxis_title="kW")
    charge.update_layout(yaxis={"tickformat": ".0%", "range": [0, 1]})

    score = (
        "The settled bill also pays for the stored energy that was used up. A savings score of 0 "
        "is no battery, and 1 is perfect foresight over the whole period."
    )
    sections = [Section("Bill by controller", score, [bills_table(site, main)])]
    sections += accuracy_sections(site, assessed) if assessed else []
    signs = "The first week. Positive is import for the grid, and discharge for the battery."
    broken = "A violation is a step with unserved load, or with the charge outside its limits."
    sections += [
        Section(f"Power flows under {best}", signs, [styled(flows)]),
        Section("State of charge", "The first week.", [styled(charge, 300)]),
        Section(
            "Self-consumption, peaks and limits",
            broken,
            [metrics_table("Controller", main, _OPERATION)],
        ),
    ]
    for store in system_of(site).thermal_stores:
        text = "The first week. Degree-hours count how far and how long it was outside the band."
        shown_c = {case: trajectories[case][store.temp_key][shown] for case in main}
        figure = _temperatures(store, site, times[shown], shown_c)
        sections.append(Section(f"Temperature of {store.name}", text, [styled(figure, 300)]))
    fade = "The capacity that a new battery would lose, by calendar ageing and by its cycles."
    unbilled = "Energy that is missed or still owed lowers a bill without being a saving."
    for name, text, known in (("Ageing", fade, _AGEING), ("Flexible demand", unbilled, _FLEXIBLE)):
        if columns := {key: column for key, column in known.items() if key in main[best]}:
            sections.append(Section(name, text, [metrics_table("Controller", main, columns)]))
    if others:
        text = "Each controller with each forecaster in place of the champions."
        sections.append(Section("Bill by forecaster", text, [bills_table(site, others)]))
    title = f"What the battery would have saved at {site.name}"
    write_report(path, title, describe_period(site, times), f"{answer}.", sections, warnings)
