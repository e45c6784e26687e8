"""What forecasters, controllers, assets and cost terms in other packages are written against.

docs/extending.md lists the attributes of each that are public.
"""

from wattahead.features.windows import Examples, View
from wattahead.models.estimators.base import Forecaster, Settings
from wattahead.mpc.assets.base import DispatchableAsset
from wattahead.mpc.builder import Formulation, ProblemBuilder
from wattahead.mpc.controllers.base import Brief, Controller, Decision
from wattahead.mpc.costs.base import CostTerm
from wattahead.mpc.instruction import Instruction, SetPoint
from wattahead.mpc.outlook import Outlook, StepInput
from wattahead.mpc.state import StateBounds

__all__ = [
    "Brief",
    "Controller",
    "CostTerm",
    "Decision",
    "DispatchableAsset",
    "Examples",
    "Forecaster",
    "Formulation",
    "Instruction",
    "Outlook",
    "ProblemBuilder",
    "SetPoint",
    "Settings",
    "StateBounds",
    "StepInput",
    "View",
]
