"""Runs and registered models. No other package talks to MLflow.

MLflow takes seconds to import, so the functions that need it import it themselves.
"""

import os

# MLflow reads these when it is imported. A user's own settings win.
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "ERROR")
os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "2")

from wattahead.pipelines.tracking.connection import tracking_uri
from wattahead.pipelines.tracking.labels import (
    PLANS_WITH,
    champion_version,
    predecessor,
    promote,
    set_tag,
    tags,
    together,
)
from wattahead.pipelines.tracking.locking import sole_trainer
from wattahead.pipelines.tracking.models import (
    load,
    load_version,
    register,
    training_title,
    versions,
)
from wattahead.pipelines.tracking.training_runs import live_run, log_run, training
from wattahead.pipelines.tracking.ui import open_ui

__all__ = [
    "PLANS_WITH",
    "champion_version",
    "live_run",
    "load",
    "load_version",
    "log_run",
    "open_ui",
    "predecessor",
    "promote",
    "register",
    "set_tag",
    "sole_trainer",
    "tags",
    "together",
    "tracking_uri",
    "training",
    "training_title",
    "versions",
]
