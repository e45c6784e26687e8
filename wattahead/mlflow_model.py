"""The loader that `mlflow.pyfunc.load_model` calls. Stored models name it, so it cannot move."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from wattahead.errors import InputError
from wattahead.features.clock import ISO_UTC
from wattahead.models.router import ModelRouter
from wattahead.models.storage import load_model
from wattahead.models.trained import TrainedModel


@dataclass(frozen=True)
class _Pyfunc:
    model: TrainedModel

    def predict(self, history: pd.DataFrame, params: dict[str, str] | None = None) -> pd.DataFrame:
        """One horizon from `params["at"]`, or from the step after the last row of `history`."""
        target = self.model.target
        times, at = history["time"], (params or {}).get("at")
        if history.empty or any(
            pd.Timestamp(time).tz is None for time in [*times, at or times.iloc[0]]
        ):
            raise InputError("Give at least one row, and write each time with Z or an offset.")
        index = pd.DatetimeIndex(pd.to_datetime(times, utc=True, format="ISO8601"))
        power = pd.Series(history[f"{target.name}_kw"].to_numpy(), index)
        origin = pd.Timestamp(at).tz_convert("UTC") if at else index.max() + target.step
        if index.has_duplicates or ((index - origin) % target.step).any():
            raise InputError(f"Give one row for each {target.step_minutes}-minute step.")
        table = ModelRouter(self.model, power, pd.DatetimeIndex([origin])).forecast(origin)
        return table.assign(time=table["time"].dt.strftime(ISO_UTC))


def _load_pyfunc(path: str) -> _Pyfunc:
    return _Pyfunc(load_model(Path(path)))
