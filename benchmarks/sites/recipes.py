"""How each benchmark's tables are made from the published files.

Every table is indexed by the start of its intervals in UTC, and holds mean power in kW.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.io import loadmat

from sites import sources
from sites.sources import Clones, Source

Tables = dict[str, pd.DataFrame]
HOUR = pd.Timedelta("1h")


@dataclass(frozen=True)
class Recipe:
    """What a benchmark's folder is made from, how, and in words what was changed on the way."""

    sources: tuple[Source, ...]
    make: Callable[[Clones], Tables]
    changes: str


def _read_by_utc(clones: Clones, source: Source, file: str, time: str) -> pd.DataFrame:
    table = pd.read_csv(clones.open(source, file), index_col=time)
    return table.set_axis(pd.to_datetime(table.index, utc=True))


def _time_of_use(
    table: pd.DataFrame, zone: str, price_from_hour: dict[int, float], export_price: float
) -> pd.DataFrame:
    """Add an import price that changes at the same local hours every day, and an export price."""
    by_hour = pd.Series(price_from_hour).reindex(range(24)).ffill().to_numpy()
    hours = table.index.tz_convert(zone).hour
    return table.assign(import_price=by_hour[hours], export_price=export_price)


def _day_ahead(table: pd.DataFrame, clones: Clones) -> pd.DataFrame:
    """Add the price of the same hour of the year in 2024, with 0.18 of fees on import."""
    file = clones.open(sources.SMARD, "Gro_handelspreise_202401010000_202501010000_Stunde.csv")
    per_mwh = pd.read_csv(file, sep=";", decimal=",", usecols=[2]).iloc[:, 0].to_numpy()
    winter_clock = table.index + HOUR
    price = per_mwh[(winter_clock.day_of_year - 1) * 24 + winter_clock.hour] / 1000
    return table.assign(import_price=price + 0.18, export_price=price)


def _repeated(series: pd.Series, start: pd.Timestamp, times: pd.DatetimeIndex) -> np.ndarray:
    """Lay the 52 weeks from `start` over other years, so that weekdays stay weekdays."""
    return series.reindex(start + (times - start) % pd.Timedelta(weeks=52)).to_numpy()


def _sydney(clones: Clones) -> pd.DataFrame:
    zone = "Australia/Sydney"
    file = clones.open(sources.AUSGRID, "customer/12/data_2011-2012.csv")
    home = pd.read_csv(file, index_col=0, parse_dates=True)
    # Every day has 48 rows, so the hour that autumn repeats holds the sum of two: it is left blank.
    home = home.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    home = home[home.index.notna()].tz_convert("UTC").asfreq("30min")
    return pd.DataFrame({"pv_kw": home["GG"] / 1.04 * 4, "load_kw": home["GC"]})


def home_sydney(clones: Clones) -> Tables:
    prices = {0: 0.15, 7: 0.25, 14: 0.50, 20: 0.25, 22: 0.15}
    return {"measurements": _time_of_use(_sydney(clones), "Australia/Sydney", prices, 0.05)}


def solarhome_bench(clones: Clones) -> Tables:
    home = _sydney(clones).tz_convert("Australia/Sydney")["2011-10-29":"2011-12-30"]
    priced = _time_of_use(home, "Australia/Sydney", {0: 0.1, 6: 0.2}, 0.0)
    return {"measurements": priced.tz_convert("UTC")}


def home_brandenburg(clones: Clones) -> Tables:
    year = loadmat(clones.open(sources.PVPROG, "tests/pvprog_input.mat"))
    home = pd.DataFrame({"pv_kw": year["p_pv"].ravel() * 6, "load_kw": year["P_ld"].ravel() / 1000})
    # The minutes count from New Year 2013 on the winter clock.
    home.index = pd.date_range("2012-12-31 23:00", periods=len(home), freq="min", tz="UTC")
    return {"measurements": _day_ahead(home.resample("5min").mean(), clones)}


def business_aargau(clones: Clones) -> Tables:
    plant = pd.read_csv(clones.open(sources.AEW, "data/A.csv"))
    names = {"Generation_kW": "pv_kw", "Overall_Consumption_Calc_kW": "load_kw"}
    # The stamps end their interval on the local clock. No row is missing, so counting rows gets
    # through both clock changes. The first row belongs to the year before.
    start = pd.Timestamp(plant["Timestamp"].iloc[0], tz="Europe/Zurich").tz_convert("UTC")
    plant = plant.iloc[1:][list(names)].rename(columns=names)
    plant.index = pd.date_range(start, periods=len(plant), freq="15min")
    prices = {0: 0.16, 7: 0.28, 20: 0.16}
    return {"measurements": _time_of_use(plant, "Europe/Zurich", prices, 0.07)}


def _rye(clones: Clones) -> pd.DataFrame:
    files = ("data/train.csv", "data/test.csv")
    farm = pd.concat(_read_by_utc(clones, sources.RYE, file, "time") for file in files)
    names = {"pv_production": "pv_kw", "wind_production": "wind_kw", "consumption": "load_kw"}
    return farm.rename(columns=names)


