"""Find the faults in a site's measurements that would ruin its forecasts and bills."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from wattahead.errors import InputError
from wattahead.features.clock import DAY, HOUR
from wattahead.features.sun import sunlight
from wattahead.pipelines.site.loading import SiteLike, as_site
from wattahead.pipelines.site.schema import Site

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Finding:
    """A fault. `kind` is its name in `[data] accept`; training refuses a `serious` one."""

    kind: str
    message: str
    serious: bool = False


def check(site: SiteLike) -> list[Finding]:
    """The faults in a site's measurements, apart from those that its site file accepts."""
    site = as_site(site)
    return _findings(site, site.measurements())


def require_sound(site: Site, measurements: pd.DataFrame) -> None:
    """Refuse measurements with a serious fault, and warn of lesser ones."""
    for found in _findings(site, measurements):
        if found.serious:
            raise InputError(
                f"{site.path}: {found.message} If the data is right, add "
                f'accept = ["{found.kind}"] under [data].'
            )
        log.warning(found.message)


def _findings(site: Site, measurements: pd.DataFrame) -> list[Finding]:
    found: list[Finding] = []
    for name in (f"{target}_kw" for target in site.targets):
        power = measurements[name].dropna()
        # Less than a day says too little: it may be all night.
        if len(power) * site.step >= DAY:
            found += _meter_faults(power, pd.Timedelta(site.step))
            if name == "pv_kw" and site.pv:
                found += _pv_faults(site, power, site.pv.peak_kw)
    return [fault for fault in found if fault.kind not in site.data.accept]


def _meter_faults(power: pd.Series, step: pd.Timedelta) -> Iterator[Finding]:
    if (power < 0).mean() > 0.2 and -power.min() > 10 * max(power.max(), 0):
        # An idle inverter draws a little, so PV needs more than that to count as flipped.
        serious = power.name != "pv_kw" or power.min() < -0.5
        yield Finding("sign", f"{power.name} is negative. Flip its sign.", serious)
    gaps = power.index.to_series().diff() - step
    if gaps.max() >= DAY:
        yield Finding("outage", f"{power.name} is blank for {gaps.max()} before {gaps.idxmax()}.")
    run = power.groupby(power.ne(power.shift()).cumsum()).transform("size").where(power > 0, 0)
    if run.max() * step >= DAY:
        yield Finding("stuck", f"{power.name} holds one value for a day from {run.idxmax()}.")


def _pv_faults(site: Site, power: pd.Series, peak_kw: float) -> Iterator[Finding]:
    top = power.quantile(0.99)
    sizes = f"pv_kw reaches {top:.3g} on a plant of {peak_kw:g} kW."
    if top > 3 * peak_kw:
        yield Finding("scale", f"{sizes} Convert it to kW, or correct [pv].", True)
    elif 0 < top < 0.002 * peak_kw:
        # Snow and polar winter look the same, but do not last most of a year.
        serious = len(power) * site.step > 240 * DAY
        yield Finding("scale", f"{sizes} If it is in MW, convert it to kW.", serious)
    # Whichever way an array faces, it makes nothing while the sun is down.
    step = pd.Timedelta(site.step)
    made = power[power > 0.02 * max(top, peak_kw)].tail(120 * DAY // step)
    if len(made) * step < 24 * HOUR:
        return
    dark = ~sunlight(made.index, step, site.latitude, site.longitude).daylight
    share = made[dark].sum() / made.sum()
    if share > 0.005:
        message = (
            f"{share:.1%} of pv_kw's energy comes while the sun is down. Correct the zone of "
            "the data's times, or the site's latitude and longitude."
        )
        yield Finding("shift", message, bool(share > 0.02))
