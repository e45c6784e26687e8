"""The `[[price_feed]]` tables: sources that fill the price columns which the tariff reads."""

from dataclasses import replace
from typing import Self

import pandas as pd
from pydantic import field_validator, model_validator

from wattahead.errors import suggest
from wattahead.features.price_feeds.cache import Prices, cached_prices
from wattahead.features.price_feeds.catalogue import SOURCES
from wattahead.features.price_feeds.source import Source
from wattahead.pipelines.config.addresses import Url
from wattahead.pipelines.config.section import Positive, Section
from wattahead.pipelines.storage.folders import state_folder

_SIGNS = {"€": "EUR", "£": "GBP"}


class PriceFeedSection(Section):
    source: str
    """The provider: "energy-charts", "awattar", "nord-pool", "entsoe", "octopus" or "tibber"."""
    area: str = ""
    """The bidding zone, tariff code or home, in the provider's own form, like "DE-LU"."""
    column: str = "spot_price"
    """The price column that it fills. The tariff must name it."""
    exchange_rate: Positive | None = None
    """The units of the tariff's currency for one of the provider's. It is needed where the two
    differ."""
    token_env: str | None = None
    """The environment variable that holds the provider's token, in place of the usual one."""
    url: Url | None = None
    """Another address for the provider, such as a mirror's."""

    @field_validator("source")
    @classmethod
    def _known_source(cls, name: str) -> str:
        if name not in SOURCES:
            raise ValueError(suggest(name, SOURCES).rstrip("."))
        return name

    @field_validator("column")
    @classmethod
    def _as_the_tariff_reads_it(cls, column: str) -> str:
        return column.lower()

    @model_validator(mode="after")
    def _known_area(self) -> Self:
        self._source("").check_area()
        return self

    def check_currency(self, currency: str) -> None:
        """Raise a `ValueError` if the prices would come in another currency than the tariff's."""
        own = self._source(currency).currency
        if currency and own not in (None, _code(currency)) and self.exchange_rate is None:
            raise ValueError(
                f"{self.source} gives prices in {own}, but the tariff is in {currency}. Add "
                f"exchange_rate to [[price_feed]], in {currency} for one {own}"
            )

    def published_at(self, timezone: str) -> str:
        """When the next day's prices are out, on a site's clock."""
        source = SOURCES[self.source]
        time = pd.Timestamp(f"2025-01-15 {source.published_at}", tz=source.timezone)
        return f"{time.tz_convert(timezone):%H:%M}"

    def prices(
        self, currency: str, start: pd.Timestamp, end: pd.Timestamp, now: pd.Timestamp
    ) -> Prices:
        """The prices per kWh in the tariff's `currency`, from the cache or else the source."""
        found = cached_prices(self._source(currency), start, end, now, state_folder() / "prices")
        rate = self.exchange_rate or 1.0
        periods = [each._replace(price=each.price * rate) for each in found.periods]
        return replace(found, periods=periods)

    def _source(self, currency: str) -> Source:
        # With a rate of the user's own, the source must not convert as well.
        wanted = "" if self.exchange_rate else _code(currency)
        return SOURCES[self.source](self.area, wanted, self.url, self.token_env)


def _code(currency: str) -> str:
    return _SIGNS.get(currency, currency.upper())
