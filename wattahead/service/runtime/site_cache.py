"""Keep the process within its memory limit, by unloading the sites that were used longest ago."""

import ctypes
import gc
import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

import psutil

log = logging.getLogger(__name__)

MB = 10**6
_ROOMY = 0.9


class CachedSite(Protocol):
    used_at: float

    @property
    def loaded(self) -> bool: ...

    def unload(self) -> bool: ...


def resident_bytes() -> int:
    return psutil.Process().memory_info().rss


class SiteCache:
    """Limits the whole process's memory, since an estimate by site would miss the libraries'."""

    def __init__(self, limit_bytes: float, in_use: Callable[[], float] = resident_bytes) -> None:
        self.limit_bytes, self._in_use = limit_bytes, in_use
        self.sites: list[CachedSite] = []
        self.unloads = 0
        self._lock = threading.Lock()

    @property
    def has_room(self) -> bool:
        """Whether a site that nobody has asked for may be loaded ahead of time."""
        return not self.unloads and self._in_use() < _ROOMY * self.limit_bytes

    def trim(self, keep: CachedSite | None = None) -> None:
        """Unload sites until memory is within the limit.

        Three kinds of site stay: `keep`, the one that was asked for last, and those that are busy.
        """
        if self._in_use() <= self.limit_bytes:
            return
        with self._lock:
            by_use = sorted(self.sites, key=lambda each: -each.used_at)
            spare = [each for each in by_use if each.loaded and each is not keep]
            spare = spare[1:] if spare and spare[0] is by_use[0] else spare
            # Several at a time, since handing memory back takes longer than unloading.
            batch = 1 + len(spare) // 10
            while spare and self._in_use() > self.limit_bytes:
                if gone := sum(each.unload() for each in reversed(spare[-batch:])):
                    self.unloads += gone
                    self._release_memory()
                del spare[-batch:]
            if (used := self._in_use()) > self.limit_bytes:
                log.warning(
                    "With no idle site left to unload, the service uses %.0f MB. Raise "
                    "--memory-mb above that.",
                    used / MB,
                )

    def _release_memory(self) -> None:
        _trim_heap()
        # A collection stops every thread for a moment, and only some planners need it.
        if self._in_use() > self.limit_bytes:
            gc.collect()
            _trim_heap()


def _trim_heap() -> None:
    """Make the GNU allocator return freed memory to the system. Other allocators lack the call."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
