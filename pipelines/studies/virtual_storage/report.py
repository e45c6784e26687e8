"""The report of the study `virtual-storage`."""

import math
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go

from wattahead.pipelines.reports.kit import Section, metrics_table, write_report
from wattahead.pipelines.storage.output import Metrics
from wattahead.pipelines.studies.shared.plots import lines
from wattahead.pipelines.studies.shared.series import StudySeries

# The grid's and the generator's costs of table 7, and the cost and seconds of table 4.
_PAPER = {"none": 420.56, "preponing": 399.50, "postponing": 369.46, "bidirectional": 350.47}
_BY_HORIZON = {
    5: (485.03, 7),
    7: (469.29, 16),
    9: (443.99, 62),
    11: (400.78, 144),
    13: (371.26, 199),
}
_COSTS = {"cost": ("Cost (€)", ",.2f"), "paper": ("Paper", ",.2f")}
_SAVINGS = {
    "saving": ("Saving (€)", ",.2f"),
    "saving_pct": ("Saving (%)", ".1f"),
    "paper_saving_pct": ("Paper", ".1f"),
}
_SETTLED = {"unserved_kwh": ("Unserved (kWh)", ".1f"), "settled_cost": ("Settled cost (€)", ",.2f")}
_LEFT = {
    "demand_owed_kwh": ("Owed (kWh)", ".1f"),
    "demand_ahead_kwh": ("Met early (kWh)", ".1f"),
    "energy_left_kwh": ("In the battery (kWh)", ".1f"),
    **_SETTLED,
    "settled_saving_pct": ("Saving (%)", ".1f"),
}
_TIMES = {"plan_ms": ("A plan (ms)", ".0f"), "paper_s": ("Paper (s)", ".0f")}


def write_virtual_storage_report(
    path: Path,
    series: StudySeries,
    cases: Mapping[str, Metrics],
    trials: pd.DataFrame,
    main: pd.DataFrame,
) -> None:
    both, sweeps = cases["bidirectional"], dict(iter(trials.groupby("sweep")))

    def saved(key: str) -> str:
        share = both[f"{key}_pct"]
        return f"€{both[key]:,.0f}" + ("" if math.isnan(share) else f" ({share:.1f}%)")

    answer = (
        f"Shifting demand both ways saves {saved('saving')}, and {saved('settled_saving')} once "
        "what is owed and left is settled. The paper saves €70 (16%). A plan takes "
        f"{both['plan_ms']:.0f} ms, where the paper needs 144 s."
    )
    beside = {
        case: found
        | {"paper": _PAPER[case], "paper_saving_pct": 100 - 100 * _PAPER[case] / _PAPER["none"]}
        for case, found in cases.items()
    }
    horizons = {
        str(row["horizon"]): row
        | dict(zip(("paper", "paper_s"), _BY_HORIZON.get(row["horizon"], ()), strict=False))
        for row in sweeps["horizon"].to_dict("records")
    }
    weights = sweeps["weight"].pivot(index="weight", columns="factor", values="settled_cost")
    changes = (
        (weights - horizons["11"]["settled_cost"]).rename(columns="{:g}".format).to_dict("index")
    )
    errors = sweeps["error"].assign(
        kind=lambda rows: rows["distribution"] + ", spread " + rows["spread_kwh"].map("{:g}".format)
    )
    flows = {
        name: main[f"{name}_kw"] for name in ("grid", "battery", "generator", "demand", "community")
    }
    levels = {"battery": 1000 * main["soc"], "virtual store": main["demand_kwh"]}
    sections = [
        Section(
            "Beside the paper",
            "Means over five initial charges and five times at which the grid returns. The "
            "paper's series are not these, so compare the savings. A share is left out "
            "where sales nearly cancel the costs.",
            [
                metrics_table("Case", beside, _COSTS | _SAVINGS),
                _mean_costs(sweeps["grid"], "switch_hour", "case", "Hours before the grid returns"),
            ],
        ),
        Section(
            "What is left at the end",
            "The settled cost prices owed demand and the battery's change at the mean import "
            "price, and unserved load as fuel.",
            [metrics_table("Case", cases, _LEFT)],
        ),
        Section(
            "The main run",
            "A day of exchange with the community, a day alone, and two on the grid. Positive "
            "power supplies the site, so positive demand is demand put off.",
            [
                lines("Hour", unit, {name: (main.index, each) for name, each in named.items()})
                for unit, named in (("kW", flows), ("kWh", levels))
            ],
        ),
        Section(
            "Horizon",
            "In the main run.",
            [metrics_table("Steps", horizons, _COSTS | _SETTLED | _TIMES)],
        ),
        Section(
            "Weights",
            "The change in the main run's settled cost.",
            [
                metrics_table(
                    "Weight", changes, {"0.5": ("Halved (€)", ".2f"), "2": ("Doubled (€)", ".2f")}
                )
            ],
        ),
        Section(
            "Errors",
            "In the paper, cost falls with the mean and the distribution hardly matters.",
            [
                _mean_costs(
                    errors, "mean_kwh", "kind", "Mean of the unforeseen surplus (kWh a step)"
                )
            ],
        ),
    ]
    title = f"A virtual store on the series of {series.source.name}"
    period = f"96 hours from {series.clock[0]:%Y-%m-%d}, scaled to the paper's microgrid"
    write_report(path, title, period, answer, sections, series.warnings)


def _mean_costs(trials: pd.DataFrame, x: str, by: str, title: str) -> go.Figure:
    means = trials.pivot_table("cost", x, by, sort=False)
    figure = lines(title, "Cost (€)", {name: (each.index, each) for name, each in means.items()})
    return figure.update_traces(mode="lines+markers")
