"""The loader that `mlflow.pyfunc.load_model` calls. Stored models name it, so it cannot move."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from wattahead.errors import InputError
from wattahead.features import frames
from wattahead.features.clock import ISO_UTC
from wattahead.features.weather import ISSUED_AT, variables_of
from wattahead.features.windows import Context
from wattahead.models.router import ModelRouter
from wattahead.models.storage import load_model
from wattahead.models.trained import TrainedModel

_NEEDS_TIMES = "Give at least one row, and write each time with Z or an offset."


@dataclass(frozen=True)
class _Pyfunc:
    model: TrainedModel

    def predict(self, rows: pd.DataFrame, params: dict[str, str] | None = None) -> pd.DataFrame:
        """One horizon from `params["at"]`, or else from the step after the history.

        Columns beside `time` and the power are weather. Rows ahead have weather and a blank power.
        """
        target, column = self.model.target, f"{self.model.target.name}_kw"
        if rows.empty:
            raise InputError(_NEEDS_TIMES)
        rows = rows.assign(**{n: _utc(rows[n]) for n in ("time", ISSUED_AT) if n in rows})
        weather = frames.weather_table(rows.drop(columns=column))
        measured = rows
        if variables_of(weather) and rows[column].notna().any():
            # Each issue of the weather may repeat a step's measurement.
            measured = rows.dropna(subset=column).drop_duplicates(["time", column])
        power_kw = measured.set_index("time")[column]
        origin = power_kw.index.max() + target.step
        if at := (params or {}).get("at"):
            origin = _utc(pd.Series([at])).iloc[0]
        if power_kw.index.has_duplicates or ((power_kw.index - origin) % target.step).any():
            raise InputError(f"Give one row for each {target.step_minutes}-minute step.")
        router = ModelRouter(
            self.model, power_kw, pd.DatetimeIndex([origin]), Context(weather=weather)
        )
        table = router.forecast(origin)
        return table.assign(time=table["time"].dt.strftime(ISO_UTC))


def _utc(texts: pd.Series) -> pd.Series:
    if any(pd.Timestamp(text).tz is None for text in texts.dropna().unique()):
        raise InputError(_NEEDS_TIMES)
    return pd.to_datetime(texts, utc=True, format="ISO8601")


def _load_pyfunc(path: str) -> _Pyfunc:
    return _Pyfunc(load_model(Path(path)))
