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
    signed: bool = False
    """Whether it is a net load, which is negative while unmetered generation exceeds the load."""
    usual_max_kw: float | None = None
    """For load, the hourly mean that training seldom exceeded. One-off spikes are cut to it."""
    inputs_version: int = 2
    """Models of the stored formats 1 and 2 have version 1, and go on getting the inputs that they
    were fitted on: three fixed weather variables, no level shifts, and a fixed share of the clear
    sky for curtailed steps."""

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

    @property
    def min_kw(self) -> float:
        """The lowest power that is possible."""
        return -np.inf if self.signed else 0.0

    def stated_plant_kw(self) -> np.ndarray:
        """The array as it is known before any data: as stated, or else facing the equator."""
        if self.plant_kw:
            return np.array(self.plant_kw)
        return nominal_plant(self.rating_kw or 1.0, self.latitude)

    def fitted(self, power_kw: pd.Series, hidden: pd.Series | None = None) -> "Target":
        """This target with its scaling, lag window and array shape taken from `power_kw`.

        The `hidden` steps are left out, since curtailment hides what the array could make there.
        """
        left_out = (
            np.zeros(len(power_kw), bool) if hidden is None else hidden[power_kw.index].to_numpy()
        )
        power_kw = power_kw.mask(left_out)
        max_kw = cleaning.most_plausible_kw(power_kw, self.rating_kw)
        plausible = cleaning.plausible(power_kw.to_numpy(), max_kw, self.rating_kw)
        power_kw = pd.Series(plausible, power_kw.index)
        plant: tuple[float, ...] = ()
        if self.solar:
            sun = sunlight(power_kw.index, self.step, self.latitude, self.longitude)
            plant = tuple(fit_plant(sun, plausible, self.stated_plant_kw(), left_out).tolist())
        scale_kw, is_load = max(float(np.sqrt((power_kw**2).mean())), 1e-3), self.name == "load"
        hourly_kw = power_kw.rolling(self.day_steps // 24, min_periods=1).mean()
        return replace(
            self,
            scale_kw=scale_kw,
            signed=is_load and cleaning.is_net_load(plausible),
            usual_max_kw=float(hourly_kw.quantile(0.995)) if is_load else None,
            mean_kw=float(power_kw.mean()),
            lag_days=lag_days(power_kw, self.day_steps),
            plant_kw=plant,
            max_plausible_kw=max_kw,
        )
