"""What the clients of public data services share: a cache of files, and a back-off by host."""

import hashlib
import json
import uuid
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

_FIRST_WAIT_S, _LONGEST_WAIT_S = 300, 3600


def digest(*parts: object) -> str:
    """A short name for a cache entry that depends on `parts`."""
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]


def write_cache(file: Path, text: str) -> None:
    """Write a file atomically. A cache that cannot be written costs only another request."""
    scratch = file.with_suffix(f".{uuid.uuid4().hex}.part")
    with suppress(OSError):
        file.parent.mkdir(parents=True, exist_ok=True)
        try:
            scratch.write_text(text, encoding="utf-8")
            scratch.replace(file)
        finally:
            scratch.unlink(missing_ok=True)


class Backoff:
    """The time before which a host must not be asked again.

    A quota applies to the caller's address, so all sites and processes that share a cache folder
    share this too. `scope` narrows it, for a fault that concerns one query alone.
    """

    def __init__(self, cache: Path, url: str, scope: object = None) -> None:
        self._file = cache / f"backoff-{digest(urlsplit(url).netloc, scope)}.json"

    def reason(self, now_s: float) -> str:
        """Why the host is left alone at this time, or an empty string if it may be asked."""
        until_s, _, reason = self._state()
        return reason if now_s < until_s else ""

    def fail(self, now_s: float, reason: str, at_least_s: float = 0) -> None:
        """Wait twice as long as after the failure before, or as long as the host has asked."""
        wait_s = min(max(2 * self._state()[1], _FIRST_WAIT_S), _LONGEST_WAIT_S)
        write_cache(self._file, json.dumps([now_s + max(wait_s, at_least_s), wait_s, reason]))

    def succeed(self) -> None:
        with suppress(OSError):
            self._file.unlink()

    def _state(self) -> tuple[float, float, str]:
        try:
            until_s, wait_s, reason = json.loads(self._file.read_text(encoding="utf-8"))
            return float(until_s), float(wait_s), str(reason)
        except (OSError, ValueError, TypeError):
            return 0.0, 0.0, ""
