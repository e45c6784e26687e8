"""Values that do not fit the plant: a wrong unit, a flipped sign, wild readings."""

import math
from collections.abc import Iterator

import pandas as pd

from wattahead.features.clock import DAY
from wattahead.pipelines.config.schema import Site
from wattahead.pipelines.faults.finding import Finding
from wattahead.pipelines.times import local

# No site that is worth a battery stays under this.
_LEAST_LOAD_KW = 0.02


def size_faults(site: Site, target: str, power: pd.Series) -> Iterator[Finding]:
    """Find wrong units, signs and spikes in `power`, which has no blanks.

    Quantiles are used in place of extremes, which one bad reading would set.
    """
    low, top = power.quantile([0.01, 0.99])
    plant = site.renewables.get(target)
    # An idle inverter or turbine draws a little, so it takes more than that to count.
    idle_kw = 0.03 * plant.peak_kw if plant else 0.0
    if (power < 0).mean() > 0.2 and -low > max(10 * top, idle_kw):
        message = f'{power.name} is negative. Set flip = ["{power.name}"] under [data].'
        yield Finding("sign", message, True)
        power, top = -power, -low
    elif (share := (power < -max(0.05 * top, idle_kw)).mean()) > 0.02:
        yield Finding(
            "sign",
            f"{power.name} is well below zero in {share:.0%} of steps. It may be the flow at the "
            "grid meter, which is grid_kw, or have the other sign in some files.",
        )
    faults = list(_plant_scale(site, power, plant.peak_kw) if plant else _load_scale(site, power))
    yield from faults
    wild = power[power.abs() > (2 * plant.peak_kw if plant else 50 * top)]
    # Training masks a turbine's wild readings by itself.
    if top > 0 and len(wild) and not faults and target != "wind":
        yield Finding(
            "spike",
            f"{power.name} is far beyond its range in {len(wild):,} of the steps, first "
            f"{wild.iloc[0]:.4g} at {local(site, wild.index[0])}. Blank them if they are wrong.",
        )


def _remedy(name: str, unit: str) -> str:
    return f'If it is in {unit}, set units = {{ {name} = "{unit}" }} under [data]'


def _plant_scale(site: Site, power: pd.Series, peak_kw: float) -> Iterator[Finding]:
    name, top = str(power.name), power.quantile(0.99)
    sizes = f"{name} reaches {top:.4g} on a plant of {peak_kw:g} kW."
    if top > 3 * peak_kw:
        remedy = f"{_remedy(name, 'W')}; else correct [{name.removesuffix('_kw')}]."
        yield Finding("scale", f"{sizes}{_since(site, power, 3 * peak_kw)} {remedy}", True)
    elif 0 < top < 0.002 * peak_kw:
        # Snow, polar winter and calm look the same, but do not last most of a year.
        serious = len(power) * site.step > 240 * DAY
        yield Finding("scale", f"{sizes} {_remedy(name, 'MW')}.", serious)


def _load_scale(site: Site, power: pd.Series) -> Iterator[Finding]:
    daily = power.resample("24h").median().dropna()
    usual, top = daily.median(), power.quantile(0.99)
    own_kw = sum(plant.peak_kw for plant in site.renewables.values())
    own_kw += site.battery.max_discharge_kw if site.battery else 0
    # A site with no grid may have sources of other kinds.
    supply_kw = (site.grid.max_import_kw or math.inf) + own_kw
    if (daily > 5 * supply_kw).sum() >= min(2, len(daily)):
        yield Finding(
            "scale",
            f"load_kw stays near {daily[daily > 5 * supply_kw].median():.4g} where the grid and "
            f"the plant can supply {supply_kw:g} kW.{_since(site, power, 5 * supply_kw)} "
            f"{_remedy('load_kw', 'W')}; else correct [grid].",
            True,
        )
    elif math.isinf(supply_kw) and usual > 20 * own_kw > 0:
        sizes = f"load_kw stays near {usual:.4g} beside a plant of {own_kw:g} kW."
        yield Finding("scale", f"{sizes} {_remedy('load_kw', 'W')}.")
    elif 0 < top < max(_LEAST_LOAD_KW, 0.002 * own_kw):
        sizes = f"load_kw reaches only {top:.3g}."
        serious = bool(top < min(5 * _LEAST_LOAD_KW, 0.002 * own_kw))
        yield Finding("scale", f"{sizes} {_remedy('load_kw', 'MW')}.", serious)
    elif (
        apart := daily[(daily > 300 * usual) | (daily < usual / 300)].gt(0)
    ).sum() > 1 and usual > 0:
        yield Finding(
            "scale",
            f"load_kw is hundreds of times off its usual level on {apart.sum()} days from "
            f"{apart.idxmax():%Y-%m-%d}. Check that all files have the unit that they name.",
        )


def _since(site: Site, power: pd.Series, limit_kw: float) -> str:
    """A sentence on when the limit is exceeded, or nothing if that is so on most days."""
    over = power.resample("24h").max().dropna() > limit_kw
    times = power.index[power > limit_kw]
    span = f" That is from {local(site, times[0])} to {local(site, times[-1])}."
    return span if over.mean() < 0.8 else ""
