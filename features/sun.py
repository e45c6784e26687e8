"""Sun position and clear-sky power, from pvlib."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
import pvlib
from scipy.optimize import nnls

from wattahead.features.clock import MINUTE, unix_seconds

# Tilt and azimuth of the planes that any array is taken to be a mix of.
PLANES = [(0, 0)] + [(tilt, azimuth) for tilt in (35, 70) for azimuth in (0, 90, 180, 270)]
_ENVELOPE = 0.97
_HIDDEN_SHARE, _HIDDEN_WEIGHT = 0.9, 0.2
# The share of its rating that an array delivers after losses to heat, dirt and conversion.
_PERFORMANCE = 0.84


@dataclass(frozen=True)
class Sunlight:
    """Means over each step under a clear sky."""

    elevation_deg: np.ndarray
    azimuth_deg: np.ndarray
    daylight: np.ndarray
    """Whether the sun is up in any part of the step."""
    planes_kw_m2: np.ndarray
    """Irradiance on each plane, by step. The first plane is horizontal."""


def sunlight(
    times: pd.DatetimeIndex, step: pd.Timedelta, latitude: float, longitude: float
) -> Sunlight:
    """The clear sky over the steps that start at `times`. The arrays must not be changed."""
    return _sunlight(unix_seconds(times).tobytes(), step, latitude, longitude)


# Every target asks for the same times, and a service does so at each step of a day.
@lru_cache(maxsize=8)
def _sunlight(seconds: bytes, step: pd.Timedelta, latitude: float, longitude: float) -> Sunlight:
    times = pd.DatetimeIndex(np.frombuffer(seconds, "datetime64[s]"), tz="UTC")
    parts = -(-step // (10 * MINUTE))
    elevations, bearings, planes = [], [], []
    for part in range(parts):
        # The quicker `ephemeris` iterates, so its answer depends on which times are asked with it.
        sun = pvlib.solarposition.spa_python(
            times + step * (part + 0.5) / parts, latitude, longitude
        )
        elevation, bearing = sun["apparent_elevation"].to_numpy(), sun["azimuth"].to_numpy()
        elevations.append(elevation)
        bearings.append(np.exp(1j * np.radians(bearing)))
        planes.append(_clear_sky_kw_m2(elevation, bearing, PLANES))
    azimuth_deg = np.degrees(np.angle(np.mean(bearings, 0))) % 360
    return Sunlight(
        np.mean(elevations, 0), azimuth_deg, np.max(elevations, 0) > 0, np.mean(planes, 0)
    )


def _clear_sky_kw_m2(
    elevation: np.ndarray, bearing: np.ndarray, planes: Iterable[tuple[float, float]]
) -> np.ndarray:
    """Clear-sky irradiance by position of the sun and plane."""
    sky = pvlib.clearsky.simplified_solis(elevation)
    on_plane = [
        pvlib.irradiance.get_total_irradiance(
            tilt, azimuth, 90 - elevation, bearing, sky["dni"], sky["ghi"], sky["dhi"]
        )["poa_global"]
        for tilt, azimuth in planes
    ]
    return np.nan_to_num(np.column_stack(on_plane)) / 1000


def nominal_plant(peak_kw: float, latitude: float) -> np.ndarray:
    """The size in kW on each plane of an array that faces the equator."""
    sizes = np.zeros(len(PLANES))
    sizes[PLANES.index((35, 180 if latitude >= 0 else 0))] = sizes[0] = _PERFORMANCE / 2 * peak_kw
    return sizes


@lru_cache(maxsize=1024)
def plant_of_arrays(
    arrays: tuple[tuple[float, ...], ...], latitude: float, longitude: float
) -> tuple[float, ...]:
    """The size in kW on each plane that makes the same clear-sky power as `arrays` over a year.

    Each array is its rating in kW, its tilt, and its azimuth in degrees clockwise from north.
    """
    times = pd.date_range("2023-01-01", "2024-01-01", freq="310min", tz="UTC")
    sun = pvlib.solarposition.spa_python(times, latitude, longitude)
    elevation, bearing = sun["apparent_elevation"].to_numpy(), sun["azimuth"].to_numpy()
    ratings_kw, *orientations = zip(*arrays, strict=True)
    own = _clear_sky_kw_m2(elevation, bearing, zip(*orientations, strict=True))
    sizes, _ = nnls(_clear_sky_kw_m2(elevation, bearing, PLANES), _PERFORMANCE * own @ ratings_kw)
    return tuple(sizes.tolist())


def fit_plant(
    sun: Sunlight, power_kw: np.ndarray, nominal: np.ndarray, hidden: np.ndarray
) -> np.ndarray:
    """The mix of planes whose clear-sky power follows the top of the measured power.

    An expectile regression finds the array's orientation without being told. Unlike a recent
    maximum, that holds in seasons which the data has not reached yet. At the `hidden` steps,
    curtailment hides the top, and the fit is kept from falling far below the `nominal` array.
    """
    seen = sun.daylight & (power_kw > 0)
    power_kw = np.where(seen, power_kw, _HIDDEN_SHARE * sun.planes_kw_m2 @ nominal)
    rows = seen | (sun.daylight & hidden)
    planes, power = sun.planes_kw_m2[rows], power_kw[rows]
    above = np.where(seen[rows], _ENVELOPE, _HIDDEN_WEIGHT)
    below = np.where(seen[rows], 1 - _ENVELOPE, 0)
    # A little weight on the nominal array settles what short or dull histories leave open.
    prior = 0.3 * np.eye(len(nominal))
    sizes = nominal
    for _ in range(15):
        weight = np.sqrt(np.where(power > planes @ sizes, above, below))
        design = np.vstack([planes * weight[:, None], prior])
        sizes = nnls(design, np.concatenate([power * weight, prior @ nominal]))[0]
    return sizes
