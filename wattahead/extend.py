"""What a forecaster or a controller in another package is written against.

docs/extending.md lists the attributes of each that are public.
"""

from wattahead.features.windows import Examples, View
from wattahead.models.estimators.base import Forecaster, Settings
from wattahead.mpc.controllers import Decision
from wattahead.mpc.outlook import Brief, Instruction, Outlook
from wattahead.mpc.plugged import Controller

__all__ = [
    "Brief",
    "Controller",
    "Decision",
    "Examples",
    "Forecaster",
    "Instruction",
    "Outlook",
    "Settings",
    "View",
]
