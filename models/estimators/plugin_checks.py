"""Check a plug-in's estimator during training, so that a fault does not first show in service."""

import json

import numpy as np

from wattahead.errors import InputError
from wattahead.features.windows import View
from wattahead.models.estimators.base import Forecaster


def require_forecasts(name: str, forecaster: Forecaster, view: View) -> np.ndarray:
    found = forecaster.predict(view)
    if not isinstance(found, np.ndarray) or found.shape != view.hour.shape:
        raise InputError(
            f"The forecaster '{name}' must predict an array of origins by leads, "
            f"{view.hour.shape}, and gave a {type(found).__name__} of {np.shape(found)}."
        )
    if not np.isfinite(found).all():
        raise InputError(f"The forecaster '{name}' predicts NaN or infinity. Fill the gaps.")
    return found


def require_storable(name: str, forecaster: Forecaster, view: View) -> None:
    """A copy made from `params` and `arrays` alone must forecast the same."""
    wanted = require_forecasts(name, forecaster, view)
    try:
        arrays = {key: np.array(value) for key, value in forecaster.arrays.items()}
        if any(each.dtype.hasobject for each in arrays.values()):
            raise TypeError("an array holds objects")
        stored = type(forecaster)(json.loads(json.dumps(forecaster.params)), arrays)
        if not np.allclose(stored.predict(view), wanted, atol=1e-4 * view.target.scale_kw):
            raise ValueError("its forecasts change")
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"The forecaster '{name}' cannot be stored ({error}). Keep all that it learns in "
            "`params`, as JSON, and in `arrays`, as arrays of numbers."
        ) from error
