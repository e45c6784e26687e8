"""Day-ahead prices for Germany and Austria, from the supplier aWATTar."""

import pandas as pd

from wattahead.features.price_feeds.source import Period, Source, per_kwh


class Awattar(Source):
    title = "aWATTar"
    default_url = "https://api.awattar.{country}"
    terms = "free under fair use"
    published_at = "14:00"

    @property
    def url(self) -> str:
        return super().url.replace("{country}", self.area.lower())

    def check_area(self) -> None:
        if self.area not in ("DE", "AT"):
            raise ValueError('Set area to "DE" or "AT"')

    def fetch(self, start: pd.Timestamp, end: pd.Timestamp) -> list[Period]:
        query = {"start": int(start.timestamp()) * 1000, "end": int(end.timestamp()) * 1000}
        return [
            Period(
                row["start_timestamp"] // 1000,
                row["end_timestamp"] // 1000,
                row["marketprice"] * per_kwh(row["unit"]),
            )
            for row in self.request("GET", "/v1/marketdata", params=query).json()["data"]
        ]
