"""What is forecast, and the scaling that is learned for it from training data."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wattahead.features import clock
from wattahead.features.lags import lag_days
from wattahead.features.sun import fit_plant, nominal_plant, sunlight


@dataclass(frozen=True)
class Target:
    """One series at one place. It is stored with each model, as JSON."""

    name: str
    timezone: str
    latitude: float
    longitude: float
    holidays: str | None
    step_minutes: int
    horizon_steps: int
    rating_kw: float | None = None
    scale_kw: float = 1.0
    mean_kw: float = 0.0
    lag_days: int = 1
    plant_kw: tuple[float, ...] = ()

    @property
    def step(self) -> pd.Timedelta:
        return self.step_minutes * clock.MINUTE

    @property
    def day_steps(self) -> int:
        return clock.DAY // self.step

    @property
    def solar(self) -> bool:
        return self.name == "pv"

    def fitted(self, power_kw: pd.Series) -> "Target":
        """This target with its scaling, lag window and array shape taken from `power_kw`."""
        plant: tuple[float, ...] = ()
        if self.solar:
            sun = sunlight(power_kw.index, self.step, self.latitude, self.longitude)
            nominal = nominal_plant(self.rating_kw or 1.0, self.latitude)
            plant = tuple(fit_plant(sun, power_kw.to_numpy(), nominal).tolist())
        return replace(
            self,
            scale_kw=max(float(np.sqrt((power_kw**2).mean())), 1e-3),
            mean_kw=float(power_kw.mean()),
            lag_days=lag_days(power_kw, self.day_steps),
            plant_kw=plant,
        )
