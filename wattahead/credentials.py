"""Read secrets from the environment, and keep them out of logs, answers and child processes."""

import os
import re

from wattahead.errors import InputError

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
