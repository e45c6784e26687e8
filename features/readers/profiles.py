"""Vendor profiles: data files that say what a vendor's export means without saying so.

The built-in ones are in `vendors/`. docs/vendors.md describes the format for users.
"""

import re
import tomllib
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, field_validator

from wattahead.errors import InputError, suggest
from wattahead.features.readers.decoding import as_utf8
from wattahead.features.readers.vocabulary import COLUMNS, CONSUMPTION, FLOWS
from wattahead.features.readers.zones import zone_named
from wattahead.plugins import plugin_folders

FORMAT = 1
IMPORT_OR_EXPORT = "import_or_export_kw"
"""What a grid operator's meter point measures, in a layout that serves for both directions."""


def _valid_pattern(pattern: str) -> str:
    try:
        re.compile(pattern)
    except re.error as error:
        raise ValueError(f"'{pattern}' is no regular expression ({error})") from None
    return pattern


def _known_quantity(name: str) -> str:
    known = [*COLUMNS, *FLOWS, CONSUMPTION, IMPORT_OR_EXPORT]
    if name and name not in known:
        raise ValueError(f"unknown quantity '{name}'. {suggest(name, known)}")
    return name


Pattern = Annotated[str, AfterValidator(_valid_pattern)]
Quantity = Annotated[str, AfterValidator(_known_quantity)]


class Profile(BaseModel):
    """One layout of one vendor. Patterns are regular expressions, searched in lower-case text."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    format: int
    name: str
    match: tuple[Pattern, ...] = ()
    """Patterns that the text above the data must all match."""
    seen_in_real_file: bool = False
    commodity: Literal["electricity", "gas", "water"] = "electricity"

    columns: dict[Pattern, Quantity] = {}
    """The quantity under each header, or "" to leave it out. The first match wins."""
    other_columns: Literal["read", "leave out"] = "leave out"
    """Whether headers that `columns` does not list go to the general reader's vocabulary."""
    consumption: Literal["load", "import"] | None = None
    """What the vendor's consumption is at a site that generates."""
    series_by: tuple[Pattern, ...] = ()
    """The headers of the columns that name each row's series."""
    where: dict[Pattern, Pattern] = {}
    """For a header, the cells of the rows to keep."""
    adds_up: bool = False
    """Whether several series of one quantity are its parts."""
    alternatives: bool = False
    """Whether they stand in for each other instead: the last column with a value is read."""
    flip: tuple[Quantity, ...] = ()
    zero_when_blank: tuple[Quantity, ...] = ()

    unit: Literal["W", "kW", "MW", "Wh", "kWh", "MWh"] | None = None
    wrong_units_in_headers: bool = False
    """Whether `unit` holds even where a header names another."""
    price_unit: Literal["kWh", "ct/kWh", "MWh"] | None = None
    energy: Literal["interval", "counter"] | None = None
    whole_numbers: bool = False
    """Whether W and Wh never have decimals, so that a mark in them groups thousands."""

    timezone: str | None = None
    stamps: Literal["start", "end"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of dates that fit more than one."""
    rows: Literal["regular", "on-change"] | None = None
    whole_hours: bool = False
    """Whether a stamp stands for the clock hour that it lies in."""
    instantaneous: Pattern | None = None
    """The headers of values that are read at the stamp, and not averaged over an interval."""

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, zone: str) -> str:
        if not (named := zone_named(zone)):
            raise ValueError('use an IANA zone or an offset, like "Europe/Berlin" or "+01:00"')
        return named


NO_PROFILE = Profile(format=FORMAT, name="")


def recognise(heading: str, own_files: Sequence[Path]) -> Profile:
    """Return the profile that fits the lower-case text above a table's data, or NO_PROFILE.

    The user's own come first, then those of other packages, then the built-in ones. Within each
    group, the profile with the most patterns wins.
    """
    own = [_load(file) for file in own_files]
    for group in (own, _plugin_profiles(), built_in_profiles()):
        fitting = [p for p in group if all(re.search(pattern, heading) for pattern in p.match)]
        if fitting:
            return max(fitting, key=lambda profile: len(profile.match))
    return NO_PROFILE


@cache
def built_in_profiles() -> list[Profile]:
    return _profiles_in(files("wattahead.features.readers") / "vendors")


def _plugin_profiles() -> list[Profile]:
    return [profile for folder in plugin_folders("vendors") for profile in _profiles_in(folder)]


def _profiles_in(folder: Traversable) -> list[Profile]:
    found = sorted(folder.iterdir(), key=lambda file: file.name)
    return [_load(file) for file in found if file.name.endswith(".toml")]


def _load(file: Traversable) -> Profile:
    start = f"the vendor profile {file}"
    try:
        keys = tomllib.loads(as_utf8(file.read_bytes(), None).decode())
    except OSError as error:
        raise InputError(f"{start} cannot be read ({error.strerror}). Check the path.") from None
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise InputError(f"{start} is not valid TOML: {error}.") from None
    if keys.get("format") != FORMAT:
        raise InputError(f"{start} must say format = {FORMAT}, the only one this release reads.")
    try:
        return Profile.model_validate(keys)
    except ValidationError as error:
        fault = error.errors()[0]
        key, reason = str(fault["loc"][0]), fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "extra_forbidden":
            reason = f"no such key. {suggest(key, Profile.model_fields)}"
        raise InputError(f"{start}, key '{key}': {reason}") from None
