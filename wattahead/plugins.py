"""The plug-ins that other installed packages offer as entry points."""

import re
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import TypeVar

from wattahead.errors import InputError

Kind = TypeVar("Kind")

# A name becomes a folder, a metric and a part of `controller+forecaster`.
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]*")


@cache
def _points(group: str) -> tuple[EntryPoint, ...]:
    return tuple(entry_points(group=f"wattahead.{group}"))


def plugin_names(group: str) -> list[str]:
    return sorted({point.name for point in _points(group)})


def plugin_folders(group: str) -> list[Traversable]:
    """Return the folders of the packages that the group's entry points name, for their data."""
    folders = []
    for point in sorted(_points(group), key=lambda point: point.name):
        try:
            folders.append(files(point.module))
        except (ImportError, TypeError) as error:
            raise InputError(
                f"The plug-in '{point.name}' ({point.value}) is no package that can be imported: "
                f"{error}. Mend or reinstall it."
            ) from error
    return folders


def load_plugin(group: str, name: str, base: type[Kind]) -> type[Kind]:
    point, *others = {each.value: each for each in _points(group) if each.name == name}.values()
    start = f"The plug-in '{name}' ({point.value})"
    if others:
        raise InputError(f"{start} shares its name with {others[0].value}. Uninstall one.")
    if not _NAME.fullmatch(name):
        raise InputError(f"{start} needs a name of letters, digits, '-' and '_'. Rename it.")
    try:
        found = point.load()
    except (ImportError, AttributeError) as error:
        raise InputError(f"{start} cannot be imported: {error}. Mend or reinstall it.") from error
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{start} must be a subclass of wattahead.extend.{base.__name__}.")
    return found
