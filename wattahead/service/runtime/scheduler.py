"""The sites that are served, and the threads that look after them."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

import pandas as pd

from wattahead.errors import WattaheadError
from wattahead.pipelines.config import Site
from wattahead.service.runtime.live_site import Clock, LiveSite
from wattahead.service.runtime.site_cache import Memory
from wattahead.service.runtime.site_jobs import Errands, Keeper

log = logging.getLogger(__name__)

_FAREWELL_S = 5


@dataclass(frozen=True)
class Served:
    keepers: dict[str, Keeper]
    left_out: list[WattaheadError]
    """Why some of the site files that were given are not served."""
    memory: Memory


def _now() -> pd.Timestamp:
    return pd.Timestamp.now("UTC")


@contextmanager
def running(
    sites: Sequence[Site | WattaheadError], memory: Memory, clock: Clock = _now, tick_s: float = 1.0
) -> Iterator[Served]:
    """The sites, looked after until the block ends. The first that can be opened is at once."""
    served, stop = _prepared(sites, memory, clock), threading.Event()
    keepers = list(served.keepers.values())

    def start(name: str, job: Callable[[Keeper], None], often: bool) -> threading.Thread:
        # The jobs that ask a disk or a network rest after each site, however many there are.
        pauses_s = (0, tick_s) if often else (tick_s / 10, 5 * tick_s)
        loop = threading.Thread(None, _repeat, name, (name, job, keepers, pauses_s, stop))
        loop.daemon = True
        loop.start()
        return loop

    def trim() -> None:
        while not stop.wait(tick_s):
            memory.trim()

    with ExitStack() as stack:
        for keeper in keepers:
            stack.callback(keeper.live.close)
        _open_first(served)
        stack.callback(_end_links, keepers)
        for keeper in keepers:
            if keeper.link:
                keeper.link.start()
        stack.callback(stop.set)
        threading.Thread(target=trim, name="memory", daemon=True).start()
        start("open", Keeper.open_ahead, often=True)
        start("home-assistant", Keeper.poll, often=True)
        for job in (Keeper.weather, Keeper.models, Keeper.health, Keeper.files):
            start(job.__name__, job, often=False)
        stack.callback(start("step", Keeper.step, often=True).join)
        stack.callback(start("training", lambda each: each.train(stop), often=False).join)
        stack.callback(stop.set)
        yield served


def _prepared(sites: Sequence[Site | WattaheadError], memory: Memory, clock: Clock) -> Served:
    served, errands = Served({}, [], memory), (Errands(), Errands())
    for site in sites:
        if isinstance(site, WattaheadError):
            served.left_out.append(site)
            continue
        try:
            served.keepers[site.name] = Keeper(LiveSite(site, clock, memory), *errands)
        except WattaheadError as error:
            served.left_out.append(error)
    memory.tenants = [keeper.live for keeper in served.keepers.values()]
    return served


def _open_first(served: Served) -> None:
    """With no site that works, there is nothing to serve."""
    faults: list[Exception] = list(served.left_out)
    for keeper in served.keepers.values():
        try:
            keeper.open()
        except Exception as error:
            faults.append(error)
            continue
        keeper.warm_up()
        for fault in served.left_out:
            log.error("Left out until a restart: %s", fault)
        return
    raise faults[0]


def _end_links(keepers: Sequence[Keeper]) -> None:
    ending = [keeper.link.stop() for keeper in keepers if keeper.link]
    deadline = time.monotonic() + _FAREWELL_S
    for thread in ending:
        # A start that was interrupted leaves some that never ran.
        with suppress(RuntimeError):
            thread.join(max(deadline - time.monotonic(), 0))


def _repeat(
    name: str,
    job: Callable[[Keeper], None],
    keepers: Sequence[Keeper],
    pauses_s: tuple[float, float],
    stop: threading.Event,
) -> None:
    """One job for every site, over and over. A job that waits on a network holds up no other."""
    while True:
        for keeper in keepers:
            fault = None
            try:
                job(keeper)
            except Exception as error:
                if stop.is_set():
                    return
                fault = f"The service's job '{name}' failed: {error}"
                if not isinstance(error, WattaheadError):
                    log.warning("%s: %s", keeper.live.site.name, fault, exc_info=True)
            keeper.live.report(f"job {name}", fault)
            if stop.is_set() or (pauses_s[0] and stop.wait(pauses_s[0])):
                return
        if stop.wait(pauses_s[1]):
            return
