"""Rules for sensor readings that cannot be true. Files and the service pass through the same."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from wattahead.features.clock import DAY, HOUR, unix_seconds, wall_clock
from wattahead.features.daylight import HORIZON_DEG, elevation_deg, is_always_day

SET_ASIDE = "pv_set_aside_kw"
"""Column with the PV readings that were set aside. A table has it only if there are any."""

# An inverter sleeps until the sun stands about this high.
_WAKING_DEG = 2.0
# PV that stays blank through this much high sun is an outage, and not a sleeping inverter.
_HIGH_SUN_DEG, _OUTAGE_HOURS = 10.0, 6.0
# Shares of the array's rating. The hour beside daylight allows for twilight, for hourly rows that
# were spread over finer steps, and for rough coordinates.
_TWILIGHT_SHARE, _NIGHT_SHARE = 0.1, 0.005
# A meter's offset and its last digit stay under this.
_NOISE_KW = 0.05
_ROUNDING_KW = 0.002
_OTHER_METERS = ("load_kw", "grid_kw", "wind_kw")

# A battery's own estimate of its charge is rounded, and jumps by up to this as it is corrected.
_SOC_TOLERANCE = 0.1
# The site file's capacity and power limits are nominal.
_SOC_RATE_MARGIN = 1.25

_PRICE_LEVEL_DAYS = 14
# A hundredfold change of unit must show even on a cheap day, while prices stay under their peaks.
_TIMES_MEDIAN, _TIMES_PEAK = 30, 5


@dataclass(frozen=True)
class PvScreen:
    """Sets PV to 0 while the sun is down, where it is blank or reads a real power."""

    latitude: float
    longitude: float
    peak_kw: float
    step: pd.Timedelta
    keeps_dark_readings: bool = False

    def zero_in_the_dark(self, pv_kw: pd.Series) -> pd.Series:
        """The PV power from which to derive a load. Each step is judged by itself."""
        return pv_kw.mask(self.is_dark(_times(pv_kw), pv_kw.to_numpy(float)), 0.0)

    def is_dark(self, times: np.ndarray, pv_kw: np.ndarray) -> np.ndarray:
        """The steps that `zero_in_the_dark` sets to 0. `times` are in UTC."""
        return self._is_asleep(times, pv_kw) | self._is_false(times, pv_kw)

    def complete_load(self, table: pd.DataFrame) -> pd.DataFrame:
        """Fill the night's blanks in a load that was derived before it reached a file.

        That is so if the load equals the grid and the generation wherever all have a value.
        """
        if "grid_kw" not in table or not table["load_kw"].hasnans:
            return table
        others_kw = table.filter(["grid_kw", "wind_kw"]).sum(axis=1, skipna=False)
        errors_kw = (others_kw + table["pv_kw"] - table["load_kw"]).dropna()
        if errors_kw.empty or errors_kw.abs().max() > _ROUNDING_KW:
            return table
        is_asleep = self._is_asleep(_times(table), table["pv_kw"].to_numpy(float))
        at_night_kw = others_kw.where(is_asleep)
        return table.assign(load_kw=table["load_kw"].fillna(at_night_kw))

    def apply(self, table: pd.DataFrame) -> tuple[pd.DataFrame, int]:
        """Screen `pv_kw`. Returns the table, and the number of blank steps that became 0.

        A blank stays where no other meter was read, which includes the future, and during an
        outage. Zeros there would pass for measurements, in days that hold nothing else.
        """
        times, pv_kw = _times(table), table["pv_kw"].to_numpy(float)
        others = np.any(
            [~np.isnan(table[name].to_numpy(float)) for name in _OTHER_METERS if name in table],
            axis=0,
        )
        elevation = self._elevation_deg(times, np.isnan(pv_kw) & others, self.step / 2)
        missed_hours = np.cumsum(elevation > _HIGH_SUN_DEG) * (self.step / HOUR)
        missed_hours -= np.maximum.accumulate(np.where(np.isnan(pv_kw), 0, missed_hours))
        asleep = (elevation < _WAKING_DEG) & (missed_hours < _OUTAGE_HOURS)
        false = self._is_false(times, pv_kw)
        if false.any():
            table = table.assign(**{SET_ASIDE: np.where(false, pv_kw, np.nan)})
        if (asleep | false).any():
            table = table.assign(pv_kw=np.where(asleep | false, 0.0, pv_kw))
        return table, int(asleep.sum())

    def _is_asleep(self, times: np.ndarray, pv_kw: np.ndarray) -> np.ndarray:
        return self._elevation_deg(times, np.isnan(pv_kw), self.step / 2) < _WAKING_DEG

    def _is_false(self, times: np.ndarray, pv_kw: np.ndarray) -> np.ndarray:
        share = pv_kw / self.peak_kw
        dark = (share > max(_NIGHT_SHARE, _NOISE_KW / self.peak_kw)) & (
            not self.keeps_dark_readings
        )
        # The sun's position is costly, and most readings are from hours that are never dark.
        dark &= ~is_always_day(times, self.latitude, self.longitude)
        for offset in (0 * self.step, self.step):
            dark &= self._elevation_deg(times, dark, offset) < HORIZON_DEG
        night = dark.copy()
        for offset in (-HOUR, self.step + HOUR):
            night &= self._elevation_deg(times, night, offset) < HORIZON_DEG
        return night | (dark & (share > _TWILIGHT_SHARE))

    def _elevation_deg(
        self, times: np.ndarray, wanted: np.ndarray, offset: pd.Timedelta
    ) -> np.ndarray:
        """The sun's elevation at `offset` into each wanted step, and NaN at the others."""
        found = np.full(len(times), np.nan)
        if wanted.any():
            at = times[wanted] + offset.to_timedelta64()
            found[wanted] = elevation_deg(at, self.latitude, self.longitude)
        return found


