"""The line plots of the studies' reports."""

from collections.abc import Mapping, Sequence

import numpy as np
import plotly.graph_objects as go
from numpy.typing import ArrayLike

from wattahead.pipelines.reports import kit

Line = tuple[ArrayLike, ArrayLike]


def lines(x_title: str, y_title: str, named: Mapping[str, Line], log: str = "") -> go.Figure:
    """Plot one line for each name. `log` lists the logarithmic axes, like "xy"."""
    figure = go.Figure(layout={"xaxis_title": x_title, "yaxis_title": y_title, "showlegend": True})
    for name, (x, y) in named.items():
        figure.add_scatter(x=x, y=y, name=name, mode="lines")
    for axis in log:
        values = np.concatenate([np.asarray(line["xy".index(axis)]) for line in named.values()])
        # One tick per decade is clearest, unless the values span fewer than two decades.
        ticks = 1 if values.max() > 100 * values.min() else "D2"
        figure.update_layout({f"{axis}axis": {"type": "log", "dtick": ticks}})
    return kit.styled(figure)


def bundle(many: Sequence[Line]) -> Line:
    """Many lines as one with gaps, so that they share a colour and an entry in the legend."""
    x, y = (np.concatenate([np.append(line[i], np.nan) for line in many]) for i in (0, 1))
    return x.astype(np.float32), y.astype(np.float32)
