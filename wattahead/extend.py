"""What other packages write forecasters, controllers, drivers, assets and cost terms against.

docs/extending.md lists the attributes of each that are public.
"""

from wattahead.features.windows import Examples, View
from wattahead.models.estimators.base import Forecaster, Settings
from wattahead.mpc.assets.base import DispatchableAsset
from wattahead.mpc.builder import Formulation, ProblemBuilder
from wattahead.mpc.capabilities import Capabilities
from wattahead.mpc.controllers.base import Brief, Controller, Decision
from wattahead.mpc.costs.base import CostTerm
from wattahead.mpc.instruction import Instruction, SetPoint
from wattahead.mpc.outlook import Outlook, StepInput
from wattahead.mpc.state import StateBounds
from wattahead.pipelines.drivers.base import Driver, DriverError, MeterReading

__all__ = [
    "Brief",
    "Capabilities",
    "Controller",
    "CostTerm",
    "Decision",
    "DispatchableAsset",
    "Driver",
    "DriverError",
    "Examples",
    "Forecaster",
    "Formulation",
    "Instruction",
    "MeterReading",
    "Outlook",
    "ProblemBuilder",
    "SetPoint",
    "Settings",
    "StateBounds",
    "StepInput",
    "View",
]
