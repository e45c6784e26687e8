"""When a PV plant starts and stops each day, which shows whether its clock agrees with the sun.

Which way an array faces moves the peak of its day by hours, but hardly the two ends, which come
from the light of the whole sky. Hills, snow and cloud can shorten the day; nothing lengthens it.
"""

from typing import TypeAlias

import numpy as np
import pandas as pd
from pvlib import solarposition

from wattahead.features.clock import DAY, HOUR
from wattahead.features.readers.intervals import run_lengths

HORIZON_DEG = -0.83
"""The elevation at sunrise and sunset."""
_STARTS_AT_DEG = 2.0
_TROPIC_DEG = 23.5
# The equation of time never moves noon by more than this.
_NOON_SHIFT_S = 17 * 60
_EPOCH = np.datetime64("2000-01-01")

Times: TypeAlias = pd.DatetimeIndex | np.ndarray
"""Times with a zone, or NumPy's in UTC."""


def _sun(times: Times, longitude: float) -> tuple[np.ndarray, np.ndarray]:
    """Hours from solar noon, and the declination in radians. Quick, and good to half a degree."""
    days = (np.asarray(times, "datetime64[us]") - _EPOCH) / np.timedelta64(1, "D")
    of_year = days % 365.2422 + 1
    hours = days * 24 + longitude / 15 + solarposition.equation_of_time_spencer71(of_year) / 60
    return hours % 24 - 12, solarposition.declination_spencer71(of_year)


def elevation_deg(times: Times, latitude: float, longitude: float) -> np.ndarray:
    hours, declination = _sun(times, longitude)
    zenith = solarposition.solar_zenith_analytical(
        np.radians(latitude), hours * np.pi / 12, declination
    )
    return 90 - np.degrees(zenith)


def is_always_day(times: np.ndarray, latitude: float, longitude: float) -> np.ndarray:
    """Whether the sun is up at these times of day, in UTC, on every day of the year."""
    cosine = min(np.tan(np.radians(abs(latitude))) * np.tan(np.radians(_TROPIC_DEG)), 1)
    shortest_s = 2 * (np.arccos(cosine) / np.pi * 43200 - _NOON_SHIFT_S)
    sunrise_s = round(43200 - 240 * longitude - shortest_s / 2)
    since_s = times.astype("datetime64[s]").view(np.int64) - sunrise_s
    return since_s % 86400 < shortest_s


def sun_times(noons: pd.DatetimeIndex, latitude: float, longitude: float) -> pd.DataFrame:
    """Sunrise and sunset around times near noon; NaT in a polar day or night."""
    hours, declination = _sun(noons, longitude)
    north = np.radians(latitude)
    cosine = np.sin(np.radians(HORIZON_DEG)) - np.sin(north) * np.sin(declination)
    cosine /= np.cos(north) * np.cos(declination)
    half = np.arccos(np.where(np.abs(cosine) < 1, cosine, np.nan)) * 12 / np.pi
    sides = {"sunrise": -half - hours, "sunset": half - hours}
    return pd.DataFrame({name: noons + pd.to_timedelta(h, unit="h") for name, h in sides.items()})


def own_step(power: pd.Series, step: pd.Timedelta) -> pd.Timedelta:
    """The step at which it was measured: a coarse row repeats on a finer grid."""
    runs = run_lengths(power.to_numpy())[power > 0.1 * power.quantile(0.99)]
    return min(step * int(np.median(runs)), max(step, HOUR)) if len(runs) else step


def production_days(power: pd.Series, step: pd.Timedelta) -> pd.DataFrame:
    """For each day, the middles of the `first` and `last` steps of production.

    `power` is on an unbroken grid. Days with a blank at either edge are left out.
    """
    top = power.quantile(0.99)
    if not top > 0:
        return pd.DataFrame({"first": power.index[:0], "last": power.index[:0]})
    days = np.asarray((power.index + step / 2 - pd.Timestamp(0, tz="UTC")) / DAY)
    # Days are centred on the production itself, so that a clock may be wrong by any amount.
    noon = np.angle(np.nansum(power.clip(0, top) * np.exp(2j * np.pi * days))) / (2 * np.pi)
    night = power[np.abs((days - noon + 0.5) % 1 - 0.5) > 11 / 24]
    floor = np.clip(np.nan_to_num(night.quantile(0.995)), 0.001 * top, 0.03 * top)
    # A flicker in the night is no start: only runs that grow into real output count.
    runs = np.cumsum(np.diff(power > floor, prepend=False))
    on = np.flatnonzero(np.bincount(runs, power > 0.04 * top)[runs] > 0)
    edges = pd.Series(on).groupby(np.round(days[on] - noon)).agg(["first", "last"]).to_numpy().T
    off = np.r_[False, power <= floor, False]
    first, last = edges[:, off[edges[0]] & off[edges[1] + 2]]
    half = own_step(power, step) / 2
    return pd.DataFrame(
        {"first": power.index[first] + half, "last": power.index[last] + step - half}
    )


def minutes_late(days: pd.DataFrame, longitude: float) -> np.ndarray:
    """How long after solar noon the middle of each day's production comes."""
    middles = pd.DatetimeIndex(days["first"] + (days["last"] - days["first"]) / 2)
    return 60 * _sun(middles, longitude)[0]


def place_of(days: pd.DataFrame) -> tuple[float, float]:
    """The latitude and longitude at which the sun fits those days, within a few degrees."""
    late = np.exp(2j * np.pi * minutes_late(days, 0) / 1440)
    longitude = -float(np.degrees(np.angle(late.mean())))
    edges = pd.DatetimeIndex(pd.concat([days["first"], days["last"]]))
    latitudes = np.arange(-65.0, 70.0)
    errors_deg = [
        np.abs(elevation_deg(edges, n, longitude) - _STARTS_AT_DEG).mean() for n in latitudes
    ]
    return float(latitudes[np.argmin(errors_deg)]), round(longitude, 1)
