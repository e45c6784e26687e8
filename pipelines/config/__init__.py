"""The site file: its sections, how it is read, and the data that it points to."""

from wattahead.pipelines.config.loading import SiteLike, as_site, load_site
from wattahead.pipelines.config.schema import Site

__all__ = ["Site", "SiteLike", "as_site", "load_site"]