def farm_rye(clones: Clones) -> Tables:
    farm = _rye(clones)
    prices = {"import_price": farm["spot_market_price"] + 0.05, "export_price": 0.0}
    turbine_and_weather = {
        "wind_kw": farm["wind_kw"],
        "temp_c": farm["temp"],
        "wind_speed_m_s": farm["wind_speed_50m:ms"],
        # Irradiance is given at the stamp, so an hour gets the mean of its two ends.
        "ghi_w_m2": ((farm["global_rad:W"] + farm["global_rad:W"].shift(-1)) / 2).round(1),
    }
    return {
        "measurements": farm[["pv_kw", "load_kw"]].assign(**prices),
        "wind-and-weather": pd.DataFrame(turbine_and_weather),
    }


def island_rye(clones: Clones) -> Tables:
    farm = _rye(clones)[["pv_kw", "wind_kw", "load_kw"]]
    # The turbine draws about 1 kW on stand-by. Two readings near -570 kW are faults.
    wind_kw = farm["wind_kw"].mask(farm["wind_kw"] < -100).interpolate().clip(lower=0)
    return {"measurements": farm.assign(wind_kw=wind_kw).round(4)}


def island_wind(clones: Clones) -> Tables:
    def read(file: str) -> pd.DataFrame:
        table = pd.read_csv(clones.open(sources.GEFCOM2012, f"data/raw/gef2012_wind/{file}"))
        table.index = pd.to_datetime(table["date"].astype(str), format="%Y%m%d%H", utc=True)
        # From 2011 on, the competition withheld 48 hours of every 84.
        return table[table.index.year < 2011]

    # A stamp ends its hour, and the first one is from before the first forecast.
    wind_kw = read("train.csv")["wp1"].iloc[1:].shift(freq=-HOUR) * 100
    first_day = pd.Timestamp("2020-01-02", tz="UTC")
    load_kw = _repeated(_rye(clones)["load_kw"], first_day, wind_kw.index)
    runs = read("windforecasts_wf1.csv")
    names = {"ws": "wind_speed_m_s", "u": "wind_u_m_s", "v": "wind_v_m_s"}
    weather = runs.assign(issued_at=runs.index)[["issued_at", *names]].rename(columns=names)
    weather.index = runs.index + (runs["hors"].to_numpy() - 1) * HOUR
    return {
        "measurements": pd.DataFrame({"wind_kw": wind_kw, "load_kw": load_kw}).round(4),
        "weather": weather,
    }


def _london_load_kw(clones: Clones, meter: int, local_times: pd.DatetimeIndex) -> np.ndarray:
    """Return a London home's load at the same clock time, weekday and season."""
    file = f"mock-client-data/MAC{meter:06}.csv"
    load_kw = _read_by_utc(clones, sources.LONDON, file, "tstp")["energy(kWh/hh)"] * 2
    load_kw = load_kw.tz_convert("Europe/London").tz_localize(None)
    load_kw = load_kw[~load_kw.index.duplicated()].sort_index().asfreq("30min").interpolate()
    return _repeated(load_kw, pd.Timestamp("2013-01-01"), local_times.tz_localize(None))


def _pvod_home(
    clones: Clones, station: int, rating_mw: float, meter: int, price_from_hour: dict[int, float]
) -> Tables:
    zone = "Asia/Shanghai"
    file = f"data/PVODdatasets/station{station:02}.csv"
    plant = _read_by_utc(clones, sources.PVOD, file, "date_time").resample("30min").mean()
    local_times = plant.index.tz_convert(zone)
    home = pd.DataFrame({"pv_kw": plant["power"] * 6 / rating_mw})
    home["load_kw"] = _london_load_kw(clones, meter, local_times)
    names = {
        "nwp_globalirrad": "ghi_w_m2",
        "nwp_temperature": "temp_c",
        "nwp_windspeed": "wind_speed_m_s",
        "nwp_directirrad": "direct_w_m2",
        "nwp_humidity": "humidity_pct",
        "nwp_pressure": "pressure_hpa",
    }
    weather = plant[list(names)].rename(columns=names).round(2)
    # PVOD gives no issue times. Each local day's forecast is taken as known 22 hours before it.
    weather.insert(0, "issued_at", (local_times.normalize() - 22 * HOUR).tz_convert("UTC"))
    return {
        "measurements": _time_of_use(home, zone, price_from_hour, 0.05),
        "weather": weather.dropna(),
        "outdoor": plant["lmd_temperature"].round(2).to_frame("temp_c"),
    }


def home_hebei(clones: Clones) -> Tables:
    return _pvod_home(clones, station=1, rating_mw=20, meter=11, price_from_hour={0: 0.1, 5: 0.28})


def home_handan(clones: Clones) -> Tables:
    prices = {0: 0.14, 6: 0.28, 17: 0.42, 21: 0.28}
    return _pvod_home(clones, station=6, rating_mw=15, meter=23, price_from_hour=prices)


