"""The estimators by name. Each is imported on first use, since some take seconds to import."""

import logging
from collections.abc import Iterable
from functools import cache
from importlib import import_module

from wattahead import optional
from wattahead.errors import InputError, suggest
from wattahead.models.estimators.base import Forecaster
from wattahead.plugins import load_plugin, plugin_names

log = logging.getLogger(__name__)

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
TRAINED_BY = {"ann": "torch", "thesis-ann": "torch", "lstm": "torch", "trees": "lightgbm"}
"""The estimators that take long to fit, each with the library that does so."""


def is_trainable(name: str) -> bool:
    return name not in TRAINED_BY or optional.is_installed(TRAINED_BY[name])


def require_trainable(name: str) -> None:
    if name in TRAINED_BY:
        optional.require(TRAINED_BY[name], f"Training '{name}'")


def trainable_of(defaults: Iterable[str]) -> list[str]:
    """Those of the default estimators that can be trained with what is installed."""
    found = {name: is_trainable(name) for name in defaults}
    if lacking := tuple(name for name, can in found.items() if not can):
        _note_lack(lacking)
    return [name for name, can in found.items() if can]


@cache
def _note_lack(names: tuple[str, ...]) -> None:
    log.warning(optional.lack_of(TRAINED_BY[names[0]], f"Training {' or '.join(names)}"))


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
