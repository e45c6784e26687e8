"""Calibrated PV and load forecasts, and the battery controller that turns them into money."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wattahead.errors import InputError, StoreError, WattaheadError

if TYPE_CHECKING:
    from wattahead.features.sample import sample_data
    from wattahead.models.forecasters import LoadForecaster, PVForecaster, WindForecaster
    from wattahead.pipelines.backtest import backtest
    from wattahead.pipelines.check import check
    from wattahead.pipelines.config import load_site
    from wattahead.pipelines.evaluate import evaluate
    from wattahead.pipelines.fleet.commands import fleet_backtest, fleet_retrain, fleet_train
    from wattahead.pipelines.forecast import forecast
    from wattahead.pipelines.impact import impact
    from wattahead.pipelines.importing import read_measurements
    from wattahead.pipelines.monitor import monitor
    from wattahead.pipelines.plan import plan
    from wattahead.pipelines.registration import log_to_mlflow
    from wattahead.pipelines.retrain import promote, retrain, rollback
    from wattahead.pipelines.studies import study
    from wattahead.pipelines.train import train
    from wattahead.pipelines.tune import tune

__all__ = [
    "InputError",
    "LoadForecaster",
    "PVForecaster",
    "StoreError",
    "WattaheadError",
    "WindForecaster",
    "backtest",
    "check",
    "evaluate",
    "fleet_backtest",
    "fleet_retrain",
    "fleet_train",
    "forecast",
    "impact",
    "load_site",
    "log_to_mlflow",
    "monitor",
    "plan",
    "promote",
    "read_measurements",
    "retrain",
    "rollback",
    "sample_data",
    "study",
    "train",
    "tune",
]

# Torch, MLflow and cvxpy take seconds to import, so each function loads on first use.
# A function lives in the pipeline of its own name, unless it is listed here.
_MODULE_OF = {
    "LoadForecaster": "models.forecasters",
    "PVForecaster": "models.forecasters",
    "WindForecaster": "models.forecasters",
    "fleet_backtest": "pipelines.fleet.commands",
    "fleet_retrain": "pipelines.fleet.commands",
    "fleet_train": "pipelines.fleet.commands",
    "load_site": "pipelines.config",
    "log_to_mlflow": "pipelines.registration",
    "promote": "pipelines.retrain",
    "read_measurements": "pipelines.importing",
    "rollback": "pipelines.retrain",
    "sample_data": "features.sample",
    "study": "pipelines.studies",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'wattahead' has no attribute {name!r}")
    module = _MODULE_OF.get(name, f"pipelines.{name}")
    return getattr(import_module(f"wattahead.{module}"), name)


def __dir__() -> list[str]:
    return __all__
