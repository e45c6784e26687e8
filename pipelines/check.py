"""Find the faults in a site's measurements that would ruin its forecasts and bills."""

import logging
import os
from collections.abc import Iterator

import pandas as pd

from wattahead.errors import InputError
from wattahead.features.clock import DAY
from wattahead.features.readers.refusals import EndStampsError
from wattahead.features.screening import with_pv_as_read
from wattahead.pipelines.config.loading import SiteLike, as_site
from wattahead.pipelines.config.schema import Site
from wattahead.pipelines.faults.finding import Finding
from wattahead.pipelines.faults.runs import run_faults, stuck
from wattahead.pipelines.faults.shift import shift_faults
from wattahead.pipelines.faults.size import size_faults
from wattahead.pipelines.storage.output import output_folder, results
from wattahead.pipelines.times import measured

log = logging.getLogger(__name__)


def check(site: SiteLike, *, out: str | os.PathLike[str] | None = None) -> list[Finding]:
    """Look for faults in a site's measurements, such as wrong clocks, units and signs.

    Parameters
    ----------
    site
        The path of a `site.toml` or of its folder, or what `load_site` returned.
    out
        A folder for `report.html`, which has plots. By default none is written.

    Returns
    -------
    list of Finding
        The faults that the site file does not accept, serious ones first. Each has a `kind`, a
        `message` and `serious`.
    """
    site, found = as_site(site), []
    folder = None if out is None else output_folder(out)
    try:
        data = site.measurements()
    except EndStampsError as error:
        # Go on with the stamps as they evidently are, so that one run shows every fault.
        found = [Finding("shift", f"{error} This check has read them as ends.", True)]
        site = site.model_copy(update={"data": site.data.model_copy(update={"stamps": "end"})})
        data = site.measurements()
    found += _findings(site, data)
    if folder:
        from wattahead.pipelines.reports.check import write_check_report

        steps = measured(site, data)
        as_read = with_pv_as_read(data[steps[0] : steps[-1]])
        with results(folder) as stage:
            write_check_report(stage / "report.html", site, as_read, found)
    return found


def require_sound(site: Site, measurements: pd.DataFrame) -> None:
    """Refuse measurements with a serious fault, and warn of lesser ones."""
    found = _findings(site, measurements)
    if serious := [fault for fault in found if fault.serious]:
        kinds = dict.fromkeys([*site.data.accept, *(fault.kind for fault in serious)])
        listed = ", ".join(f'"{kind}"' for kind in kinds)
        raise InputError(
            f"{site.path}: {' '.join(fault.message for fault in serious)} If the data is right, "
            f"add accept = [{listed}] under [data]. `wattahead check` plots it."
        )
    for fault in found:
        log.warning(fault.message)


def _findings(site: Site, measurements: pd.DataFrame) -> list[Finding]:
    powers = with_pv_as_read(measurements)[[f"{target}_kw" for target in site.targets]].dropna(
        how="all"
    )
    if powers.empty:
        return []
    powers = powers.asfreq(site.step)
    found = [f for target in site.targets for f in _faults(site, target, powers[f"{target}_kw"])]
    if "grid_kw" in measurements and measurements["load_kw"].equals(measurements["grid_kw"]):
        # A net meter's load is meant to be negative at times.
        found = [f for f in found if f.serious or not (f.kind == "sign" and "load_kw" in f.message)]
    found = [fault for fault in found if fault.kind not in site.data.accept]
    return sorted(found, key=lambda fault: not fault.serious)


def _faults(site: Site, target: str, power: pd.Series) -> Iterator[Finding]:
    # Less than a day says too little: it may be all night.
    if power.count() * site.step < DAY:
        if len(power) * site.step >= 2 * DAY:
            yield Finding("outage", f"{power.name} has less than a day of measurements.")
        return
    sizes = list(size_faults(site, target, power.dropna()))
    yield from sizes
    if any(fault.kind == "sign" and fault.serious for fault in sizes):
        power = -power
    yield from run_faults(site, target, power)
    if target == "pv" and site.pv:
        yield from shift_faults(site, power.mask(stuck(site, target, power)), site.pv.peak_kw)
