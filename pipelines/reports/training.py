"""The plot that goes with a training run. It is a small image, since every run keeps one."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from wattahead.models.trained import TrainedModel


def training_plot(model: TrainedModel, curves: Mapping[str, list]) -> Figure:
    figure = Figure(figsize=(10 if curves else 5, 3.5))
    # A layout engine would draw each figure twice.
    figure.subplots_adjust(left=0.08 if curves else 0.16, right=0.97, bottom=0.14, wspace=0.25)
    figure.suptitle(f"{model.target.name}: {model.name}")
    axes = figure.subplots(1, 2 if curves else 1, squeeze=False)[0]
    errors = model.bounds.mae_by_lead_kw
    axes[0].plot(np.arange(1, len(errors) + 1) * model.target.step_minutes / 60, errors)
    axes[0].set(xlabel="Lead (h)", ylabel="Mean absolute error (kW)", ylim=(0, None))
    for name, losses in curves.items():
        axes[1].plot(range(1, len(losses) + 1), losses, label=name.replace("_", " "))
        axes[1].set(xlabel="Epoch or round", ylabel="Scaled squared error")
        axes[1].legend()
    return figure
