"""Check the constructor parameters of the public forecasters, which `fit` does on their behalf."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features import clock
from wattahead.features.frames import When, instant
from wattahead.features.sun import plant_of_arrays
from wattahead.models.estimators.base import Settings
from wattahead.models.estimators.catalogue import (
    ENSEMBLE,
    FORECASTERS,
    forecaster_class,
    require_trainable,
    trainable_of,
)

# The two networks would take most of the time, for about a hundredth of the error.
_DEFAULT_ESTIMATORS = ("profile", "ridge", "arima", "trees", ENSEMBLE)


@dataclass(frozen=True)
class Site:
    """The fields of a `Target` that say where it is and how large."""

    timezone: str
    latitude: float
    longitude: float
    holidays: str | None
    rating_kw: float | None
    plant_kw: tuple[float, ...] = ()


def site(
    timezone: str,
    latitude: float | None,
    longitude: float | None,
    holidays: str | None,
    peak_kw: float | None,
) -> Site:
    """Without coordinates, the place is the time zone's main city."""
    try:
        ZoneInfo(timezone)
    except (KeyError, ValueError, TypeError, OSError):
        raise InputError(f"timezone={timezone!r} is no IANA zone, like 'Europe/Berlin'.") from None
    if latitude is None and longitude is None:
        latitude, longitude = clock.coordinates_of(timezone)
    region = clock.country_of(timezone) if holidays is None else holidays
    try:
        if region not in (None, "none"):
            clock.holiday_dates(region, 2024)
    except NotImplementedError:
        raise InputError(
            f"holidays={holidays!r} is not known. Use an ISO 3166 code, like 'DE' or 'DE-BB', or "
            "'none'."
        ) from None
    return Site(
        timezone,
        _degrees("latitude", latitude, 90),
        _degrees("longitude", longitude, 180),
        None if region == "none" else region,
        None if peak_kw is None else positive_kw("peak_kw", peak_kw),
    )


def with_arrays(place: Site, arrays: Sequence[Sequence[float]] | None) -> Site:
    """The site with its PV arrays, each of which is a rating in kW, a tilt and an azimuth."""
    if arrays is None:
        return place
    try:
        ratings_kw, tilts, azimuths = np.array(arrays, float).T
        possible = (ratings_kw > 0) & (np.abs(tilts - 45) <= 45) & (np.abs(azimuths - 180) <= 180)
        valid = bool(possible.all())
    except (TypeError, ValueError):
        valid = False
    if not valid or np.ndim(arrays) != 2:
        raise InputError(
            f"arrays={arrays!r} is not possible. Give a list like [(4.0, 30, 180)]: each array's "
            "kW, its tilt from 0 to 90, and its azimuth from 0 to 360 degrees, 180 for south."
        )
    return replace(
        place, plant_kw=plant_of_arrays(tuple(map(tuple, arrays)), place.latitude, place.longitude)
    )


def periods(
    away: Sequence[tuple[When, When]] | None, timezone: str
) -> list[tuple[pd.Timestamp, pd.Timestamp]]:
    """The start and end of each period in UTC."""
    remedy = 'Give a list like [("2024-08-01", "2024-08-15")], with each end after its start.'
    if any(isinstance(pair, When) or len(pair) != 2 for pair in away or ()):
        raise InputError(f"away={away!r} is not possible. {remedy}")
    spans = [(instant(start, timezone), instant(end, timezone)) for start, end in away or ()]
    if any(end <= start for start, end in spans):
        raise InputError(f"away={away!r} has an empty period. {remedy}")
    return spans


def _degrees(name: str, value: object, limit: int) -> float:
    if not (isinstance(value, Real) and abs(float(value)) <= limit):
        raise InputError(f"{name}={value!r} is not possible. Give -{limit} to {limit} degrees.")
    return float(value)


def positive_kw(name: str, value: object) -> float:
    if not (isinstance(value, Real) and 0 < float(value) < np.inf):
        raise InputError(f"{name}={value!r} is not possible. Give a number of kW above 0.")
    return float(value)


def quantile_levels(quantiles: Sequence[float]) -> list[float]:
    """The levels in rising order, each once."""
    levels = np.atleast_1d(np.asarray(quantiles))
    if not (len(levels) and levels.dtype.kind == "f" and ((levels > 0) & (levels < 1)).all()):
        raise InputError(
            f"quantiles={quantiles!r} is not possible. Give levels between 0 and 1, like "
            "[0.1, 0.5, 0.9]."
        )
    return np.unique(levels.round(8)).tolist()


def estimators(
    model: str | Sequence[str] | None, settings: Settings | Mapping[str, Settings] | None
) -> list[tuple[str, Settings]]:
    """The estimators to fit, each with its settings."""
    if model is None or model == ENSEMBLE:
        model = trainable_of(_DEFAULT_ESTIMATORS if model is None else FORECASTERS)
    names = list(dict.fromkeys([model] if isinstance(model, str) else model))
    if names in ([], [ENSEMBLE]):
        raise InputError(f"model={model!r} has nothing to fit. Add an estimator, like 'ridge'.")
    for name in names:
        forecaster_class(name)
        require_trainable(name)
    by_name = settings if isinstance(settings, Mapping) else dict.fromkeys(names, settings)
    chosen = [(name, by_name.get(name) or Settings()) for name in names]
    if not all(isinstance(each, Settings) for _, each in [*chosen, *by_name.items()] if each):
        raise InputError("Give settings as wattahead.extend.Settings, or one for each estimator.")
    return chosen


def from_json(stored: dict[str, Any]) -> dict[str, Any]:
    """Constructor parameters as they were before JSON made plain mappings of their settings."""
    settings = stored["settings"]
    if settings and "seed" in settings:
        settings = Settings(**settings)
    elif settings:
        settings = {name: Settings(**each) for name, each in settings.items()}
    return stored | {"settings": settings}
