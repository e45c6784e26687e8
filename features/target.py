"""What is forecast, and the scaling that is learned for it from training data."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wattahead.features import cleaning, clock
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
    """The root mean square of the training data."""
    mean_kw: float = 0.0
    lag_days: int = 1
    plant_kw: tuple[float, ...] = ()
    """For PV, the array's size on each of the planes of `features.sun`."""
    max_plausible_kw: float | None = None
    """Larger readings are faults. Without it, the series is taken just as it was measured."""
    weather: tuple[str, ...] = ()
    """The weather variables that its forecaster reads."""

    @property
    def step(self) -> pd.Timedelta:
        return self.step_minutes * clock.MINUTE

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def day_steps(self) -> int:
        return clock.DAY // self.step

    @property
    def solar(self) -> bool:
        return self.name == "pv"

    def fitted(self, power_kw: pd.Series) -> "Target":
        """This target with its scaling, lag window and array shape taken from `power_kw`."""
        max_kw = cleaning.most_plausible_kw(power_kw, self.rating_kw)
        plausible = cleaning.plausible(power_kw.to_numpy(), max_kw, self.rating_kw)
        power_kw = pd.Series(plausible, power_kw.index)
        plant: tuple[float, ...] = ()
        if self.solar:
            sun = sunlight(power_kw.index, self.step, self.latitude, self.longitude)
            nominal = nominal_plant(self.rating_kw or 1.0, self.latitude)
            plant = tuple(fit_plant(sun, plausible, nominal).tolist())
        return replace(
            self,
            scale_kw=max(float(np.sqrt((power_kw**2).mean())), 1e-3),
            mean_kw=float(power_kw.mean()),
            lag_days=lag_days(power_kw, self.day_steps),
            plant_kw=plant,
            max_plausible_kw=max_kw,
        )
