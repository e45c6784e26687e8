"""A site's measurements, as forecasters and the simulator read them."""

from contextlib import closing, suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from wattahead.errors import StoreError
from wattahead.features import cleaning, curtailment
from wattahead.features.clock import HOUR, MINUTE
from wattahead.features.frames import instant
from wattahead.features.resample import KNOWN_AT
from wattahead.features.sun import plant_of_arrays
from wattahead.features.target import Target
from wattahead.features.windows import Context
from wattahead.pipelines.config import Site
from wattahead.pipelines.prices import Calendar, given_prices
from wattahead.pipelines.storage.away_days import marked_periods
from wattahead.pipelines.storage.measurement_store import MeasurementStore

BRIDGED = 3 * HOUR
"""The longest gap in the measurements that the simulator fills with the value before it."""
Periods = list[tuple[pd.Timestamp, pd.Timestamp]]


def load_guess_kw(site: Site) -> float:
    """A mean load for a site with no measurements.

    A battery is commonly sized for about a day's load, and a PV array for about a year's.
    """
    sizes_kw = [site.battery.capacity_kwh / 24] if site.battery else []
    sizes_kw += [0.1 * site.pv.peak_kw] if site.pv else []
    return float(np.mean(sizes_kw or [0.5]))


def target_of(site: Site, name: str) -> Target:
    rating_kw = site.renewables[name].peak_kw if name in site.renewables else None
    place = (site.timezone, site.latitude, site.longitude, site.holiday_region)
    target = Target(name, *place, pd.Timedelta(site.step) // MINUTE, site.horizon_steps, rating_kw)
    if name == "pv" and (arrays := pv_arrays(site)):
        return replace(target, plant_kw=plant_of_arrays(arrays, site.latitude, site.longitude))
    return target


def pv_arrays(site: Site) -> tuple[tuple[float, float, float], ...] | None:
    """Each stated array's rating in kW, tilt and azimuth."""
    arrays = site.pv.arrays if site.pv else ()
    return tuple((each.peak_kw, each.tilt_deg, each.azimuth_deg) for each in arrays) or None


def away_periods(site: Site) -> Periods:
    """The periods away that the site file states, and those marked through the service."""
    periods = [(each.start, each.end) for each in site.away]
    if site.store_path.exists():
        # Whoever reads the store's measurements reports its faults. A service forecasts on.
        with suppress(StoreError), closing(MeasurementStore(site.store_path)) as store:
            periods += marked_periods(store)
    return [(instant(start, site.timezone), instant(end, site.timezone)) for start, end in periods]


def known_by(data: pd.DataFrame, time: pd.Timestamp) -> pd.DataFrame:
    """The rows that had been measured by `time`."""
    return data[data[KNOWN_AT] <= time]


def context_of(
    site: Site,
    data: pd.DataFrame,
    target: str,
    weather: pd.DataFrame | None = None,
    away: Periods | None = None,
) -> Context:
    """What else is known of a target. `away` spares the reading of the site's `away_periods`."""
    curtailed = None
    if target == "pv" and site.pv:
        cap_kw = np.full(len(data), site.grid.max_export_kw)
        if site.tariff:
            tariff = site.tariff.energy_term()
            cap_kw[given_prices(tariff, Calendar.of(site), data, data.index)[1] < 0] = 0
        allowed_kw = np.where(np.isfinite(cap_kw), data["load_kw"].to_numpy(float) + cap_kw, np.nan)
        curtailed = curtailment.curtailed(data["pv_kw"], allowed_kw, site.pv.peak_kw)
    if target != "load":
        return Context(data[KNOWN_AT], curtailed, weather)
    return Context(data[KNOWN_AT], None, weather, away_periods(site) if away is None else away)


def sound_power(site: Site, data: pd.DataFrame) -> pd.DataFrame:
    """Each target's power, blank where a generator reads what it cannot make or draw."""
    return pd.DataFrame(_sound_kw(site, data), data.index)


def sound_data(site: Site, data: pd.DataFrame) -> pd.DataFrame:
    """The same table with `sound_power` in its power columns."""
    return data.assign(**{f"{name}_kw": kw for name, kw in _sound_kw(site, data).items()})


def _sound_kw(site: Site, data: pd.DataFrame) -> dict[str, np.ndarray]:
    power_kw = {target: data[f"{target}_kw"].to_numpy(float) for target in site.targets}
    for name, plant in site.renewables.items():
        power_kw[name] = cleaning.plausible(power_kw[name], 3 * plant.peak_kw, plant.peak_kw)
    return power_kw
