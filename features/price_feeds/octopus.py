"""The unit rates of an Octopus Energy tariff in Great Britain, with VAT."""

import re
from collections.abc import Iterator
from itertools import count

import pandas as pd

from wattahead.features.clock import ISO_UTC
from wattahead.features.price_feeds.source import Period, Source, seconds

_TARIFF_CODE = re.compile(r"E-1R-([A-Z0-9-]+)-[A-P]")


class Octopus(Source):
    title = "Octopus Energy"
    default_url = "https://api.octopus.energy"
    timezone, published_at = "Europe/London", "16:00"
    # Agile's day ends at 23:00, when the market's does.
    day_ends_early = pd.Timedelta(hours=1)

    @property
    def currency(self) -> str:
        return "GBP"

    def check_area(self) -> None:
        if not _TARIFF_CODE.fullmatch(self.area):
            raise ValueError('Set area to a single-rate tariff code, like "E-1R-AGILE-24-10-01-C"')

    def fetch(self, start: pd.Timestamp, end: pd.Timestamp) -> Iterator[Period]:
        product = _TARIFF_CODE.sub(r"\1", self.area)
        path = f"/v1/products/{product}/electricity-tariffs/{self.area}/standard-unit-rates/"
        query = {"period_from": f"{start:{ISO_UTC}}", "period_to": f"{end:{ISO_UTC}}"}
        for page in count(1):
            body = self.request(
                "GET", path, params=query | {"page_size": 1500, "page": page}
            ).json()
            for row in body["results"]:
                # A variable tariff lists a second, dearer rate for other ways of paying.
                if row.get("payment_method") != "NON_DIRECT_DEBIT":
                    # A rate that still holds has no end.
                    end_s = seconds(row["valid_to"]) if row["valid_to"] else int(end.timestamp())
                    yield Period(seconds(row["valid_from"]), end_s, row["value_inc_vat"] / 100)
            if not (body["next"] and body["results"]):
                return
