"""Check what a site is sent against that site, and turn it into readings for its store."""

from collections.abc import Sequence

import pandas as pd

from wattahead.errors import suggest
from wattahead.features.clock import DAY, HOUR, ISO_UTC, MINUTE
from wattahead.features.resample import resample
from wattahead.pipelines.config import Site
from wattahead.pipelines.storage.measurement_steps import most_kw
from wattahead.pipelines.storage.measurement_store import Reading, readings_of, utc
from wattahead.service.refusals import FieldError
from wattahead.service.schemas import Measurement, Price, Row, WeatherForecast

_CLOCK_SKEW = 5 * MINUTE
_LONGEST_PRICES = 400 * DAY
_FURTHEST = 17 * DAY


def measurement_readings(
    site: Site, rows: Sequence[Measurement], now: pd.Timestamp
) -> list[Reading]:
    _require_before(rows, now + site.step + _CLOCK_SKEW)
    limits = {name: most_kw(site, name) for name in Measurement.model_fields if name[-3:] == "_kw"}
    readings = []
    for index, row in enumerate(rows):
        for name in (row.temperatures or {}).keys() - set(site.heated):
            hint = suggest(name, site.heated) if site.heated else "Add one to the site file."
            reason = f"No heat pump or hot-water tank has that name. {hint}"
            raise FieldError(f"[{index}].temperatures.{name[:60]}", reason)
        for name, value in row.numbers().items():
            if name in limits and abs(value) > limits[name]:
                raise FieldError(
                    f"[{index}].{name}",
                    f"{value:g} kW is far beyond what the site file allows. Send kW, not W.",
                )
            readings.append((name, _seconds(row), value))
    return readings


def price_readings(
    site: Site, rows: Sequence[Price], now: pd.Timestamp, anchor: pd.Timestamp
) -> list[Reading]:
    """A price for each of the site's steps that `rows` cover."""
    _require_before(rows, now + _FURTHEST)
    for index, row in enumerate(rows):
        for name in row.numbers().keys() - set(site.price_columns):
            raise FieldError(
                f"[{index}].{name[:60]}",
                f"The tariff reads {' and '.join(site.price_columns) or 'no price column'}. Send "
                "that, or name this column under [tariff] in the site file.",
            )
        if row.end and not row.time < row.end <= now + _FURTHEST:
            raise FieldError(f"[{index}].end", f"Put it after time, within {_FURTHEST.days} days.")
    by_time = dict(sorted({_seconds(row): row for row in rows}.items()))
    if not by_time:
        return []
    starts, step = utc(list(by_time)), pd.Timedelta(site.step)
    gaps = starts[1:] - starts[:-1]
    usual = min(gaps.min(), HOUR) if len(gaps) else step
    ends = utc([int((row.end or row.time + usual).timestamp()) for row in by_time.values()])
    stated = [row.end is not None for row in by_time.values()]
    following = starts[1:].append(ends[-1:])
    ends = ends.where((following >= ends) & (stated | (following - starts > HOUR)), following)
    if ends[-1] - starts[0] > _LONGEST_PRICES:
        raise FieldError("time", f"Send at most {_LONGEST_PRICES.days} days of prices at a time.")
    table = pd.DataFrame([row.numbers() for row in by_time.values()], starts)
    steps = resample(table, ends, step, anchor) if ends[-1] > starts[0] else table.iloc[:0]
    found = [reading for name in table for reading in readings_of(name, steps[name])]
    if not found:
        raise FieldError("body", "It gives no price for half a step or more. Add one, or an end.")
    return found


def weather_readings(forecast: WeatherForecast, now: pd.Timestamp) -> tuple[int, list[Reading]]:
    """Return the forecast's issue time in seconds, and its values."""
    if forecast.issued_at and forecast.issued_at > now + _CLOCK_SKEW:
        raise FieldError("issued_at", "It lies in the future. Check the sender's clock and zone.")
    _require_before(forecast.rows, now + _FURTHEST, "rows")
    readings = [
        (name, _seconds(row), value)
        for row in forecast.rows
        for name, value in row.numbers().items()
    ]
    return int((forecast.issued_at or now).timestamp()), readings


def _seconds(row: Row) -> int:
    return int(row.time.timestamp())


def _require_before(rows: Sequence[Row], latest: pd.Timestamp, within: str = "") -> None:
    limit = latest.timestamp()
    for index, row in enumerate(rows):
        if _seconds(row) > limit:
            raise FieldError(
                f"{within}[{index}].time",
                f"It lies after {latest:{ISO_UTC}}. Check the sender's clock and zone.",
            )
