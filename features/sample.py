"""A generated home: PV from the weather year that pvlib ships, and a load drawn from habits."""

from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd
import pvlib

from wattahead.features.clock import wall_clock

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


def generated_home(seed: int = 0) -> pd.DataFrame:
    """A year of `time`, `pv_kw` and `load_kw` at 30-minute steps."""
    rng = np.random.default_rng(seed)
    file = files("pvlib").joinpath("data", "723170TYA.CSV")
    hourly, _ = pvlib.iotools.read_tmy3(str(file), coerce_year=2023, map_variables=True)
    # TMY3 stamps the end of each hour.
    start = hourly.index[0].tz_convert("UTC") - pd.Timedelta(hours=1)
    times = pd.date_range(start, periods=len(hourly) * _STEPS_AN_HOUR, freq="5min", name="time")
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
