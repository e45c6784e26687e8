"""The estimators by name. Each is imported on first use, since some take seconds to import."""

from importlib import import_module

from wattahead.errors import InputError, suggest
from wattahead.models.estimators.base import Forecaster
from wattahead.plugins import load_plugin, plugin_names

_GROUP = "forecasters"
ENSEMBLE = "ensemble"
FORECASTERS = {
    "profile": ("baselines", "Profile"),
    "yesterday": ("baselines", "Yesterday"),
    "last-week": ("baselines", "LastWeek"),
    "ridge": ("ridge", "Ridge"),
    "arima": ("arima", "Arima"),
    "ann": ("ann", "Ann"),
    "lstm": ("lstm", "Lstm"),
    "trees": ("trees", "Trees"),
    ENSEMBLE: ("ensemble", "Ensemble"),
}
"""The estimators that `train` fits by default, each with its module and class."""
BUILT_IN = FORECASTERS | {
    "thesis-ann": ("ann", "ThesisAnn"),
    "thesis-arima": ("arima", "ThesisArima"),
}


def known_forecasters() -> list[str]:
    """The built-in names, and then those from plug-ins."""
    return list(dict.fromkeys([*BUILT_IN, *plugin_names(_GROUP)]))


def forecaster_class(name: str) -> type[Forecaster]:
    if name in BUILT_IN:
        module, attribute = BUILT_IN[name]
        return getattr(import_module(f"wattahead.models.estimators.{module}"), attribute)
    if name not in (names := known_forecasters()):
        raise InputError(f"There is no forecaster '{name}'. {suggest(name, names)}")
    return load_plugin(_GROUP, name, Forecaster)  # type: ignore[type-abstract]