def home_konstanz(clones: Clones) -> Tables:
    file = "data_generated/residential_power/power_of_residential_4.csv"
    counters_kwh = _read_by_utc(clones, sources.OPSD, file, "utc_timestamp")
    counters_kwh.columns = counters_kwh.columns.str.removeprefix("DE_KN_residential4_")
    power_kw = counters_kwh.diff()["2015-10-15":"2017-02-28"]
    load_kw = power_kw["grid_import"] + power_kw["pv"] - power_kw["grid_export"]
    # Where the three counters give a clearly negative load, one of them is wrong.
    load_kw = load_kw.mask(load_kw < -0.05).clip(lower=0)
    home = pd.DataFrame({"pv_kw": power_kw["pv"], "load_kw": load_kw})
    without_car = home.assign(load_kw=(load_kw - power_kw["ev"]).clip(lower=0))
    return {
        "measurements": _day_ahead(without_car, clones),
        "submeters": home.assign(heat_pump_kw=power_kw["heat_pump"], car_kw=power_kw["ev"]),
    }


def gefcom2014_solar(clones: Clones) -> Tables:
    def read(*files: str) -> pd.DataFrame:
        opened = (clones.open(sources.GEFCOM2014, f"GEFCom2014-S_V2/Solar/{f}") for f in files)
        table = pd.concat(map(pd.read_csv, opened))
        ends = pd.to_datetime(table["TIMESTAMP"], utc=True)
        return table.set_index(["ZONEID", ends - HOUR]).sort_index()

    forecasts = read("Task 15/predictors15.csv")
    power = read("Task 15/train15.csv", "Solution to Task 15/Solution to Task 15.csv")["POWER"]
    plants = {}
    for plant in (1, 2, 3):
        ecmwf = forecasts.loc[plant]
        # Radiation in J/m² and precipitation in m add up over each UTC day's weather run.
        sums = ecmwf[["VAR169", "VAR175", "VAR178", "VAR228"]]
        hourly = sums.groupby(sums.index.normalize()).diff().fillna(sums).clip(lower=0)
        columns = {
            "pv_kw": power.loc[plant],
            "ghi_w_m2": hourly["VAR169"] / 3600,
            "thermal_down_w_m2": hourly["VAR175"] / 3600,
            "top_net_solar_w_m2": hourly["VAR178"] / 3600,
            "precipitation_mm": hourly["VAR228"] * 1000,
            "cloud_fraction": ecmwf["VAR164"],
            "humidity_pct": ecmwf["VAR157"],
            "liquid_water_kg_m2": ecmwf["VAR78"],
            "ice_water_kg_m2": ecmwf["VAR79"],
            "wind_u_m_s": ecmwf["VAR165"],
            "wind_v_m_s": ecmwf["VAR166"],
            "temp_c": ecmwf["VAR167"] - 273.15,
            "pressure_hpa": ecmwf["VAR134"] / 100,
        }
        plants[f"plant{plant}"] = pd.DataFrame(columns).round(4)
    return plants


_SYDNEY = "PV is scaled from 1.04 to 4 kWp."
_PRICES = "The prices of 2024 are laid over the series by the hour of the year."
_PVOD = (
    "PV is scaled to 6 kWp and averaged over 30 minutes. The weather's issue times are assumed. "
    "The load is that of a London home in 2013, at the same clock time, weekday and season."
)
RECIPES = {
    "home-sydney": Recipe(
        (sources.AUSGRID,), home_sydney, f"{_SYDNEY} The hour that autumn repeats is blank."
    ),
    "solarhome-bench": Recipe(
        (sources.AUSGRID,),
        solarhome_bench,
        f"{_SYDNEY} The days, system and tariff are those of Haessig's solarhome-control-bench.",
    ),
    "home-brandenburg": Recipe(
        (sources.PVPROG, sources.SMARD),
        home_brandenburg,
        f"PV is scaled to 6 kWp, and minutes are averaged in fives. {_PRICES}",
    ),
    "business-aargau": Recipe(
        (sources.AEW,), business_aargau, "The stamps are moved to the start of their intervals."
    ),
    "farm-rye": Recipe(
        (sources.RYE,), farm_rye, "The import price is the spot price plus 0.05 NOK of grid fees."
    ),
    "home-hebei": Recipe((sources.PVOD, sources.LONDON), home_hebei, _PVOD),
    "home-handan": Recipe((sources.PVOD, sources.LONDON), home_handan, _PVOD),
    "island-rye": Recipe(
        (sources.RYE,),
        island_rye,
        "Two faulty wind readings are interpolated, and the turbine's stand-by draw is left out.",
    ),
    "island-wind": Recipe(
        (sources.GEFCOM2012, sources.RYE),
        island_wind,
        "The wind farm is scaled to 100 kW. Rye's load of 2020 is laid over it in whole weeks.",
    ),
    "home-konstanz": Recipe(
        (sources.OPSD, sources.SMARD),
        home_konstanz,
        f"The load is import plus PV, less export and the car. {_PRICES}",
    ),
    "gefcom2014-solar": Recipe(
        (sources.GEFCOM2014,),
        gefcom2014_solar,
        "The stamps are moved to the start of their hours, and daily sums become hourly means.",
    ),
}
