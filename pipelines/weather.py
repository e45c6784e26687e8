"""A site's weather forecasts, from its files and from Open-Meteo."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import pandas as pd

from wattahead.errors import InputError
from wattahead.features.clock import DAY, HOUR
from wattahead.features.measurements import read_exports
from wattahead.features.readers.options import Options
from wattahead.features.weather import (
    ISSUED_AT,
    OWN_FORECAST,
    RANGES,
    require_in_range,
    variables_of,
)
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
_READ_AS_EXPORT = ("ghi_w_m2", "temp_c", "wind_speed_m_s")
_MEASURED_ENDINGS = ("_kw", "_kwh", "_price", "soc")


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
        table = table.assign(**_covariates(own))
    else:
        table = _undated(site, path, own)
    if not variables_of(table):
        raise InputError(
            f"{path}: it has no weather. Add rows with {', '.join(RANGES)}, or with other numeric "
            "columns beside a `time` like 2024-06-01T12:00Z."
        )
    require_in_range(table, path)
    return table


def _undated(site: Site, path: Path, own: OwnTable | None) -> pd.DataFrame:
    """A file whose `time` has offsets gives all its columns, and any other the known ones."""
    times = None
    if own and "time" in own.columns:
        with suppress(InputError):
            times = own.times("time")
    parts, further = [], {}
    if own and times is not None:
        # The reader knows other headers and units for the variables that it has names for.
        further = _covariates(own, lambda name: name not in _READ_AS_EXPORT)
        parts = [pd.DataFrame({"time": times, **further})]
    try:
        rows = read_exports([path], Options(site.timezone), HOUR, _READ_AS_EXPORT)[0]
        parts.append(rows.filter(_READ_AS_EXPORT).reset_index())
    except InputError:
        if not further or (own and set(own.columns) & set(_READ_AS_EXPORT)):
            raise
    table = pd.concat(parts, ignore_index=True)
    return table.assign(**{ISSUED_AT: table["time"].where(pd.Series(False, table.index))})


def _covariates(own: OwnTable, wanted: Callable[[str], bool] = bool) -> dict[str, pd.Series]:
    """The numeric columns. Text, such as a station's name, and a site's measurements are left out.

    A file may hold both the measurements and the weather, and must not show a model its own target.
    """
    names = [
        name for name in own.columns if name and name not in (ISSUED_AT, "time") and wanted(name)
    ]
    names = [n for n in names if n == OWN_FORECAST or not n.endswith(_MEASURED_ENDINGS)]
    return {
        name: own.numbers(name)
        for name in names
        if name in RANGES or pd.to_numeric(own.text(name), errors="coerce").notna().any()
    }
