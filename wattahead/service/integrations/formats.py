"""Forecasts and instructions in the forms that EMHASS, evcc and Home Assistant read."""

import math
from datetime import datetime
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, Field

from wattahead.features.clock import DAY, HOUR, ISO_UTC, MINUTE
from wattahead.features.resample import resample
from wattahead.pipelines.config import Site
from wattahead.service.runtime.live_site import LiveSite
from wattahead.service.schemas import AssetSetpoint, Forecast, Plan, Provenance

Statistic = Literal["mean", "q05", "q50", "q95"]
_EVCC_SLOT = 15 * MINUTE
# Home Assistant records no attributes beyond 16 KB. This many points of each series stay under it.
_MOST_POINTS = 96
_MOST_STATE_CHARACTERS = 255


class Emhass(BaseModel):
    """Runtime parameters, in W by time. Post them to EMHASS as they are."""

    pv_power_forecast: dict[str, float]
    load_power_forecast: dict[str, float]


class EvccSlot(BaseModel):
    start: datetime
    end: datetime
    value: float = Field(description="The power at `start`, in W.")


class HomeAssistant(Provenance):
    """Short states, and attributes that stay within 16 KB."""

    pv_kw: float
    load_kw: float
    pv_kwh: float = Field(description="Over the whole horizon.")
    load_kwh: float
    grid_setpoint_kw: float | None = Field(None, description="Null without a state of charge.")
    battery_min_kw: float | None = None
    battery_max_kw: float | None = None
    max_export_kw: float | None = None
    orders: dict[str, AssetSetpoint] | None = Field(None, exclude_if=lambda orders: orders is None)
    reason: str | None = None
    forecast: dict[str, list[str] | list[float]]


def emhass(live: LiveSite, step_minutes: int, days: int) -> tuple[Emhass, Forecast]:
    """EMHASS's runtime parameters. Values carry times, so its rounding of the start is harmless."""
    now, step = live.now(), step_minutes * MINUTE
    # EMHASS may start a step later, and its days are 25 hours long when the clocks go back.
    watts, first = _watts(live, now.floor(step), now.ceil(step) + days * DAY + HOUR, step, "mean")
    watts = watts.round(1).set_axis(watts.index.strftime(ISO_UTC))
    # It has one series for all generation.
    generated = watts.drop(columns="load").sum(axis=1)
    pv, load = generated.to_dict(), watts["load"].to_dict()
    return Emhass(pv_power_forecast=pv, load_power_forecast=load), first


def evcc(live: LiveSite, days: int, statistic: Statistic) -> tuple[list[EvccSlot], Forecast]:
    """evcc's solar forecast. It interpolates linearly, so each value is the mean of two slots."""
    start = live.now().floor(_EVCC_SLOT)
    watts, first = _watts(live, start, start + days * DAY + _EVCC_SLOT, _EVCC_SLOT, statistic)
    at_start = watts["pv"].rolling(2, min_periods=1).mean().round(1)
    slots = [EvccSlot(start=t, end=t + _EVCC_SLOT, value=value) for t, value in at_start.items()]
    return slots, first


def _watts(
    live: LiveSite, start: pd.Timestamp, end: pd.Timestamp, step: pd.Timedelta, statistic: str
) -> tuple[pd.DataFrame, Forecast]:
    """Each target's mean power at another step. Past the horizon, further forecasts follow on."""
    site, forecasts = live.site, [live.forecast(start)]
    while (origin := forecasts[-1].origin + site.horizon) < end:
        forecasts.append(live.forecast(pd.Timestamp(origin)))
    rows = pd.concat(
        pd.DataFrame(
            {target: getattr(getattr(each, target), statistic) for target in site.targets},
            pd.DatetimeIndex(each.time).tz_convert("UTC"),
        )
        for each in forecasts
    )
    means = resample(rows, rows.index + site.step, step, start)[site.targets]
    return 1000 * means[(means.index >= start) & (means.index < end)], forecasts[0]


def home_assistant(site: Site, forecast: Forecast, plan: Plan | None) -> HomeAssistant:
    hours = site.step_hours
    series: dict[str, list[float]] = {}
    for target in site.targets:
        band = getattr(forecast, target)
        series |= {f"{target}_kw": band.mean, f"{target}_q05": band.q05, f"{target}_q95": band.q95}
    if plan:
        series |= {"battery_kw": plan.battery_kw, "grid_kw": plan.grid_kw}
    group = math.ceil(len(forecast.time) / _MOST_POINTS)
    table = pd.DataFrame(series).groupby(np.arange(len(forecast.time)) // group).mean().round(3)
    times = [time.strftime(ISO_UTC) for time in forecast.time[::group]]
    pv, load = series.get("pv_kw", [0.0]), series["load_kw"]
    fields = (plan or forecast).model_dump(include=set(Provenance.model_fields))
    fields["warnings"] = [_short(text) for text in fields["warnings"]]
    if plan:
        fields |= plan.instruction.model_dump() | {"reason": _short(plan.reason)}
    return HomeAssistant(
        **fields,
        pv_kw=round(pv[0], 3),
        load_kw=round(load[0], 3),
        pv_kwh=round(sum(pv) * hours, 2),
        load_kwh=round(sum(load) * hours, 2),
        forecast={"time": times, **table.to_dict("list")},
    )


def _short(text: str) -> str:
    limit = _MOST_STATE_CHARACTERS
    return text if len(text) <= limit else text[: limit - 1] + "…"
