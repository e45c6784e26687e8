"""How well a fitted building predicts the temperature that it had not seen."""

from pathlib import Path

import plotly.graph_objects as go

from wattahead.pipelines.fit_building import LEAD_HOURS, BuildingFit
from wattahead.pipelines.reports import kit


def write_building_report(path: Path, source: str, fit: BuildingFit) -> None:
    rows, margin_k = fit.held_out, fit.parameters["margin_k"]
    figure = go.Figure(layout={"yaxis_title": "Indoors (°C)"})
    figure.add_scatter(x=rows.index, y=rows["measured_c"], name="Measured", line_width=1.5)
    name = f"Predicted {LEAD_HOURS} hours before"
    figure.add_scatter(x=rows.index, y=rows["predicted_c"], name=name, line_width=1.5)
    answer = (
        f"The building's time constant is {fit.time_constant_h:.0f} hours. {fit.coverage:.0%} of "
        f"the model's predictions {LEAD_HOURS} hours ahead are within {margin_k:.2f} K of the "
        "measured temperature."
    )
    text = (
        "The last quarter of the data, as predicted by a model that was fitted to the rest. "
        f"The RMSE is {fit.rmse_k:.2f} K."
    )
    section = kit.Section("Measured and predicted", text, [kit.styled(figure, 420)])
    kit.write_report(path, "Fitted building", source, answer, [section])
