"""The site file: its sections, how it is read, and the data that it points to."""

from wattahead.pipelines.site.loading import SiteLike, as_site, load_site
from wattahead.pipelines.site.schema import Site

__all__ = ["Site", "SiteLike", "as_site", "load_site"]