def _times(table: pd.DataFrame | pd.Series) -> np.ndarray:
    return table.index.to_numpy("datetime64[s]")


def with_pv_as_read(table: pd.DataFrame) -> pd.DataFrame:
    """Put back the PV readings that were set aside, for checks that look for their cause."""
    if SET_ASIDE not in table:
        return table
    return table.assign(pv_kw=table[SET_ASIDE].fillna(table["pv_kw"])).drop(columns=SET_ASIDE)


def dark_pv_warnings(table: pd.DataFrame, timezone: str) -> list[str]:
    """A warning if the screened `table` has PV readings that were set aside."""
    if SET_ASIDE not in table or (aside := table[SET_ASIDE].dropna()).empty:
        return []
    first = aside.index[0].tz_convert(timezone).isoformat(timespec="minutes")
    return [
        f"pv_kw reads up to {aside.max():.3g} kW in the dark, in {len(aside):,} steps from "
        f"{first}. Those readings are set aside and count as 0. Check the sensor, the data's "
        "time zone and the site's place. "
        'If the readings are right, add accept = ["shift"] under [data].'
    ]


def reachable_soc(
    seconds: np.ndarray, soc: np.ndarray, charge_per_hour: float, discharge_per_hour: float
) -> np.ndarray:
    """Which readings of a state of charge, in order of time, to believe.

    They are the largest set in which the battery's power, given in capacities per hour, could have
    led from each reading to the next. Of two equally large sets, the earlier one is believed.
    """

    def can_follow(before: np.ndarray | slice, after: np.ndarray | slice | int) -> np.ndarray:
        hours = (seconds[after] - seconds[before]) / 3600 * _SOC_RATE_MARGIN
        change = soc[after] - soc[before]
        most = np.where(change > 0, charge_per_hour, discharge_per_hour) * hours
        return np.abs(change) <= most + _SOC_TOLERANCE + 1e-9

    if can_follow(slice(None, -1), slice(1, None)).all():
        return np.ones(len(soc), bool)
    length, previous = np.ones(len(soc), int), np.full(len(soc), -1)
    for index in range(1, len(soc)):
        options = length[:index] * can_follow(slice(index), index)
        if options.any():
            previous[index] = options.argmax()
            length[index] += options.max()
    believed, index = np.zeros(len(soc), bool), int(length.argmax())
    while index >= 0:
        believed[index], index = True, previous[index]
    return believed


def price_unit_warnings(
    prices: pd.DataFrame, timezone: str, since: pd.Timestamp | None = None
) -> list[str]:
    """A warning for each column with a whole day, from `since`, far above the two weeks before.

    A day is judged by its median, which a spike of a few hours does not move. No price is changed.
    """
    warnings = []
    for name, column in prices.items():
        sizes = column.dropna().abs()
        if len(sizes) < 2:
            continue
        days = sizes.groupby(wall_clock(sizes.index, timezone).normalize())
        daily = days.agg(["median", "max", "count"])
        usual = daily.rolling(_PRICE_LEVEL_DAYS, min_periods=1).median().shift()
        step = np.diff(unix_seconds(sizes.index)).min() * pd.Timedelta(seconds=1)
        high = (
            (daily["median"] > _TIMES_MEDIAN * usual["median"])
            & (daily["median"] > _TIMES_PEAK * usual["max"])
            & (usual["median"] > 0)
            & (daily["count"] * step >= DAY / 2)
        )
        if since is not None:
            high &= daily.index >= wall_clock(pd.DatetimeIndex([since]), timezone).normalize()[0]
        if high.any():
            day = high.idxmax()
            level, before = daily.at[day, "median"], usual.at[day, "median"]
            warnings.append(
                f"{name} is about {level:.3g} on {day:%Y-%m-%d}, {level / before:.0f} times its "
                "usual level. Check its unit: prices are per kWh, in whole units of the currency "
                "and not in cents. They are used as given."
            )
    return warnings
