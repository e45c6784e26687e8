"""Open a site file."""

import os
from pathlib import Path

from wattahead.pipelines.config.schema import Site
from wattahead.pipelines.config.toml_file import read_toml

SiteLike = Site | str | os.PathLike[str]


def load_site(path: str | os.PathLike[str]) -> Site:
    """Read and validate a site file.

    Parameters
    ----------
    path
        A `site.toml`, or the folder that holds it.

    Returns
    -------
    Site
        It has the file's keys as attributes. Every function that takes a site accepts it.
    """
    file = Path(path)
    if file.is_dir():
        file /= "site.toml"
    site = read_toml(file, Site, "`wattahead init` writes a site file.")
    site._path = file
    site.data.paths(file)
    return site


def as_site(site: SiteLike) -> Site:
    return site if isinstance(site, Site) else load_site(site)
