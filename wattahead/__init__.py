"""Calibrated PV and load forecasts, and the battery controller that turns them into money."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wattahead.errors import InputError, StoreError, WattaheadError

if TYPE_CHECKING:
    from wattahead.features.sample import sample_data, sample_weather
    from wattahead.models.forecasters import LoadForecaster, PVForecaster, WindForecaster
    from wattahead.mpc.assets.appliance import Appliance
    from wattahead.mpc.assets.battery import Battery
    from wattahead.mpc.assets.flexible_load import FlexibleLoad
    from wattahead.mpc.assets.generator import Generator
    from wattahead.mpc.assets.grid import Grid
    from wattahead.mpc.assets.heat_pump import HeatPump
    from wattahead.mpc.assets.hot_water import Draw, HotWaterTank
    from wattahead.mpc.assets.inverter import Inverter
    from wattahead.mpc.assets.renewable import PV, Wind
    from wattahead.mpc.assets.requests import Routine
    from wattahead.mpc.assets.store import Store
    from wattahead.mpc.assets.thermal_store import ComfortPeriod
    from wattahead.mpc.controllers.cycle_charging import CycleCharging
    from wattahead.mpc.controllers.mpc import Mpc
    from wattahead.mpc.controllers.rules import SelfConsumption
    from wattahead.mpc.controllers.stochastic import StochasticMpc
    from wattahead.mpc.controllers.tightening import TightenedMpc
    from wattahead.mpc.costs.daily_charge import DailyCharge
    from wattahead.mpc.costs.demand_charge import DemandCharge
    from wattahead.mpc.costs.energy import Period, Schedule, Tariff
    from wattahead.mpc.costs.mode_changes import ModeChanges
    from wattahead.mpc.costs.net_metering import NetMetering
    from wattahead.mpc.costs.quadratic import GridFriendly
    from wattahead.mpc.costs.tier import Tier
    from wattahead.mpc.costs.unserved_load import UnservedLoad
    from wattahead.mpc.costs.wear import Wear
    from wattahead.mpc.result import Result
    from wattahead.mpc.system import System
    from wattahead.mpc.windows import Window
    from wattahead.pipelines.backtest import backtest
    from wattahead.pipelines.check import check
    from wattahead.pipelines.config import load_site
    from wattahead.pipelines.evaluate import evaluate
    from wattahead.pipelines.find_sessions import find_sessions
    from wattahead.pipelines.fit_building import fit_building
    from wattahead.pipelines.fleet.commands import fleet_backtest, fleet_retrain, fleet_train
    from wattahead.pipelines.forecast import forecast
    from wattahead.pipelines.impact.analysis import impact
    from wattahead.pipelines.importing import read_measurements
    from wattahead.pipelines.monitor import monitor
    from wattahead.pipelines.plan import plan
    from wattahead.pipelines.registration import log_to_mlflow
    from wattahead.pipelines.retrain import promote, retrain, rollback
    from wattahead.pipelines.simulate import bill, simulate, tune_cycle_charging
    from wattahead.pipelines.studies import study
    from wattahead.pipelines.train import train
    from wattahead.pipelines.tune import tune

__all__ = [
    "PV",
    "Appliance",
    "Battery",
    "ComfortPeriod",
    "CycleCharging",
    "DailyCharge",
    "DemandCharge",
    "Draw",
    "FlexibleLoad",
    "Generator",
    "Grid",
    "GridFriendly",
    "HeatPump",
    "HotWaterTank",
    "InputError",
    "Inverter",
    "LoadForecaster",
    "ModeChanges",
    "Mpc",
    "NetMetering",
    "PVForecaster",
    "Period",
    "Result",
    "Routine",
    "Schedule",
    "SelfConsumption",
    "StochasticMpc",
    "Store",
    "StoreError",
    "System",
    "Tariff",
    "Tier",
    "TightenedMpc",
    "UnservedLoad",
    "WattaheadError",
    "Wear",
    "Wind",
    "WindForecaster",
    "Window",
    "backtest",
    "bill",
    "check",
    "evaluate",
    "find_sessions",
    "fit_building",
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
    "sample_weather",
    "simulate",
    "study",
    "train",
    "tune",
    "tune_cycle_charging",
]

# Torch, MLflow and cvxpy take seconds to import, so each function loads on first use.
# A function lives in the pipeline of its own name, unless it is listed here.
_MODULE_OF = {
    "Appliance": "mpc.assets.appliance",
    "Battery": "mpc.assets.battery",
    "FlexibleLoad": "mpc.assets.flexible_load",
    "Generator": "mpc.assets.generator",
    "HeatPump": "mpc.assets.heat_pump",
    "HotWaterTank": "mpc.assets.hot_water",
    "Draw": "mpc.assets.hot_water",
    "ComfortPeriod": "mpc.assets.thermal_store",
    "CycleCharging": "mpc.controllers.cycle_charging",
    "tune_cycle_charging": "pipelines.simulate",
    "Grid": "mpc.assets.grid",
    "PV": "mpc.assets.renewable",
    "Wind": "mpc.assets.renewable",
    "Routine": "mpc.assets.requests",
    "Store": "mpc.assets.store",
    "Mpc": "mpc.controllers.mpc",
    "SelfConsumption": "mpc.controllers.rules",
    "StochasticMpc": "mpc.controllers.stochastic",
    "TightenedMpc": "mpc.controllers.tightening",
    "DemandCharge": "mpc.costs.demand_charge",
    "Period": "mpc.costs.energy",
    "Schedule": "mpc.costs.energy",
    "Tariff": "mpc.costs.energy",
    "GridFriendly": "mpc.costs.quadratic",
    "UnservedLoad": "mpc.costs.unserved_load",
    "Wear": "mpc.costs.wear",
    "DailyCharge": "mpc.costs.daily_charge",
    "Inverter": "mpc.assets.inverter",
    "ModeChanges": "mpc.costs.mode_changes",
    "NetMetering": "mpc.costs.net_metering",
    "Tier": "mpc.costs.tier",
    "Window": "mpc.windows",
    "Result": "mpc.result",
    "System": "mpc.system",
    "bill": "pipelines.simulate",
    "impact": "pipelines.impact.analysis",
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
    "sample_weather": "features.sample",
    "study": "pipelines.studies",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'wattahead' has no attribute {name!r}")
    module = _MODULE_OF.get(name, f"pipelines.{name}")
    return getattr(import_module(f"wattahead.{module}"), name)


def __dir__() -> list[str]:
    return __all__
