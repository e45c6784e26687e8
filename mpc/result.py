"""What a simulation gives: its trajectory and its metrics, which it can print and plot."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from wattahead.mpc.state import SOC
from wattahead.mpc.system import System

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = {
    "bill": ("Bill", ",.2f"),
    "settled_bill": ("Bill with the stored energy settled", ",.2f"),
    "savings": ("Savings against no battery", ",.2f"),
    "score": ("Share of the savings that hindsight allows", ".3f"),
    "self_consumption_pct": ("Self-consumption (%)", ".1f"),
    "peak_import_kw": ("Peak import (kW)", ".2f"),
    "unserved_kwh": ("Unserved load (kWh)", ",.2f"),
    "discomfort_degree_hours": ("Outside the comfort band (degree-hours)", ",.1f"),
    "hot_water_degree_hours": ("Hot water outside its band (degree-hours)", ",.1f"),
    "violations": ("Steps with a broken limit", ",.0f"),
}


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """One controller's run through a period.

    Attributes
    ----------
    trajectory
        One row a step, indexed by its start: powers in kW, the state at its end, and the
        instruction that it had.
    metrics
        The bill, its lines and the other metrics, by name.
    costs
        Each step's part of the bill, with a column for each line.

    Examples
    --------
    >>> import wattahead as wa
    >>> home = wa.System([wa.PV(6), wa.Battery(10, 5, 5), wa.Grid()], [wa.Tariff(0.3, 0.05)])
    >>> result = wa.simulate(home, wa.SelfConsumption(), wa.sample_data()[:96])
    >>> len(result.trajectory), bool(result.metrics["savings"] > 0)
    (96, True)
    """

    controller: str
    system: System
    trajectory: pd.DataFrame
    metrics: pd.Series
    costs: pd.DataFrame

    def __repr__(self) -> str:
        first, last = self.trajectory.index[[0, -1]]
        end = last + pd.Timedelta(hours=self.system.step_hours)
        rows = [
            f"  {label:<44}{format(value, f'z{spec}'):>12}"
            for name, (label, spec) in _SHOWN.items()
            if math.isfinite(value := self.metrics.get(name, math.nan))
        ]
        return "\n".join([f"{self.controller} from {first:%F %H:%M} to {end:%F %H:%M}", *rows])

    def plot(self, start: str | None = None, end: str | None = None) -> "Figure":
        """Draw the powers, the states and the prices from `start` to `end` inclusive.

        The default is the whole period. It returns a Matplotlib figure.
        """
        from matplotlib import dates, pyplot

        system, rows = self.system, self.trajectory.loc[start:end]
        flowing = [asset.name for asset in system.assets if f"{asset.name}_kw" in rows]
        panels = {
            "Power (kW)": {"load": "load_kw"} | {name: f"{name}_kw" for name in flowing},
            "State of charge": {
                store.name: store.soc_key for store in system.stores if store.rating_kw
            },
            "Temperature (°C)": {each.name: each.temp_key for each in system.thermal_stores},
            "Price per kWh": {"import": "import_price", "export": "export_price"}
            if system.grid.connected
            else {},
        }
        panels = {label: lines for label, lines in panels.items() if lines}
        figure, axes = pyplot.subplots(
            len(panels),
            sharex=True,
            squeeze=False,
            figsize=(10, 1.5 + 1.8 * len(panels)),
            height_ratios=[2, 1, 1, 1][: len(panels)],
            layout="constrained",
        )
        times = rows.index.tz_localize(None)
        for panel, (label, lines) in zip(axes[:, 0], panels.items(), strict=True):
            for name, column in lines.items():
                # A state is reached at its step's end, and a power holds throughout.
                is_state = column.endswith((SOC, "_temp_c"))
                shift = pd.Timedelta(hours=system.step_hours * is_state)
                style = "default" if is_state else "steps-post"
                panel.plot(times + shift, rows[column], label=name, drawstyle=style, linewidth=1.1)
            panel.set_ylabel(label)
            panel.grid(alpha=0.3)
            panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(panel.xaxis.get_major_locator()))
        figure.suptitle(f"{self.controller}: positive power supplies the site")
        return figure
