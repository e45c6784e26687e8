"""Keep secrets out of the log, and keep a lasting fault from filling it."""

import logging
import re
import time

from wattahead.credentials import redact

_QUIET_S = 3600


class Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return redact(super().format(record))


class RepeatFilter(logging.Filter):
    """Lets a warning through once an hour, whatever the numbers and times in it."""

    def __init__(self) -> None:
        super().__init__()
        self._said: dict[tuple[str, str], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        now, text = time.monotonic(), record.getMessage()
        key = (getattr(record, "site", ""), re.sub(r"[\d.]+", "", text))
        self._said = {said: at for said, at in self._said.copy().items() if now - at < _QUIET_S}
        fresh = key not in self._said
        self._said.setdefault(key, now)
        return fresh
