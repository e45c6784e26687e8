"""Keep secrets out of logs and answers, and keep a lasting fault from filling the log."""

import logging
import os
import re
import time

from wattahead.errors import InputError

_QUIET_S = 3600
_secrets: dict[str, str] = {}


def secret(variable: str) -> str | None:
    """An environment variable's value, which from now on is hidden by `redact`."""
    value = os.environ.get(variable, "").strip()
    if value:
        _secrets[variable] = value
    return value or None


def token(variable: str) -> str | None:
    """A secret that is fit for an HTTP header."""
    value = secret(variable)
    if value and not re.fullmatch(r"[!-~]+", value):
        raise InputError(f"{variable} holds spaces or letters beyond ASCII. Set it to the token.")
    return value


def redact(text: str) -> str:
    for value in _secrets.values():
        text = text.replace(value, "***")
    return re.sub(r"(?<=://)[^\s/]+@", "***@", text)


def without_secrets() -> dict[str, str]:
    """The environment for a child process, which has no use for the service's secrets."""
    return {name: value for name, value in os.environ.items() if name not in _secrets}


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
