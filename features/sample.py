"""A generated home: PV from the weather year that pvlib ships, and a load drawn from habits."""

from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd
import pvlib
from scipy.ndimage import gaussian_filter1d

from wattahead.features.clock import DAY, HOUR, wall_clock
from wattahead.features.sun import sunlight
from wattahead.features.weather import ISSUED_AT

TIMEZONE, LATITUDE, LONGITUDE, PEAK_KW = "America/New_York", 36.1, -79.95, 6.0
_STEPS_AN_HOUR = 12
# Power (kW), minutes, usual hour and its spread, and the chance on a working day and a day off.
_APPLIANCES = [
    (2.0, 5, 7.0, 0.4, 0.95, 0.2),  # kettle
    (2.0, 10, 9.0, 0.8, 0.1, 0.9),  # late breakfast
    (1.8, 35, 12.5, 0.7, 0.15, 0.7),  # lunch
    (2.4, 45, 18.5, 0.7, 0.85, 0.7),  # dinner
    (1.6, 70, 21.0, 1.0, 0.6, 0.7),  # dishwasher
    (2.2, 90, 14.0, 3.5, 0.2, 0.7),  # laundry
    (1.2, 10, 15.0, 5.0, 0.9, 0.9),  # anything else
]


def sample_data() -> pd.DataFrame:
    """A generated year of a home with 6 kW of PV at 36.1 N, 79.95 W, in America/New_York.

    Returns
    -------
    DataFrame
        `pv_kw` and `load_kw`, the mean power in kW over each half hour of 2023, by UTC time.

    Examples
    --------
    >>> import wattahead
    >>> wattahead.sample_data().mean().round(1).to_dict()
    {'pv_kw': 1.0, 'load_kw': 0.6}
    """
    return _sample().copy()


@cache
def _sample() -> pd.DataFrame:
    return generated_home().set_index("time")


def _typical_year() -> pd.DataFrame:
    """Greensboro's typical weather year, by the UTC start of each hour."""
    file = files("pvlib").joinpath("data", "723170TYA.CSV")
    hourly, _ = pvlib.iotools.read_tmy3(str(file), coerce_year=2023, map_variables=True)
    # TMY3 stamps the end of each hour.
    start = hourly.index[0].tz_convert("UTC") - HOUR
    return hourly.set_axis(pd.date_range(start, periods=len(hourly), freq="h", name="time"))


def sample_weather(seed: int = 0) -> pd.DataFrame:
    """Generated weather forecasts for the home of `sample_data`, with errors like real ones.

    Each day at 00:00 UTC one is issued for the next 48 hours. It misses passing clouds, is early or
    late by an hour or two, and errs most under a partly cloudy sky and on its second day.

    Parameters
    ----------
    seed : int
        The seed of the errors.

    Returns
    -------
    DataFrame
        `issued_at`, `ghi_w_m2` and `temp_c`, indexed by UTC time, with two rows for most hours.

    Examples
    --------
    >>> import wattahead
    >>> wattahead.sample_weather().loc["2023-06-21 17:00"].shape
    (2, 3)
    """
    hourly, rng = _typical_year(), np.random.default_rng(seed)
    times, count = hourly.index, len(hourly)
    clear = 1000 * sunlight(times, HOUR, LATITUDE, LONGITUDE).planes_kw_m2[:, 0]
    index = gaussian_filter1d(hourly["ghi"].to_numpy(float), 2) / gaussian_filter1d(clear + 1e-6, 2)
    index = np.clip(index, 0.05, 0.95)
    issues = []
    for day in range(2):
        growth = 1 + 0.25 * day
        drifts = gaussian_filter1d(rng.normal(size=(3, count)), 6)
        delay, cloud, warmth = growth * drifts / drifts.std()
        shifted = np.interp(np.arange(count) + 1.5 * delay, np.arange(count), index)
        forecast = np.clip(shifted + (0.04 + 0.45 * shifted * (1 - shifted)) * cloud, 0.05, 0.95)
        columns = {
            ISSUED_AT: times.floor("D") - day * DAY,
            "ghi_w_m2": (forecast * clear).round(),
            "temp_c": (hourly["temp_air"] + 1.5 * warmth).round(1),
        }
        issues.append(pd.DataFrame(columns, times))
    return pd.concat(issues).sort_values(["time", ISSUED_AT])


def generated_home(seed: int = 0) -> pd.DataFrame:
    """A year of `time`, `pv_kw` and `load_kw` at 30-minute steps."""
    rng = np.random.default_rng(seed)
    hourly = _typical_year()
    times = pd.date_range(
        hourly.index[0], periods=len(hourly) * _STEPS_AN_HOUR, freq="5min", name="time"
    )
    at = (np.arange(len(times)) + 0.5) / _STEPS_AN_HOUR - 0.5
    ghi, dni, dhi, air = (
        np.interp(at, np.arange(len(hourly)), hourly[name])
        for name in ("ghi", "dni", "dhi", "temp_air")
    )
    sun = pvlib.solarposition.ephemeris(times + pd.Timedelta("150s"), LATITUDE, LONGITUDE)
    zenith, azimuth = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
    light = pvlib.irradiance.get_total_irradiance(30, 180, zenith, azimuth, dni, ghi, dhi)[
        "poa_global"
    ]
    direct = pvlib.pvsystem.pvwatts_dc(light, pvlib.temperature.faiman(light, air), PEAK_KW, -0.004)
    pv = np.clip(0.88 * direct, 0, PEAK_KW) * (zenith < 90)

    wall = wall_clock(times, TIMEZONE)
    hour = (wall.hour + wall.minute / 60).to_numpy()
    load = 0.2 + 0.5 * np.exp(-(((hour - 20) / 2.2) ** 2)) + 0.1 * (rng.random(len(times)) < 0.4)
    load += 0.05 * np.maximum(air - 24, 0) + 0.015 * np.maximum(10 - air, 0)
    for midnight in np.flatnonzero(hour == 0):
        for power_kw, minutes, usual, spread, *chances in _APPLIANCES:
            if rng.random() < chances[wall[midnight].day_of_week >= 5]:
                first = midnight + int(np.clip(rng.normal(usual, spread), 0, 24) * _STEPS_AN_HOUR)
                load[first : first + minutes // 5] += power_kw * rng.uniform(0.7, 1.2)
    table = pd.DataFrame({"pv_kw": pv, "load_kw": load}, times)
    return table.resample("30min").mean().round(4).reset_index()
