"""The forecasters by name. Each is imported on use, since torch and statsmodels are slow to."""

from importlib import import_module

from wattahead.errors import InputError, suggest
from wattahead.models.base import Forecaster

ENSEMBLE = "ensemble"
FORECASTERS = {
    "profile": ("baselines", "Profile"),
    "yesterday": ("baselines", "Yesterday"),
    "last-week": ("baselines", "LastWeek"),
    "ridge": ("ridge", "Ridge"),
    "arima": ("arima", "Arima"),
    "ann": ("networks", "Ann"),
    "lstm": ("networks", "Lstm"),
    "trees": ("trees", "Trees"),
    ENSEMBLE: ("ensemble", "Ensemble"),
}


def forecaster_class(name: str) -> type[Forecaster]:
    if name not in FORECASTERS:
        raise InputError(f"There is no forecaster '{name}'. {suggest(name, FORECASTERS)}")
    module, attribute = FORECASTERS[name]
    return getattr(import_module(f"wattahead.models.{module}"), attribute)
