"""PV that is shifted against the sun, by a wrong zone or by stamps at the interval's end."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from wattahead.features import daylight
from wattahead.features.clock import DAY, MINUTE
from wattahead.pipelines.config.schema import Site
from wattahead.pipelines.faults.finding import Finding

_FEWEST_DAYS = 5
_MONTH_DAYS = 30
# Less than this is within what rough coordinates and a shaded horizon explain.
_NOTICED_MIN = 10
_SERIOUS_MIN = 45
# Twilight gives no output below this elevation.
_NIGHT_DEG = -2.0
_PLACE = "the site's latitude and longitude"


def shift_faults(site: Site, power: pd.Series, peak_kw: float) -> Iterator[Finding]:
    """Find a shift against the sun in `power`, which is on an unbroken time grid."""
    step = daylight.own_step(power, pd.Timedelta(site.step))
    days = daylight.production_days(power, pd.Timedelta(site.step))
    dark = _dark_share(site, power, peak_kw, step)
    months = np.array_split(np.arange(len(days)), max(len(days) // _MONTH_DAYS, 1))
    monthly = np.array([_shift_min(site, days.iloc[month], step, _NIGHT_DEG) for month in months])
    far = np.abs(monthly) >= _SERIOUS_MIN
    minutes = _shift_min(site, days, step, daylight.HORIZON_DEG) or _one_step_late(site, days, step)
    if far.any() and abs(minutes) < 0.8 * np.abs(monthly[far]).mean():
        spoilt = days["first"].iloc[np.concatenate([months[n] for n in np.flatnonzero(far)])]
        yield Finding(
            "shift",
            f"{_describe(monthly[far][0])} on about {len(spoilt)} of {len(days)} days, between "
            f"{spoilt.iloc[0]:%Y-%m-%d} and {spoilt.iloc[-1]:%Y-%m-%d}. If the logger's clock has "
            'no summer time, set its offset, like timezone = "+01:00", under [data]; if it has, '
            "set its zone.",
            bool(far.mean() > 0.25 or dark > 0.02),
        )
    elif minutes:
        remedy = f"Check the data's zone (timezone under [data]), and {_PLACE}."
        if 0 < minutes < 70 and site.data.stamps != "end":
            remedy = f'If stamps mark the end of each interval, set stamps = "end". {remedy}'
        yield Finding("shift", f"{_describe(minutes)}. {remedy}", bool(far.any() or dark > 0.02))
    elif dark > 0.005:
        message = (
            f"{dark:.1%} of pv_kw's energy comes while the sun is down. Correct the zone of the "
            f"data's times, or {_PLACE}; or the column may include a battery's discharge."
        )
        yield Finding("shift", message, dark > 0.02)


def _describe(minutes: float) -> str:
    size = abs(minutes)
    amount = f"{5 * round(size / 5)} min" if size < 55 else f"{round(size / 30) / 2:g} h"
    return f"pv_kw is shifted about {amount} {'late' if minutes > 0 else 'early'} against the sun"


def _shift_min(site: Site, days: pd.DataFrame, step: pd.Timedelta, dark_deg: float) -> float:
    """By how many minutes production lags the sun.

    Panels that face east or west also lead or lag, so the result is 0 unless there is production
    while the sun is below `dark_deg`.
    """
    if len(days) < _FEWEST_DAYS:
        return 0.0
    late = daylight.minutes_late(days, site.longitude)
    # Lags wrap around at 24 hours, so they are centred on their circular mean.
    centre = np.angle(np.exp(2j * np.pi * late / 1440).mean()) * 1440 / (2 * np.pi)
    late = centre + (late - centre + 720) % 1440 - 720
    minutes = float(np.mean(np.clip(late, *np.quantile(late, [0.1, 0.9]))))
    # In the day's first or last productive step, output is certain only at the edge nearer noon.
    edges = days["last"] - step / 2 if minutes > 0 else days["first"] + step / 2
    if abs(minutes) > 360:
        edges = days["first"] + (days["last"] - days["first"]) / 2
    dark = daylight.elevation_deg(pd.DatetimeIndex(edges), site.latitude, site.longitude) < dark_deg
    noticed = abs(minutes) >= _NOTICED_MIN and dark.sum() >= max(3, 0.1 * len(days))
    return minutes if noticed else 0.0


def _one_step_late(site: Site, days: pd.DataFrame, step: pd.Timedelta) -> float:
    """The lag in minutes if it is about one step, which is what stamps at the interval's end cause.

    That lag is so common that weaker evidence is accepted: production in a step that begins with
    the sun less than a few degrees high.
    """
    minutes = _shift_min(site, days, step, daylight.HORIZON_DEG + min(step / (10 * MINUTE), 3))
    return minutes if 0.7 < minutes * MINUTE / step < 1.4 else 0.0


def _dark_share(site: Site, power: pd.Series, peak_kw: float, step: pd.Timedelta) -> float:
    """The share of the energy from rows in no part of which the sun is up."""
    made = power[power > 0.02 * max(power.quantile(0.99), peak_kw)]
    if len(made) * site.step < DAY:
        return 0.0
    sides = (made.index + site.step - step, made.index + step)
    highest = np.maximum(*(daylight.elevation_deg(t, site.latitude, site.longitude) for t in sides))
    made = made.clip(upper=made.quantile(0.99))
    return float(made[highest < daylight.HORIZON_DEG].sum() / made.sum())
