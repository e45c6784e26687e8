"""Stretches in which a series does not move: outages, stuck sensors and clipping."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from wattahead.features.clock import DAY, HOUR
from wattahead.features.daylight import elevation_deg, own_step
from wattahead.features.readers.intervals import run_lengths
from wattahead.pipelines.config.schema import Site
from wattahead.pipelines.faults.finding import Finding
from wattahead.pipelines.times import local

_SHOWN = 3


def run_faults(site: Site, target: str, power: pd.Series) -> Iterator[Finding]:
    """Find outages, stuck sensors and clipping in `power`, which is on an unbroken time grid."""
    step, name = pd.Timedelta(site.step), power.name
    blank = _lasting(power.isna().to_numpy(), 3 * HOUR / step)
    if blank.any():
        yield Finding("outage", f"{name} is blank {_stretches(site, power, blank)}.")
    if target == "load" and (idle := _lasting((power == 0).to_numpy(), DAY / step)).any():
        remedy = "If the meter was off, leave those steps blank."
        yield Finding("outage", f"{name} is zero {_stretches(site, power, idle)}. {remedy}")
    if target == "pv" and (idle := _idle_in_sunshine(site, power)).any():
        remedy = "That may be snow; if the inverter or its logger was off, leave those steps blank."
        yield Finding("outage", f"{name} is zero {_stretches(site, power, idle)}. {remedy}")
    if (frozen := stuck(site, target, power)).any():
        remedy = "If the sensor was stuck, leave those steps blank."
        yield Finding(
            "stuck", f"{name} holds one value {_stretches(site, power, frozen)}. {remedy}"
        )
    if target == "pv":
        yield from _clipping(power[~frozen], step)


def stuck(site: Site, target: str, power: pd.Series) -> np.ndarray:
    """The steps at which a sensor repeats its last value."""
    step, top = pd.Timedelta(site.step), power.quantile(0.99)
    plant = site.renewables.get(target)
    working = (power > (0.02 * plant.peak_kw if plant else 0)).to_numpy()
    steps = run_lengths(power.to_numpy())
    if not working.any():
        return working
    # A coarse meter repeats itself for hours, and so does a plant at its limit.
    lively = np.quantile(steps[working], 0.75) * step <= HOUR
    limit = np.where(lively & (power < 0.95 * top), (6 if plant else 12) * HOUR / step, DAY / step)
    return working & (steps >= limit)


def _lasting(flags: np.ndarray, steps: float) -> np.ndarray:
    return flags & (run_lengths(flags) >= steps)


def _idle_in_sunshine(site: Site, power: pd.Series) -> np.ndarray:
    idle = _lasting((power <= 0).to_numpy(), 2 * DAY / site.step)
    high = np.zeros(len(power), bool)
    high[idle] = elevation_deg(power.index[idle], site.latitude, site.longitude) > 10
    # A polar winter is no outage.
    runs = np.cumsum(np.diff(idle, prepend=False))
    return idle & (np.bincount(runs, high)[runs] > 0.1 * run_lengths(idle))


def _stretches(site: Site, power: pd.Series, flags: np.ndarray) -> str:
    """The longest stretches, in words."""
    starts = np.flatnonzero(flags & np.diff(flags, prepend=False))
    hours = run_lengths(flags)[starts] * site.step_hours
    longest = np.sort(np.argsort(-hours, kind="stable")[:_SHOWN])
    shown = [
        f"for {_duration(hours[n])} from {local(site, power.index[starts[n]])}" for n in longest
    ]
    if len(starts) > _SHOWN:
        shown.append(f"and {len(starts) - _SHOWN:,} more times, {_duration(hours.sum())} in all")
    return ", ".join(shown)


def _duration(hours: float) -> str:
    return f"{hours:.3g} h" if hours < 48 else f"{hours / 24:,.0f} days"


def _clipping(power: pd.Series, step: pd.Timedelta) -> Iterator[Finding]:
    ceiling = power.quantile(0.999)
    # Some limits hold exactly, and others drift with heat.
    for band in (0.01, 0.001):
        at_ceiling = (power - ceiling).abs() <= band * ceiling
        just_below = power.between((1 - 10 * band) * ceiling, ceiling) & ~at_ceiling
        flat = _lasting(at_ceiling.to_numpy(), 3 * own_step(power, step) / step)
        days = power.index[flat].floor("D").nunique()
        # Unclipped, the values thin out towards the highest; here they pile up against it.
        if ceiling > 0 and days >= 3 and at_ceiling.sum() > 1.5 * just_below.sum():
            yield Finding(
                "clipping",
                f"{power.name} is cut off at {ceiling:.3g} kW on {days} days, for "
                f"{_duration(at_ceiling.sum() * step / HOUR)} in all. If that is an export limit "
                "and not the inverter's, the PV that a battery could store is understated.",
            )
            return
