import numpy as np
import pandas as pd
import pytest

from wattahead.features.sun import nominal_plant, sunlight
from wattahead.features.target import Target


@pytest.fixture
def series():
    """Make a target and six generated weeks of it, with a daily shape and lasting disturbances."""

    def make(name, step_minutes=60, horizon_hours=24, days=42):
        step = pd.Timedelta(minutes=step_minutes)
        times = pd.date_range(
            "2024-03-04", periods=days * 1440 // step_minutes, freq=step, tz="UTC"
        )
        rng = np.random.default_rng(1)
        drift = pd.Series(rng.normal(size=len(times))).ewm(alpha=0.15).mean().to_numpy()
        if name == "pv":
            clear = sunlight(times, step, 52, 13).planes_kw_m2 @ nominal_plant(5, 52)
            power = clear * np.clip(0.6 + drift, 0.05, 1)
        else:
            hour = times.tz_convert("Europe/Berlin").hour.to_numpy()
            power = np.maximum(2 + np.sin(hour * np.pi / 12) + drift, 0)
        steps, rating = horizon_hours * 60 // step_minutes, 5.0 if name == "pv" else None
        target = Target(name, "Europe/Berlin", 52, 13, "DE", step_minutes, steps, rating)
        power = pd.Series(power, times)
        return target.fitted(power[: len(power) // 2]), power

    return make
