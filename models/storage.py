"""The stored form of a model: JSON and plain arrays, so that opening one runs no stored code."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from wattahead.errors import InputError, StoreError
from wattahead.features.target import Target
from wattahead.models.estimators.catalogue import ENSEMBLE, forecaster_class, known_forecasters
from wattahead.models.trained import TrainedModel
from wattahead.models.uncertainty.calibration import Bounds
from wattahead.models.weather.network import QuantileNetwork

FORMAT = 3
"""An earlier format lacks some of the fields that have defaults, and opens with those defaults."""
_FALLBACK, _WEATHER_FILE = "without-weather", "weather.npz"
_RENAMED_IN_FORMAT_3 = {"most_kw": "max_plausible_kw"}


def save_model(model: TrainedModel, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    description = {
        "format": FORMAT,
        "forecaster": model.name,
        "params": model.forecaster.params,
        "target": asdict(model.target),
        "data_end": model.data_end.isoformat(),
        "weather_model": isinstance(model.weather_model, QuantileNetwork),
        "weather_compared": model.weather_compared,
    }
    (folder / "model.json").write_text(json.dumps(description, indent=2), encoding="utf-8")
    np.savez(folder / "forecaster.npz", allow_pickle=False, **model.forecaster.arrays)
    np.savez_compressed(folder / "bounds.npz", allow_pickle=False, **asdict(model.bounds))
    if isinstance(model.weather_model, QuantileNetwork):
        np.savez(folder / _WEATHER_FILE, allow_pickle=False, **model.weather_model.to_arrays())
    if model.fallback:
        save_model(model.fallback, folder / _FALLBACK)


def load_model(folder: Path) -> TrainedModel:
    with reporting_damage():
        stored = json.loads((folder / "model.json").read_text(encoding="utf-8"))
        if stored["format"] > FORMAT:
            raise StoreError("The model was stored by a newer release. Upgrade Wattahead.")
        name, params = stored["forecaster"], stored["params"]
        _require_installed([name, *(params["members"] if name == ENSEMBLE else ())])
        fields: dict = {
            _RENAMED_IN_FORMAT_3.get(key, key): tuple(value) if isinstance(value, list) else value
            for key, value in stored["target"].items()
        }
        target, weather_model = Target(**{"inputs_version": 1} | fields), None
        if stored.get("weather_model"):
            with np.load(folder / _WEATHER_FILE) as arrays:
                weather_model = QuantileNetwork.from_arrays(dict(arrays))
        with np.load(folder / "forecaster.npz") as arrays, np.load(folder / "bounds.npz") as bounds:
            return TrainedModel(
                name=name,
                target=target,
                forecaster=forecaster_class(name)(params, dict(arrays)),
                bounds=Bounds(**bounds),
                data_end=pd.Timestamp(stored["data_end"]),
                fallback=load_model(folder / _FALLBACK) if target.weather else None,
                weather_model=weather_model,
                # An earlier format goes on forecasting as it did, whatever weather the site has.
                weather_compared=stored.get("weather_compared", True),
            )


@contextmanager
def reporting_damage() -> Iterator[None]:
    """Turn the errors that reading damaged files can raise into one `StoreError`."""
    try:
        yield
    except (OSError, ValueError, KeyError, TypeError, EOFError, BadZipFile) as error:
        raise StoreError(f"The stored model is damaged ({error}). Train again.") from error


@contextmanager
def replacing(folder: Path, marker: str) -> Iterator[Path]:
    """Yield a scratch folder, whose files move into `folder` once all of them are written.

    So a full disk leaves an earlier model whole. A folder that has files is refused, unless
    `marker` is one of them.
    """
    folder = folder.resolve()
    if folder.exists() and any(folder.iterdir()) and not (folder / marker).is_file():
        raise InputError(f"{folder} holds other files. Choose a new or an empty folder.")
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".saving-") as scratch:
        yield Path(scratch)
        for file in sorted(path for path in Path(scratch).rglob("*") if path.is_file()):
            place = folder / file.relative_to(scratch)
            place.parent.mkdir(exist_ok=True)
            file.replace(place)


def _require_installed(names: list[str]) -> None:
    for name in names:
        if name not in known_forecasters():
            raise StoreError(
                f"The stored model needs the forecaster '{name}'. Install the package that "
                "offers it, upgrade Wattahead, or train again."
            )
