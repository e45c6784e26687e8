"""Let one process at a time train a site, among all that use the same model store."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol
from urllib.parse import urlsplit

from filelock import FileLock, Timeout

from wattahead.pipelines.storage.folders import file_name, state_folder
from wattahead.pipelines.tracking import local, snapshot
from wattahead.pipelines.tracking.connection import store, tracking_uri

log = logging.getLogger(__name__)

RETRY_S = 2.0


class TrainingLock(Protocol):
    """The right to train one site. No method waits for another holder."""

    holder: str
    """Who held it when `is_free` last said no."""

    def try_acquire(self) -> bool:
        """Take it if nobody holds it, and say whether that worked."""

    def is_free(self) -> bool:
        """Say whether nobody holds it. Whoever waits asks this, which ends an abandoned lock."""

    def confirm(self) -> None:
        """Raise a `StoreError` if it was lost since it was taken."""

    def release(self) -> None:
        """Give it up, if it is held."""


class _FolderLock:
    """The lock of a store that is a folder. The system releases it when its process ends."""

    holder = "another process"

    def __init__(self, site: str) -> None:
        file = state_folder() / "locks" / f"{file_name(site)}.lock"
        self._lock = FileLock(file, thread_local=False)

    def try_acquire(self) -> bool:
        with store():
            local.require_writable(tracking_uri())
            try:
                self._lock.acquire(blocking=False)
            except Timeout:
                return False
        return True

    def is_free(self) -> bool:
        is_free = self.try_acquire()
        self.release()
        return is_free

    def confirm(self) -> None:
        """A file's lock cannot be lost."""

    def release(self) -> None:
        self._lock.release()


_held: ContextVar[TrainingLock | None] = ContextVar("training_lock", default=None)


def training_lock(site: str) -> TrainingLock:
    """A lock that is not yet taken: a file beside a local store, or a lease in a shared one."""
    if urlsplit(tracking_uri()).scheme in ("", "file", "sqlite"):
        return _FolderLock(site)
    from wattahead.pipelines.tracking.lease import Lease

    return Lease(site)


@contextmanager
def sole_trainer(site: str) -> Iterator[None]:
    """Wait until nobody else trains this site, and keep others waiting during the block."""
    if snapshot.in_use.get():
        # Whoever took the snapshot holds the lock.
        yield
        return
    lock, told = training_lock(site), False
    try:
        while not lock.try_acquire():
            while not lock.is_free():
                if not told:
                    log.info("Waiting for %s to end its training of %s.", lock.holder, site)
                    told = True
                time.sleep(RETRY_S)
        with guarding(lock):
            yield
    finally:
        lock.release()


@contextmanager
def guarding(lock: TrainingLock) -> Iterator[None]:
    """Within the block, champions and tags change only while `lock` is still held."""
    token = _held.set(lock)
    try:
        yield
    finally:
        _held.reset(token)


def confirm_held() -> None:
    """Raise a `StoreError` if the lock that guards the caller was lost."""
    if lock := _held.get():
        lock.confirm()
