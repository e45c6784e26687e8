"""A site's weather forecasts, from its files and from Open-Meteo."""

from contextlib import suppress
from pathlib import Path

import pandas as pd

from wattahead.errors import InputError
from wattahead.features.clock import DAY, HOUR
from wattahead.features.measurements import read_exports
from wattahead.features.readers.options import Options
from wattahead.features.weather import ISSUED_AT, VARIABLES
from wattahead.features.windows import HISTORY_DAYS
from wattahead.pipelines.config import Site
from wattahead.pipelines.config.data import DataSection
from wattahead.pipelines.storage.folders import state_folder
from wattahead.pipelines.storage.tables import OwnTable

UNDATED = (
    "Some weather has no issue times, so it counts as known a whole horizon ahead. If it was "
    "measured or modelled afterwards, the errors flatter the forecast and its bounds will be too "
    f"narrow in use. Add an {ISSUED_AT} column, or use Open-Meteo."
)
_RANGES = {"ghi_w_m2": (-50, 1600), "temp_c": (-90, 65), "wind_speed_m_s": (0, 80)}


def site_weather(site: Site, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame | None:
    """The weather table that forecasts from `start` to `end` can use, if the site has any."""
    tables = [site.posted_weather()]
    tables += [_read(site, path) for path in weather_paths(site)]
    tables.append(open_meteo_weather(site, start, end))
    found = [table for table in tables if table is not None]
    return pd.concat(found, ignore_index=True) if found else None


def open_meteo_weather(site: Site, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame | None:
    if not (site.weather and site.weather.open_meteo):
        return None
    from wattahead.features import open_meteo

    url, horizon = site.weather.open_meteo_url or open_meteo.URL, pd.Timedelta(site.horizon)
    span = (start - HISTORY_DAYS * DAY, end + horizon)
    place = (site.latitude, site.longitude)
    return open_meteo.previous_runs(url, place, *span, horizon, state_folder() / "weather")


def is_undated(weather: pd.DataFrame | None) -> bool:
    return weather is not None and bool(weather[ISSUED_AT].isna().any())


def weather_paths(site: Site) -> list[Path]:
    names = site.weather.files if site.weather else []
    try:
        return DataSection(files=names).paths(site.path) if names else []
    except InputError as error:
        raise InputError(str(error).replace("data.files", "weather.files")) from None


def _read(site: Site, path: Path) -> pd.DataFrame:
    """Read a file with issue times as Wattahead's own CSV, and any other as a meter's export."""
    own = None
    with suppress(InputError):
        own = OwnTable(path)
    if own and ISSUED_AT in own.columns:
        own.require([ISSUED_AT, "time"])
        table = pd.DataFrame({name: own.times(name) for name in (ISSUED_AT, "time")})
        table = table.assign(
            **{name: own.numbers(name) for name in VARIABLES if name in own.columns}
        )
    else:
        rows = read_exports([path], Options(site.timezone), HOUR, VARIABLES)[0]
        table = rows.filter(VARIABLES).reset_index()
        table[ISSUED_AT] = table["time"].where(pd.Series(False, table.index))
    if table.filter(VARIABLES).empty:
        raise InputError(f"{path}: it has no weather. Add rows with any of {', '.join(VARIABLES)}.")
    for name, values in table.filter(VARIABLES).items():
        low, high = _RANGES[name]
        if (wrong := (values < low) | (values > high)).any():
            raise InputError(
                f"{path}: {name} is {values[wrong].iloc[0]:g} at {table['time'][wrong].iloc[0]}, "
                f"outside {low} to {high}. Convert it to the unit in its name, or leave it blank."
            )
    return table
