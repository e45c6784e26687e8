"""The sources of prices, by their names in a site file."""

from wattahead.features.price_feeds.awattar import Awattar
from wattahead.features.price_feeds.energy_charts import EnergyCharts
from wattahead.features.price_feeds.entsoe import Entsoe
from wattahead.features.price_feeds.nord_pool import NordPool
from wattahead.features.price_feeds.octopus import Octopus
from wattahead.features.price_feeds.source import Source
from wattahead.features.price_feeds.tibber import Tibber

SOURCES: dict[str, type[Source]] = {
    "energy-charts": EnergyCharts,
    "awattar": Awattar,
    "nord-pool": NordPool,
    "entsoe": Entsoe,
    "octopus": Octopus,
    "tibber": Tibber,
}
