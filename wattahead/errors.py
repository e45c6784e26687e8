"""The errors that Wattahead raises on purpose. Each message names the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches

__all__ = ["InputError", "StoreError", "WattaheadError"]


class WattaheadError(Exception):
    """Base of every error that a user can put right."""


class InputError(WattaheadError, ValueError):
    """A site file, a data file or an argument is wrong."""


class StoreError(WattaheadError):
    """The model store cannot be used, or lacks what was asked for."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for a name that is not among `choices`: the nearest one, or else all of them."""
    options = list(choices)
    close = get_close_matches(word.lower(), options, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(options)}."
