"""A supercapacitor, batteries and fuel cells sharing a deficit and then a surplus."""

from pathlib import Path

import pandas as pd
import plotly.graph_objects as go

from wattahead.errors import InputError
from wattahead.mpc.layers.splitting import Microgrid, simulate
from wattahead.pipelines.output import Figures
from wattahead.pipelines.reports import kit

_DEFICIT_S = 80
_PLOTS = {"_a": "Current (A)", "_soc": "State of charge", "_v": "Voltage (V)"}


def run(folder: Path, components: Path | None) -> dict[str, Figures]:
    if components:
        raise InputError(f"{components}: power-split reads no file. Leave out --components.")
    rows = pd.DataFrame(simulate(Microgrid(), [3.0] * _DEFICIT_S + [-2.0] * 50))
    turn, end = rows[rows["time_s"] < _DEFICIT_S].iloc[-1], rows.iloc[-1]
    figures = {
        "bus_v": end["bus_v"],
        "supercapacitor_v": end["supercapacitor_v"],
        "soc_gap": abs(end["battery_1_soc"] - end["battery_2_soc"]),
        "fuel_cell_pct": 100 * turn.filter(like="fuel_cell").sum() / turn.filter(regex="_a$").sum(),
    }
    sections = []
    for suffix, title in _PLOTS.items():
        plot = go.Figure(layout={"xaxis_title": "Time (s)", "yaxis_title": title})
        for name, values in rows.filter(regex=f"{suffix}$").items():
            plot.add_scatter(x=rows["time_s"], y=values, name=name.removesuffix(suffix))
        sections.append(kit.Section(title, parts=[kit.styled(plot)]))
    answer = (
        f"The fuel cells take over {figures['fuel_cell_pct']:.0f}% of the deficit. The bus ends at "
        f"{end['bus_v']:.1f} V and the supercapacitor at {end['supercapacitor_v']:.1f} V."
    )
    kit.write_report(folder / "report.html", "Power splitting", "Nair's thesis", answer, sections)
    return {"split": {name: float(value) for name, value in figures.items()}}
