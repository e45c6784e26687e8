"""A forecaster with its scaling and bounds, and the form in which it is stored."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from wattahead.errors import StoreError
from wattahead.features.target import Target
from wattahead.features.windows import View
from wattahead.models.estimators.base import Forecaster
from wattahead.models.estimators.catalogue import ENSEMBLE, forecaster_class, known_forecasters
from wattahead.models.uncertainty.calibration import Bounds

FORMAT = 2
"""Format 1 lacks the fields that have defaults, and opens with those."""
_FALLBACK = "without-weather"


def possible(view: View, power_kw: np.ndarray) -> np.ndarray:
    """Power that can occur: not negative, within the rating, and no PV at night."""
    return np.clip(power_kw.astype(float), 0, view.target.rating_kw) * view.active


def _members(stored: dict) -> list[str]:
    return list(stored["params"]["members"]) if stored["forecaster"] == ENSEMBLE else []


@dataclass(frozen=True)
class TrainedModel:
    name: str
    target: Target
    forecaster: Forecaster
    bounds: Bounds
    data_end: pd.Timestamp
    """Nothing from this time on went into the model."""
    fallback: "TrainedModel | None" = None
    """What forecasts in place of a model that reads weather, when there is none."""

    @property
    def is_cold_start(self) -> bool:
        """Whether there was too little history to measure its errors."""
        return bool(np.isnan(self.bounds.mae_by_lead_kw).all())

    def save(self, folder: Path) -> None:
        """Write JSON and plain arrays, so that opening a model runs no stored code."""
        folder.mkdir(parents=True, exist_ok=True)
        description = {
            "format": FORMAT,
            "forecaster": self.name,
            "params": self.forecaster.params,
            "target": asdict(self.target),
            "data_end": self.data_end.isoformat(),
        }
        (folder / "model.json").write_text(json.dumps(description, indent=2), encoding="utf-8")
        np.savez(folder / "forecaster.npz", allow_pickle=False, **self.forecaster.arrays)
        np.savez_compressed(folder / "bounds.npz", allow_pickle=False, **asdict(self.bounds))
        if self.fallback:
            self.fallback.save(folder / _FALLBACK)

    @classmethod
    def load(cls, folder: Path) -> "TrainedModel":
        try:
            stored = json.loads((folder / "model.json").read_text(encoding="utf-8"))
            if stored["format"] > FORMAT:
                raise StoreError("The model was stored by a newer release. Upgrade Wattahead.")
            for name in (stored["forecaster"], *_members(stored)):
                if name not in known_forecasters():
                    raise StoreError(
                        f"The stored model needs the forecaster '{name}'. Install the package that "
                        "offers it, upgrade Wattahead, or train again."
                    )
            lists = {key: tuple(v) for key, v in stored["target"].items() if isinstance(v, list)}
            target = Target(**stored["target"] | lists)
            with (
                np.load(folder / "forecaster.npz") as own,
                np.load(folder / "bounds.npz") as bounds,
            ):
                return cls(
                    stored["forecaster"],
                    target,
                    forecaster_class(stored["forecaster"])(stored["params"], dict(own)),
                    Bounds(**bounds),
                    pd.Timestamp(stored["data_end"]),
                    cls.load(folder / _FALLBACK) if target.weather else None,
                )
        except (OSError, ValueError, KeyError, TypeError, EOFError, BadZipFile) as error:
            raise StoreError(f"The stored model is damaged ({error}). Train again.") from error
