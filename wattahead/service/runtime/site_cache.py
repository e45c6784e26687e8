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


class Tenant(Protocol):
    used_at: float

    @property
    def loaded(self) -> bool: ...

    def unload(self) -> bool: ...


def resident_bytes() -> int:
    return psutil.Process().memory_info().rss


class Memory:
    """The limit is on all that the process holds, since no estimate sees a library's own memory."""

    def __init__(self, limit_bytes: float, in_use: Callable[[], float] = resident_bytes) -> None:
        self.limit_bytes, self._in_use = limit_bytes, in_use
        self.tenants: list[Tenant] = []
        self.unloads = 0
        self._lock = threading.Lock()

    @property
    def has_room(self) -> bool:
        """Whether a site that nobody has asked for may be loaded ahead of time."""
        return not self.unloads and self._in_use() < _ROOMY * self.limit_bytes

    def trim(self, keep: Tenant | None = None) -> None:
        """`keep`, the site that was asked for last, and those that are at work stay."""
        if self._in_use() <= self.limit_bytes:
            return
        with self._lock:
            by_use = sorted(self.tenants, key=lambda each: -each.used_at)
            spare = [each for each in by_use if each.loaded and each is not keep]
            spare = spare[1:] if spare and spare[0] is by_use[0] else spare
            # Several at a time, since handing memory back takes longer than unloading.
            batch = 1 + len(spare) // 10
            while spare and self._in_use() > self.limit_bytes:
                if gone := sum(each.unload() for each in reversed(spare[-batch:])):
                    self.unloads += gone
                    self._hand_back()
                del spare[-batch:]
            if (used := self._in_use()) > self.limit_bytes:
                log.warning(
                    "With no idle site left to unload, the service uses %.0f MB. Raise "
                    "--memory-mb above that.",
                    used / MB,
                )

    def _hand_back(self) -> None:
        _trim_heap()
        # A collection stops every thread for a moment, and only some planners need it.
        if self._in_use() > self.limit_bytes:
            gc.collect()
            _trim_heap()


def _trim_heap() -> None:
    """The GNU allocator keeps freed memory unless it is told not to. Others have no such call."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
