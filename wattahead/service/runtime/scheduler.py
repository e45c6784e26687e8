"""Run every served site's recurring jobs, with one thread for each kind of job."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial

import pandas as pd

from wattahead.errors import WattaheadError
from wattahead.pipelines.config import Site
from wattahead.service.runtime.integration import Integration
from wattahead.service.runtime.live_site import Clock, LiveSite
from wattahead.service.runtime.site_cache import SiteCache
from wattahead.service.runtime.site_jobs import RemoteCalls, SiteJobs

log = logging.getLogger(__name__)

_SHUTDOWN_S = 20

Connect = Callable[[LiveSite], Sequence[Integration]]
"""Makes the integrations that a site's file asks for."""


@dataclass(frozen=True)
class ServedSites:
    sites: dict[str, SiteJobs]
    rejected: list[WattaheadError]
    """Why some of the site files that were given are not served."""
    cache: SiteCache


def _now() -> pd.Timestamp:
    return pd.Timestamp.now("UTC")


@contextmanager
def running(
    sites: Sequence[Site | WattaheadError],
    cache: SiteCache,
    connect: Connect,
    clock: Clock = _now,
    tick_s: float = 1.0,
) -> Iterator[ServedSites]:
    """Run the sites' jobs until the block ends. One site is opened before the block starts."""
    served, stop = _prepared(sites, cache, connect, clock), threading.Event()
    everyone = list(served.sites.values())
    integrations = [each for jobs in everyone for each in jobs.integrations]

    def start(name: str, job: Callable[[SiteJobs], None], often: bool) -> threading.Thread:
        # Jobs that use a disk or a network pause after each site, so many sites add no load.
        pauses_s = (0, tick_s) if often else (tick_s / 10, 5 * tick_s)
        loop = threading.Thread(None, _repeat, name, (name, job, everyone, pauses_s, stop))
        loop.daemon = True
        loop.start()
        return loop

    def trim() -> None:
        while not stop.wait(tick_s):
            cache.trim()

    with ExitStack() as stack:
        for jobs in everyone:
            stack.callback(jobs.live.close)
        _open_first(served)
        stack.callback(_stop_all, integrations)
        for each in integrations:
            each.start()
        stack.callback(stop.set)
        threading.Thread(target=trim, name="memory", daemon=True).start()
        start("open", SiteJobs.open_ahead, often=True)
        for name in {each.name for each in integrations}:
            start(name, partial(SiteJobs.poll, name=name), often=True)
        for job in (SiteJobs.weather, SiteJobs.models, SiteJobs.health, SiteJobs.files):
            start(job.__name__, job, often=False)
        stack.callback(start("step", SiteJobs.step, often=True).join)
        stack.callback(start("training", lambda each: each.train(stop), often=False).join)
        stack.callback(stop.set)
        yield served


def _prepared(
    sites: Sequence[Site | WattaheadError], cache: SiteCache, connect: Connect, clock: Clock
) -> ServedSites:
    served, calls = ServedSites({}, [], cache), (RemoteCalls(), RemoteCalls())
    for site in sites:
        if isinstance(site, WattaheadError):
            served.rejected.append(site)
            continue
        try:
            live = LiveSite(site, clock, cache)
            served.sites[site.name] = SiteJobs(live, connect(live), *calls)
        except WattaheadError as error:
            served.rejected.append(error)
    cache.sites = [jobs.live for jobs in served.sites.values()]
    return served


def _open_first(served: ServedSites) -> None:
    """Open the first site that works. If none does, raise the first fault."""
    faults: list[Exception] = list(served.rejected)
    for jobs in served.sites.values():
        try:
            jobs.open()
        except Exception as error:
            faults.append(error)
            continue
        jobs.warm_up()
        for fault in served.rejected:
            log.error("Left out until a restart: %s", fault)
        return
    raise faults[0]


def _stop_all(integrations: Sequence[Integration]) -> None:
    for each in integrations:
        each.stop()
    deadline = time.monotonic() + _SHUTDOWN_S
    for each in integrations:
        each.join(max(deadline - time.monotonic(), 0))


def _repeat(
    name: str,
    job: Callable[[SiteJobs], None],
    sites: Sequence[SiteJobs],
    pauses_s: tuple[float, float],
    stop: threading.Event,
) -> None:
    """Run one job for every site in turn, until `stop`. A job that raises becomes an alert."""
    while True:
        for jobs in sites:
            fault = None
            try:
                job(jobs)
            except Exception as error:
                if stop.is_set():
                    return
                fault = f"The service's job '{name}' failed: {error}"
                if not isinstance(error, WattaheadError):
                    log.warning("%s: %s", jobs.live.site.name, fault, exc_info=True)
            jobs.live.report(f"job {name}", fault)
            if stop.is_set() or (pauses_s[0] and stop.wait(pauses_s[0])):
                return
        if stop.wait(pauses_s[1]):
            return
