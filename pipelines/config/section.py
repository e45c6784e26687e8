"""What all sections of a site file share."""

import os
import re
from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

_MINUTES_IN = {"min": 1, "h": 60, "d": 1440}


class Section(BaseModel):
    """A table of the site file. Unknown keys and values of the wrong type are refused.

    The docstring under each key is its text in the manual and in the JSON Schema for editors.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


def reason_for(fault: Mapping[str, Any]) -> str:
    """One of pydantic's faults as a sentence."""
    reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "It should")
    if fault.get("ctx") == {"le": 1}:
        reason += " (a fraction, not a percentage)"
    return reason if reason.endswith("?") else f"{reason}."


def from_home(name: str) -> Path:
    """`~` is the home folder. Unlike `Path.expanduser`, this lets a file be named `~old.csv`."""
    return Path(os.path.expanduser(name))  # noqa: PTH111


def parse_duration(value: object) -> timedelta:
    """A duration written as `15min`, `24h` or `7d`."""
    if isinstance(value, timedelta):
        return value
    match = re.fullmatch(r"\s*(\d{1,6})\s*(min|h|d)\s*", str(value).lower())
    if not match or int(match[1]) == 0:
        raise ValueError('Write a duration with its unit, like "15min", "24h" or "7d"')
    return timedelta(minutes=int(match[1]) * _MINUTES_IN[match[2]])


Duration = Annotated[timedelta, BeforeValidator(parse_duration)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
