"""The report of the study `ride-through`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from wattahead.features.clock import wall_clock
from wattahead.mpc.converters.transients import Transients
from wattahead.pipelines.reports import kit
from wattahead.pipelines.storage.output import Metrics
from wattahead.pipelines.studies.ride_through.forecast_errors import BacktestErrors
from wattahead.pipelines.studies.shared.plots import Line, lines
from wattahead.pipelines.times import local

_COLUMNS = {
    "jump_kw": ("Largest jump (kW)", ".2f"),
    "excursion_v": ("Excursion (V)", ".1f"),
    "excursion_pct": ("Of the bus voltage (%)", ".1f"),
    "supercapacitor_wh": ("Supercapacitor energy (Wh)", ".2f"),
    "supercapacitor_used_pct": ("Of its reserve (%)", ".0f"),
}
_SHADE = "rgba(127, 127, 127, 0.25)"


def write_ride_through_report(
    path: Path,
    source: str,
    backtest: BacktestErrors,
    cases: dict[str, Metrics],
    real: Transients,
    worst: list[Transients],
    warnings: Sequence[str],
) -> None:
    site, steps, found, bound = backtest.site, backtest.steps, cases["replay"], cases["bounds"]
    rides = found["rides_through"] and bound["rides_through"]
    answer = (
        f"The bus {'rides' if rides else 'does not ride'} through. The forecast's error bounds "
        f"call for an excursion of {bound['excursion_v']:.1f} V and "
        f"{bound['supercapacitor_wh']:.2f} Wh of supercapacitor energy each way. The real errors "
        f"took {found['excursion_v']:.1f} V and {found['supercapacitor_wh']:.2f} Wh."
    )
    first, last = steps["time"].iloc[0], steps["time"].iloc[-1] + site.step
    subtitle = f"{site.name}, {local(site, first)} to {local(site, last)}. {source}."
    metrics = kit.Section(
        "Metrics",
        "The case replay has the real errors. In bounds, the error swings from one bound to the "
        "other at every step. Both are means over a step: what happens within one is not seen.",
        [kit.metrics_table("Case", cases, _COLUMNS)],
    )
    plan, imbalance, *effects = _plots(backtest, found, real, worst)
    sections = [imbalance, metrics, plan, *effects]
    kit.write_report(path, "Ride-through", subtitle, answer, sections, warnings)


def _plots(
    backtest: BacktestErrors, found: Metrics, real: Transients, worst: list[Transients]
) -> list[kit.Section]:
    steps = backtest.steps
    clock = wall_clock(pd.DatetimeIndex(steps["time"]), backtest.site.timezone)

    def plot(unit: str, named: dict[str, np.ndarray], band: np.ndarray | None = None) -> go.Figure:
        timed: dict[str, Line] = {name: (clock, values) for name, values in named.items()}
        figure = lines("", unit, timed)
        if band is not None:
            shade = {"mode": "lines", "line_width": 0, "fillcolor": _SHADE, "name": "bounds"}
            figure.add_scatter(x=clock, y=band.min(axis=0), showlegend=False, **shade)
            figure.add_scatter(x=clock, y=band.max(axis=0), fill="tonexty", **shade)
        return figure.update_traces(line_shape="hv")

    def by_battery(values: np.ndarray) -> dict[str, np.ndarray]:
        return {f"battery {number}": column for number, column in enumerate(values.T, 1)}

    wanted_kw = steps["forecast_kw"] - steps["grid_setpoint_kw"]
    flows = {
        "battery": steps["battery_kw"],
        "battery set-point": wanted_kw.clip(steps["battery_min_kw"], steps["battery_max_kw"]),
        "grid": steps["grid_kw"],
    }
    volts = np.array([each.excursion_v for each in worst])
    energies = np.array([each.drawn_wh for each in worst])
    return [
        kit.Section(
            "The MPC's plan",
            "The set-point is what the instruction asks of the batteries if the forecast is right.",
            [plot("Power (kW)", flows)],
        ),
        kit.Section(
            "The imbalance on the bus",
            f"Net load less its forecast. {found['inside_bounds_pct']:.0f}% of the steps lie "
            "between the 5% and 95% bounds.",
            [
                plot(
                    "Forecast error (kW)",
                    {"error": steps["error_kw"]},
                    steps[["low_kw", "high_kw"]].T.values,
                )
            ],
        ),
        kit.Section(
            "Bus",
            "The furthest excursion in each step.",
            [plot("Excursion (V)", {"replay": real.excursion_v}, volts)],
        ),
        kit.Section(
            "Supercapacitors",
            "The furthest from rest in each step. Positive is discharge.",
            [plot("Energy (Wh)", {"replay": real.drawn_wh}, energies)],
        ),
        kit.Section(
            "Batteries",
            "Planned as one, and shared by charge. Their own limits leave "
            f"{found['unshared_kwh']:.2f} kWh of the plan to the grid.",
            [
                plot("Power (kW)", by_battery(real.battery_kw)),
                plot("State of charge", by_battery(real.soc)),
            ],
        ),
    ]
