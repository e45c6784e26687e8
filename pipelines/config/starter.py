"""Write a site file to start from."""

import os
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path

from wattahead.errors import InputError
from wattahead.pipelines.storage.staging import staged


def new_site_file(path: Path) -> Path:
    """`path`, or the site file in it if it is a folder. Nothing is to be overwritten."""
    file = path if path.suffix == ".toml" else path / "site.toml"
    if os.path.lexists(file):
        raise InputError(f"{file} already exists. Edit it, or choose another path with --out.")
    return file


def write_site_file(file: Path, text: str, data: Mapping[str, str] | None = None) -> None:
    """Write the site file, and any `data` files beside it by name, all or none."""

    def refuse_to_replace(_: object) -> None:
        # Another command may have written one since `new_site_file` looked.
        new_site_file(file)
        for path in filter(os.path.lexists, (file.parent / name for name in data or ())):
            raise InputError(f"{path} already exists. Move it away, or choose another --out.")

    with staged(file.parent, refuse_to_replace) as stage:
        for name, content in {**(data or {}), file.name: text}.items():
            (stage / name).write_text(content, encoding="utf-8")


def write_starter(path: Path) -> Path:
    """Write the commented example."""
    file = new_site_file(path)
    write_site_file(file, files(__package__).joinpath("template.toml").read_text("utf-8"))
    return file
